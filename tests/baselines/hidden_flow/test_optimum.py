import gymnasium as gym
import numpy as np
import pytest

import ofi_baselines
import ofi_gym
from helpers import HIDDEN, assert_mean, make, raw, steady
from ofi_baselines import Dp, grade
from ofi_baselines.hidden_flow.kalman import Kalman


def dp_of(env):
    return ofi_baselines.make("dp", env)


class Smoothing:
    """A policy with a memory of its own: a running mean of the readings."""

    def predict(self, observations, state=None, episode_start=None):
        mean = 0.8 * np.where(episode_start, 0, 0 if state is None else state) + 0.2 * observations[:, 1]
        return np.sqrt(0.7 + 6 * mean**2)[:, None], mean


@pytest.mark.parametrize(("noise", "optimum", "vwap", "naive"), [(0.3, 4.6819, 4.5, 17.9), (0.6, 5.0458, 3.3, 62.3)])
def test_the_reference_values(noise, optimum, vwap, naive):
    env = make(HIDDEN, noise=noise)
    for name, percent in (("vwap", vwap), ("naive", naive)):
        result = grade(ofi_baselines.make(name, env), env, 5000)
        assert result.optimum == pytest.approx(optimum, abs=0.001)
        # The shares come from separate simulations, with standard errors of about 0.2 for naive.
        assert_mean(100 * result.regrets / optimum, percent, slack=0.05 if name == "vwap" else 0.2)


def test_with_no_noise_it_is_the_main_problem_from_one_shock_away():
    env, seen = make(HIDDEN, noise=0), dp_of(make()).solver
    x, y = np.meshgrid([0.2, 1, 3], [-0.4, 0, 0.3])
    assert dp_of(env).solver.value(x, y) == pytest.approx(seen.value(x, y), rel=1e-6)
    result = grade(ofi_baselines.make("naive", env), env, 200)
    assert result.regret < 1e-8 and result.optimum == pytest.approx(4.2965, abs=0.001)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"y0": (-0.5, 0.5), "x0": (1, 3), "leakage": lambda rate: 0.3 * np.sqrt(rate), "beta": 1, "dt": 0.4},
        {"information": "terminal-abs", "kappa": 2, "sigma": 0.3, "c": 1, "dt": 0.4},
    ],
)
def test_simulation_gives_what_the_solvers_predict(keywords):
    env, starts = make(HIDDEN, **keywords), np.zeros((2, 40_000))

    def note(decisions):
        first = decisions.among(decisions.step == 0)
        starts[:, first.episode] = first.x, first.state.y0

    policy = ofi_baselines.make("dp", env, resolution=40)
    costs = ofi_gym.evaluate(policy, env, 40_000, on_step=note).costs
    assert_mean(costs - policy.expected_cost(*starts), 0, slack=policy.solver.error)
    vwap = ofi_baselines.make("vwap", env, horizon=2.5)
    assert_mean(ofi_gym.evaluate(vwap, env, 40_000).costs - vwap.expected_cost(*starts), 0)


def test_the_filter_leaves_the_stated_error_and_nothing_to_learn():
    env, errors = raw(HIDDEN, eta=0.3), []
    kalman, mean = Kalman(ofi_gym.codec_of(env).problem), [np.zeros(20_000)]

    def follow(decisions):
        if len(errors) < 8:  # no episode has ended yet
            estimate = kalman.corrected(mean[0], decisions.state.reading)
            errors.append((decisions.y - estimate, estimate, decisions.state.reading))
            mean[0] = kalman.forecast(estimate, decisions.rate)

    ofi_gym.evaluate(lambda seen: 2 + np.tanh(seen[:, 1:]), env, 20_000, batch_size=20_000, on_step=follow)
    for error, estimate, reading in (errors[0], errors[-1]):
        assert_mean(error**2, 0.011955)
        for known in (1, estimate, reading, errors[0][2]):
            assert_mean(error * known, 0)


@pytest.mark.parametrize("name", ["naive", "vwap", "smoothing", "stalling"])
def test_regret_agrees_with_paired_costs(name):
    env, episodes = raw(HIDDEN), 300 if name == "stalling" else 10_000
    own = {"smoothing": Smoothing(), "stalling": steady(env, 0)}
    result = grade(own.get(name) or ofi_baselines.make(name, env), env, episodes)
    excess = result.evaluation.costs - ofi_gym.evaluate(dp_of(env), env, episodes).costs
    assert result.regrets.min() >= 0 < result.regret
    assert_mean(excess - result.regrets, 0)


def test_the_policy_and_the_grade_run_the_same_filter():
    env = make(HIDDEN)
    result = grade(dp_of(env), env, 10_000)
    assert result.regret < 1e-8 and result.score == pytest.approx(1)
    assert result.map.labels == ("inventory x", "filtered mean of Y")


def test_the_grade_follows_the_rates_that_a_wrapper_lets_through():
    halved = gym.wrappers.TransformAction(raw(HIDDEN), lambda action: action / 2, None)
    plain = grade(steady(raw(HIDDEN), 1), raw(HIDDEN), 3)
    assert grade(steady(raw(HIDDEN), 2), halved, 3).regrets == pytest.approx(plain.regrets)


def test_vwap_keeps_one_rate_whatever_it_reads():
    env, rates = raw(HIDDEN), []
    ofi_gym.evaluate(ofi_baselines.make("vwap", env), env, 20, on_step=lambda each: rates.extend(each.rate))
    assert np.ptp(rates) < 1e-9


def test_what_has_no_optimum_is_refused():
    with pytest.raises(ofi_baselines.NoFiniteHorizon):
        Dp(make(HIDDEN, kappa=0, risk="none"))
    with pytest.raises(ofi_baselines.NoSolution, match="vwap, naive, dp"):
        ofi_baselines.make("hjb", make(HIDDEN))
