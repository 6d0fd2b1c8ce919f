import collections

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import ofi_gym
from helpers import Z, make, make_vec, raw
from ofi_gym.problems.queue import rules
from ofi_gym.problems.queue.problem import Queue, State

QUEUE = "OFIQueue-v0"
WAIT, REST, TAKE = range(3)
STILL = dict.fromkeys(("market", "limit", "cancel", "fade"), 0)


def placed(envs, *state):
    envs.reset(seed=0)
    envs.unwrapped.simulator.state = State(*(np.full(envs.unwrapped.simulator.lanes, float(each)) for each in state))
    return envs


def test_the_spaces_and_the_start():
    envs = make_vec(QUEUE, 6400, normalize=False)
    assert envs.single_action_space == gym.spaces.Discrete(3) and envs.codec.choices == ("wait", "rest", "take")
    assert envs.codec.names == ("x", "b", "a", "ahead", "y", "steps_left")
    seen = envs.reset(seed=0)[0]
    assert (seen[:, [0, 3, 4, 5]] == [4, -1, 0, 40]).all()
    counts = collections.Counter(map(tuple, seen[:, 1:3]))
    assert set(counts) == {(b, a) for b in range(1, 9) for a in range(1, 9)}
    assert stats.chisquare(list(counts.values())).pvalue > 2 * stats.norm.sf(Z)
    scaled = make_vec(QUEUE, 6400)
    assert scaled.reset(seed=0)[0] == pytest.approx((seen - [2, 4.5, 4.5, -0.5, 0, 20]) / [1, 1.75, 1.75, 1, 1.5, 10])


@pytest.mark.parametrize(
    ("before", "choice", "after", "cost"),
    [
        ((3, 4, 5, -1, 0, 9), REST, (3, 4, 5, 5, 0, 8), 0),
        ((3, 4, 5, 2, 0, 9), REST, (3, 4, 5, 2, 0, 8), 0),
        ((3, 4, 5, 2, 0, 9), WAIT, (3, 4, 5, -1, 0, 8), 0),
        ((3, 4, 5, 2, 0, 9), TAKE, (2, 3, 5, 2, -1, 8), 0.5),
        ((3, 4, 5, 2, -3, 9), TAKE, (2, 3, 5, 2, -3, 8), 0.5),
        ((1, 4, 5, 2, 0, 9), TAKE, (0, 3, 5, -1, -1, 8), 0.5),
        ((3, 4, 5, 2, 0, 1), REST, (0, 4, 5, -1, 0, 0), 1.5 + 0.5 * 3),
    ],
)
def test_our_actions_in_a_still_market(before, choice, after, cost):
    seen, reward, terminated, truncated, _ = placed(raw(QUEUE, **STILL), *before).step(choice)
    assert (tuple(seen), -reward, terminated, truncated) == (after, cost, after[0] == 0, False)


def test_taking_the_last_lot_of_the_bid_lowers_the_price():
    envs = placed(make_vec(QUEUE, 500, normalize=False, depth=5, **STILL), 3, 1, 5, 2, 0, 9)
    seen, rewards, *_ = envs.step(np.full(500, TAKE))
    assert (rewards == -(0.5 + 2)).all() and (seen[:, 3] == -1).all()
    assert set(map(tuple, seen[:, 1:3])) == {(b, a) for b in (3, 4, 5) for a in (1, 2)}


def test_one_event_follows_the_table():
    """From x = 3, b = a = ahead = 1 and y = 2, as (x, b, a, ahead, y, cost). Then t = 0.8 · 2/3."""

    def moved(probability, x, y, cost, bids, asks):
        return {(x, b, a, -1, y, cost): probability / 16 for b in bids for a in asks}

    short, long, tilt = range(1, 5), range(5, 9), 0.8 * 2 / 3
    expected = {(3, 2, 1, 1, 2, 0): 0.16, (3, 1, 2, 1, 2, 0): 0.16, (3, 1, 1, 1, 1, 0): 0.16 * 2 / 3}
    expected |= moved(0.1 * (1 + tilt), 2, 3, -2.5, short, long) | moved(0.02, 2, 2, -2.5, short, long)
    expected |= moved(0.1 * (1 - tilt), 3, 1, 3, long, short) | moved(0.02, 3, 2, 3, long, short)
    expected[3, 1, 1, 1, 2, 0] = 1 - sum(expected.values())
    lanes = 30_000
    envs = placed(make_vec(QUEUE, lanes, normalize=False, events=1), 3, 1, 1, 1, 2, 9)
    seen, rewards, *_ = envs.step(np.full(lanes, REST))
    counts = collections.Counter(map(tuple, np.column_stack([seen[:, :5], -rewards])))
    assert set(counts) == set(expected)
    test = stats.chisquare([counts[each] for each in expected], lanes * np.array(list(expected.values())))
    assert test.pvalue > 2 * stats.norm.sf(Z)


def test_a_market_buy_takes_our_lot_only_at_the_front():
    assert rules.market_buy(Queue(), rules.Book(3, 4, 5, 0, 0, 0, 0)) == (2, 4, 5, -1, 1, -0.5, 0)
    assert rules.market_buy(Queue(), rules.Book(3, 4, 5, 1, 3, 0, 0)) == (3, 4, 4, 0, 3, 0, 0)


def test_options_of_reset():
    env = raw(QUEUE)
    assert env.reset(seed=0, options={"x0": 2, "y0": -3})[0][[0, 4]].tolist() == [2, -3]
    for options, cause in (({"x0": 1.5}, "whole number"), ({"x0": 5}, "from 1 to 4"), ({"y0": 4}, "from -3 to 3")):
        with pytest.raises(ValueError, match=cause):
            env.reset(options=options)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"market": 0.1001}, "sum above 1.* is 1.0002"),
        ({"depth": 20}, r"sum above 1.*cancel can be at most 0\.008\.$"),
        ({"limit": 0.6}, "sum above 1.*Lower"),
        ({"excitation": 1.1}, "excitation"),
        ({"cancel": -0.01}, "cancel"),
        ({"fade": float("nan")}, "fade"),
        ({"x0": 2.5}, "x0 must be a whole number"),
        ({"leakage": 0.5}, "leakage must be a whole number"),
        ({"depth": 1}, "depth"),
        ({"memory": 0}, "memory"),
        ({"events": 10**6}, "events.*limit"),
    ],
)
def test_bad_parameters_are_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        make(QUEUE, **keywords)


def test_the_scenarios():
    cases = {"": {}, "-one-lot": {"x0": 1}, "-large-order": {"x0": 8}, "-no-excitation": {"excitation": 0}}
    for suffix, keywords in cases.items():
        assert ofi_gym.codec_of(make(QUEUE, scenario=f"queue{suffix}")).problem == Queue(**keywords)


def test_the_rendering_shows_our_lot_in_its_place():
    def frame(mode, ahead):
        return placed(make(QUEUE, render_mode=mode), 3, 2, 4, ahead, -1, 9).render()

    assert frame("ansi", 1).splitlines()[1:] == ["x=3  y=-1  steps_left=9", "ask | o X o o o", "bid | o o"]
    assert "X" not in frame("ansi", -1)
    ours = [np.nonzero((frame("rgb_array", ahead)[:, :420] == (0xD5, 0x5E, 0)).all(axis=2))[1] for ahead in (-1, 0, 4)]
    assert not ours[0].size and ours[1].max() < ours[2].min()
    envs = make_vec(QUEUE, 3, render_mode="ansi", normalize=False)
    bids = envs.reset(seed=1)[0][:, 1]
    assert [each.splitlines()[-1].count("o") for each in envs.render()] == bids.tolist()


def test_the_seeded_trajectory_stands():
    """If it changes, the environment needs a new version number."""
    env = raw(QUEUE)
    env.reset(seed=2024)
    steps = [env.step(choice) for choice in (TAKE, WAIT, *[REST] * 10)]
    assert (steps[-1][0].tolist(), [-step[1] for step in steps]) == (
        [2, 4, 4, 0, -3, 28],
        [0.5, 0.0, 0.0, -2.5, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0, 0.0, 0.0],
    )
