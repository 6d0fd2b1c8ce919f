import numpy as np
import pytest
from scipy import stats

import ofi_baselines
from helpers import DEADLINE, MAIN, make
from ofi_baselines import Dp, Hjb, Riccati
from ofi_gym import Problem


def test_its_stated_error_covers_a_finer_grid():
    for env in (make(), make(DEADLINE), make("OFIExecutionDiscrete-v0")):
        default = Dp(env)
        assert abs(default.value(3, 0) - Dp(env, 160).value(3, 0)) <= default.error < 5e-4


def test_each_restriction_costs_something():
    continuous, stepped, gridded = Hjb(make()), Dp(make()), Dp(make("OFIExecutionDiscrete-v0"))
    assert continuous.value(3, 0) < stepped.value(3, 0) < gridded.value(3, 0) < 1.005 * continuous.value(3, 0)
    assert Dp(make(kappa=0)).value(3, 0) == pytest.approx(6 * 0.1**0.5, rel=1e-6)


def test_with_a_deadline_it_approaches_riccati():
    env = make(DEADLINE, y0=0.2, horizon=2.95)
    assert Dp(env).value(3, 0.2) == pytest.approx(Riccati(env).value(2.95, 3, 0.2), rel=5e-4)


@pytest.mark.parametrize("env_id", [MAIN, DEADLINE])
def test_no_action_beats_the_value(env_id):
    dp = ofi_baselines.make("dp", make(env_id)).solver
    x, y, rate = np.random.default_rng(0).uniform([0, -0.8, 0], [3, 0.8, 4], (5000, 3)).T
    assert (dp.action_value(x, y, rate, 7) >= dp.value(x, y, 7) - 1e-7).all()
    assert dp.action_value(x, y, dp.rate(x, y, 7), 7) == pytest.approx(dp.value(x, y, 7), abs=5e-4)


def test_participation_converges_as_the_auxiliary_horizon_grows():
    dp = ofi_baselines.make("dp", make("OFIParticipation-v0")).solver
    assert dp.history[0] == pytest.approx(9), "H(x) = x²"
    assert dp.history[5] > 1.1 * dp.history[-1] and np.ptp(dp.history[-2:]) < 1e-4
    assert dp.history[-1] == pytest.approx(dp.value(3, 0), abs=dp.error)
    rates = dp.rate(np.linspace(1, 3, 9)[:, None], np.linspace(-0.5, 0.5, 11))
    assert rates.min() > 0.1 and rates.max() < 0.9, "the optimum is interior"


def test_participation_against_a_plain_markov_chain():
    y, shares = np.linspace(-1.5, 1.1, 261), np.arange(1, 51) / 50
    sd = 0.1 * np.sqrt((1 - np.exp(-0.4)) / 0.4)
    chains = [stats.norm.pdf(y, (np.exp(-0.2) * y - 0.3 * share**2 * (y + 1))[:, None], sd) for share in shares]
    chains = [chain / chain.sum(axis=1, keepdims=True) for chain in chains]
    values = np.zeros((151, len(y)))
    for i in range(1, 151):
        values[i] = (
            y**2 + 0.05 + np.min([shares[j] ** 2 + chains[j] @ values[i - j - 1] for j in range(min(i, 50))], axis=0)
        )
    assert ofi_baselines.make("dp", make("OFIParticipation-v0")).expected_cost(3, 0) == pytest.approx(
        values[150, 150], rel=5e-4
    )


def test_a_grid_that_cannot_fit_is_refused():
    with pytest.raises(ValueError, match="limit of 100,000,000 cells"):
        Dp(Problem(horizon=3, dt=1e-5))
    with pytest.raises(ValueError, match="limit of 1,024"):
        Dp(Problem(), 10**6)
