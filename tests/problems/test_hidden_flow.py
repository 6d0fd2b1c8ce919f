import json
from pathlib import Path

import numpy as np
import pytest

import ofi_gym
from helpers import HIDDEN, MAIN, assert_mean, make, make_vec, play, raw, steady

PINNED = Path(__file__).parents[1] / "stored" / "hidden-flow-trajectory.json"


def states(env, episodes):
    """The first two states of each episode, the hidden part included."""
    seen = []
    ofi_gym.evaluate(steady(env, 8.0), env, episodes, batch_size=episodes, on_step=lambda each: seen.append(each.state))
    return seen[:2]


@pytest.mark.parametrize(
    "keywords", [{}, {"noise": 0}, {"noise": 1e-9}, {"sigma": 0}, {"beta": 0}, {"beta": 3, "noise": 1000, "dt": 0.5}]
)
def test_the_variances_are_where_the_filter_settles(keywords):
    problem = ofi_gym.codec_of(make(HIDDEN, **keywords)).problem
    decay = np.exp(-2 * problem.beta * problem.dt)
    shock = problem.sigma**2 * ((1 - decay) / (2 * problem.beta) if problem.beta else problem.dt)
    after = 0.0
    for _ in range(500):
        before = decay * after + shock
        after = before * problem.noise**2 / ((before + problem.noise**2) or 1)
    assert problem.variances == pytest.approx((before, after), rel=1e-9, abs=0)


def test_the_start_and_the_readings_have_the_stated_law():
    first, second = states(make(HIDDEN, y0=0.2), 100_000)
    shock = second.y - np.exp(-0.005) * first.y
    draws = [(first.y - 0.2) / 0.013786**0.5, (first.reading - first.y) / 0.3, (second.reading - second.y) / 0.3]
    draws.append((shock - shock.mean()) / shock.std())
    for i, draw in enumerate(draws):
        assert_mean(draw, 0)
        assert_mean(draw**4, 3)
        for j, other in enumerate(draws):
            assert_mean(draw * other, i == j)


def test_it_is_the_main_problem_underneath():
    hidden, seen = make(HIDDEN), make(MAIN)
    act = lambda observations: np.float32(0.2 * observations[:, :1])  # noqa: E731
    y0 = states(hidden, 1)[0].y[0]
    _, rewards, ending = play(hidden, act)
    _, seen_rewards, seen_ending = play(seen, act, options={"y0": y0})
    assert rewards == pytest.approx(seen_rewards, rel=1e-12) and ending[2] == pytest.approx(seen_ending[2])


def test_only_the_reading_is_shown():
    env = raw(HIDDEN)
    first, second = states(env, 1)
    observation, info = env.reset(seed=0)
    assert (observation.tolist(), info) == ([3, first.reading[0]], {})
    observation, *_, info = env.step(np.array([8.0]))
    assert (observation.tolist(), info) == ([second.x[0], second.reading[0]], {})
    envs = make_vec(HIDDEN)
    assert envs.reset(seed=0)[1] == {} == envs.step(np.zeros((4, 1), np.float32))[4]


def test_y0_at_a_reset_moves_the_whole_start():
    asked, made = raw(HIDDEN), raw(HIDDEN, y0=0.4, x0=2)
    one, other = play(asked, steady(asked, 1), options={"y0": 0.4, "x0": 2}), play(made, steady(made, 1))
    assert one[0] == pytest.approx(other[0]) and one[1] == pytest.approx(other[1])


def test_a_drawn_y0_and_the_time_of_a_schedule_are_observed():
    env = raw(HIDDEN, y0=(0.1, 0.3), leakage_schedule=0.05)
    assert ofi_gym.codec_of(env).names == ("x", "reading", "y0", "time")
    observations = play(env, steady(env, 8))[0]
    assert 0.1 < observations[0, 2] == observations[1, 2] < 0.3 and observations[1, 3] == pytest.approx(0.1)
    assert env.reset(options={"y0": -1})[0][2] == -1


@pytest.mark.parametrize("noise", [-0.1, np.nan, np.inf, "loud", None, (0.1, 0.2)])
def test_bad_noise_is_refused(noise):
    with pytest.raises(ValueError, match="noise"):
        make(HIDDEN, noise=noise)


def trajectory():
    env = make(HIDDEN)
    actions = iter((0.0, -0.6, 0.4, *[0.99] * 9))
    observations, rewards, _ = play(env, lambda _: np.float32([[next(actions)]]), seed=2024)
    return {"observations": observations.tolist(), "rewards": rewards.tolist()}


def test_the_seeded_trajectory_stands():
    """If it changes, the environment needs a new version number."""
    pinned = json.loads(PINNED.read_text())
    for name, values in trajectory().items():
        assert np.array(values) == pytest.approx(np.array(pinned[name]), rel=1e-6, abs=1e-9)
