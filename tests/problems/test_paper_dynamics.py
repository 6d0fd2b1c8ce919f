import numpy as np
import pytest
from scipy.integrate import quad

import ofi_gym
from helpers import DEADLINE, assert_mean, make_vec, play, raw, steady
from ofi_baselines import Vwap
from ofi_gym.flow.expectation import Model

RISKS = {"none": lambda x: 0, "constant": lambda x: 0.1, "linear": lambda x: 0.1 * x, "quadratic": lambda x: 0.1 * x**2}


def faded(beta, time):
    return -np.expm1(-beta * time) / beta if beta else time


def cost_by_quadrature(beta, sigma, risk, x, y, rate, duration):
    def running(t):
        mean = y * np.exp(-beta * t) - 0.075 * rate * faded(beta, t)
        return rate**2 + 10 * (mean**2 + sigma**2 * faded(2 * beta, t)) + RISKS[risk](x - rate * t)

    return quad(running, 0, duration, epsabs=1e-13)[0]


@pytest.mark.parametrize("beta", [0, 1e-9, 0.05, 2.49, 2.51, 300])
@pytest.mark.parametrize("risk", RISKS)
def test_a_noiseless_episode_costs_its_integral_and_is_cut_at_the_end(beta, risk):
    env = raw(beta=beta, sigma=0, risk=risk, y0=0.3)
    observations, rewards, (terminated, truncated, info) = play(env, steady(env, 0.7))
    assert (terminated, truncated, len(rewards), observations[-1, 0]) == (True, False, 43, 0)
    assert info["horizon"] == pytest.approx(3 / 0.7, rel=1e-12)
    assert info["impact_cost"] == pytest.approx(0.7 * 3, rel=1e-12)
    assert -rewards.sum() == pytest.approx(cost_by_quadrature(beta, 0, risk, 3, 0.3, 0.7, 3 / 0.7), rel=1e-9)


@pytest.mark.parametrize("beta", [0, 0.05, 3])
def test_one_long_step_has_the_exact_law_and_mean_cost(beta):
    envs = make_vec(lanes=200_000, normalize=False, beta=beta, y0=0.3, dt=2)
    envs.reset(seed=1)
    observations, rewards, *_ = envs.step(np.full((200_000, 1), 0.7))
    mean = 0.3 * np.exp(-2 * beta) - 0.075 * 0.7 * faded(beta, 2)
    assert_mean(observations[:, 1], mean)
    assert_mean((observations[:, 1] - mean) ** 2, 0.14**2 * faded(2 * beta, 2))
    exact = cost_by_quadrature(beta, 0.14, "constant", 3, 0.3, 0.7, 2)
    assert_mean(-rewards, exact)
    assert Model(envs.codec).expected_step(*np.array([[3], [0.3], [0], [0.7]])).cost == pytest.approx(exact, rel=1e-11)


def test_vwap_is_within_a_thousandth_of_its_closed_form():
    env = raw()
    result = ofi_gym.evaluate(steady(env, 3 / 3.37164), env, 3_000_000, seed=1)
    assert 4 * result.standard_error < 1e-3 * 4.50758
    assert result.mean == pytest.approx(4.50758, rel=1e-3)


@pytest.mark.parametrize("horizon", [3, 2.95, 0.04])
def test_a_deadline_sells_the_rest_in_the_last_step(horizon):
    env = raw(DEADLINE, horizon=horizon)
    observations, rewards, (terminated, _, info) = play(env, steady(env, 0))
    last = horizon - 0.1 * (len(rewards) - 1)
    assert terminated and 0 < last < 0.1 + 1e-9
    assert info["horizon"] == pytest.approx(horizon)
    assert info["impact_cost"] == pytest.approx(9 / last)
    assert observations[[0, -2, -1], 2] == pytest.approx([horizon, last, 0])


def test_costs_run_on_to_the_deadline_after_an_early_finish():
    env = raw(DEADLINE, risk="constant", y0=0.2, eta=0.075)
    result = ofi_gym.evaluate(steady(env, 2.3), env, 100_000)
    end = 3 / 2.3
    mean, variance = Vwap(env).moments(end, end, 3, 0.2)
    idle = cost_by_quadrature(0.05, 0.14, "constant", 0, mean, 0, 3 - end) + 10 * variance * faded(0.1, 3 - end)
    assert result.horizons == pytest.approx(end)
    assert result.risk_costs == pytest.approx(0.3)
    assert_mean(result.costs, cost_by_quadrature(0.05, 0.14, "constant", 3, 0.2, 2.3, end) + idle)


@pytest.mark.parametrize(("information", "power"), [("terminal-abs", 1), ("terminal-square", 2)])
def test_a_terminal_cost_replaces_the_running_one(information, power):
    env = raw(information=information)
    observations, _, (*_, info) = play(env, steady(env, 0.7))
    assert info["information_cost"] == pytest.approx(10 * abs(observations[-1, 1]) ** power)


def test_own_functions_match_the_built_in_ones():
    own = raw(impact=lambda rate: rate**1.5, risk=lambda x: 0.1 * x**2, leakage=lambda rate: 0.075 * rate)
    built_in = raw(impact_power=1.5, risk="quadratic")
    results = [ofi_gym.evaluate(lambda o: 0.8 + o[:, 1:] ** 2, env, 300) for env in (own, built_in)]
    assert results[0].costs == pytest.approx(results[1].costs, rel=1e-12)


@pytest.mark.parametrize(
    ("keywords", "final"),
    [
        ({"leakage": "none"}, 0),
        ({"leakage_schedule": lambda t: 0.1 * t}, -0.45),
        ({"leakage_schedule": [[0, 0], [3, 0.2]]}, -0.3),
    ],
)
def test_leakage_that_ignores_the_rate(keywords, final):
    env = raw(beta=0, sigma=0, **keywords)
    assert play(env, steady(env, 1))[0][-1, 1] == pytest.approx(final)


@pytest.mark.parametrize(("psi", "weight"), [("constant", 0.3), ("linear", 0.12), (lambda share: share / 2, 0.2)])
def test_buckets_follow_the_papers_recursion(psi, weight):
    env = raw("OFIParticipation-v0", psi=psi, beta=0, sigma=0, y0=0.5, x0=1, dt=2, risk="linear")
    observations, rewards, (*_, info) = play(env, steady(env, 0.4))
    y = 0.5 - 0.4 * weight * 1.5
    assert observations[1] == pytest.approx([0.2, y])
    assert -rewards == pytest.approx([0.4**2 + 0.5**2 + 0.05, 0.1**2 + y**2 + 0.05 * 0.2])
    assert info["horizon"] == 4


def test_the_price_is_a_martingale_correlated_with_the_flow():
    envs = make_vec("OFIPriceRisk-v0", 200_000, normalize=False, rho=-0.6, s0=2, beta=0, eta=0, dt=1)
    envs.reset(seed=0)
    _, y, _, price = envs.step(np.ones((200_000, 1)))[0].T
    returns = (np.log(price / 2) + 0.02) / 0.2
    assert_mean(price, 2)
    assert_mean(returns**2, 1)
    assert_mean(returns * y / 0.14, -0.6)


def test_drawn_parameters_are_shown_and_drive_the_episode():
    env = raw("OFIRandomized-v0", sigma=0)
    observations, rewards, _ = play(env, steady(env, 1), seed=3)
    drawn = dict(zip(("beta", "sigma", "eta", "kappa", "c"), observations[0, 2:], strict=True))
    assert rewards == pytest.approx(play(raw(**drawn), steady(env, 1))[1], rel=1e-12)
    assert env.reset()[0][2] != drawn["beta"]
    scaled = make_vec("OFIRandomized-v0", 20_000).reset(seed=0)[0][:, 2:]
    assert np.abs(scaled).max() <= 1 + 1e-6
    assert_mean(scaled.ravel() ** 2, 1 / 3)
