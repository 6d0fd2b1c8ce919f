import numpy as np
import pytest
from scipy import stats

from helpers import Z, assert_mean, make_vec


@pytest.fixture(scope="module")
def draws():
    """Steps × lanes. With β = η = 0 and σ²dt = 1, the increments of Y are the generator's normals."""
    envs = make_vec(lanes=40_000, normalize=False, beta=0, eta=0, sigma=1, dt=1, time_limit=1000)
    path = [envs.reset(seed=0)[0][:, 1]]
    path += [envs.step(np.zeros((40_000, 1)))[0][:, 1] for _ in range(100)]
    return np.diff(path, axis=0)


@pytest.mark.parametrize(("power", "moment"), [(1, 0), (2, 1), (3, 0), (4, 3), (6, 15)])
def test_moments(draws, power, moment):
    assert_mean(draws.ravel() ** power, moment)


@pytest.mark.parametrize("level", [-4.5, -4, -3, -1, 0, 0.01, 2, 3.5, 4.5])
def test_tails(draws, level):
    assert stats.binomtest(int((draws > level).sum()), draws.size, stats.norm.sf(level)).pvalue > 1e-4


def test_whole_distribution(draws):
    counts = np.bincount((stats.norm.cdf(draws.ravel()) * 1000).astype(int), minlength=1000)
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("lag", [1, 2, 7, 32])
def test_independence_across_steps_and_seeds(draws, axis, lag):
    shifted = np.roll(draws, lag, axis)
    assert_mean((draws * shifted).ravel(), 0)
    assert_mean(((draws**2 - 1) * (shifted**2 - 1)).ravel(), 0)


def test_independence_across_episodes_of_one_seed():
    envs = make_vec(lanes=50_000, normalize=False, beta=0, eta=0, sigma=1, dt=1, y0=(-1, 1))
    starts, shocks = [], []
    for episode in range(8):
        starts.append(envs.reset(seed=0 if episode == 0 else None)[0][:, 1])
        shocks.append(envs.step(np.zeros((50_000, 1)))[0][:, 1] - starts[-1])
    correlations = np.corrcoef([*starts, *shocks]) - np.eye(16)
    assert np.abs(correlations).max() < Z / np.sqrt(50_000)
    assert stats.kstest(starts[0], stats.uniform(-1, 2).cdf).pvalue > 1e-4
