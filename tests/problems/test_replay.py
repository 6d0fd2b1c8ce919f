import dataclasses

import numpy as np
import pytest
from scipy import signal

import ofi_baselines
import ofi_gym
from helpers import Z, make, play, raw, steady, wavy_flow
from ofi_baselines.replay import overlap
from ofi_bench.common.bootstrap import block_interval
from ofi_gym.engine.evaluating.evaluation import first_values

REPLAY = "OFIReplay-v0"


def replay_starts(env, episodes, seed):
    return first_values(env, "first", episodes, seed).astype(int)


def test_the_imbalance_is_the_tape_less_a_decaying_footprint():
    env = raw(REPLAY, beta=0.4)
    observations, *_ = play(env, steady(env, 1), seed=6)
    (start,), time = replay_starts(env, 1, seed=6), 0.1 * np.arange(31)
    footprint = 0.075 * (1 - np.exp(-0.4 * time)) / 0.4
    assert observations[:, 1] == pytest.approx(wavy_flow().values[start : start + 31] - footprint, abs=1e-12)


@pytest.mark.parametrize(("split", "stretches"), [("train", {0, 1}), ("test", {2})])
def test_no_episode_crosses_a_day_or_the_split(split, stretches):
    # Each value is its stretch's number, so a crossing would show in Y. Stalling makes the longest episodes.
    flow = dataclasses.replace(wavy_flow(), values=np.digitize(np.arange(4000), [2000, 2800]))
    env, seen = raw(REPLAY, flow=flow, split=split, eta=0), []
    result = ofi_gym.evaluate(steady(env, 0), env, 5000, on_step=seen.append)
    episodes, levels = (np.concatenate([getattr(each, name) for each in seen]) for name in ("episode", "y"))
    assert result.unfinished.all()
    assert set(levels.round(9)) == stretches
    assert len(np.unique(episodes + 1j * levels.round(9))) == 5000
    assert len(np.unique(replay_starts(env, 5000, 0))) > 1000


def test_the_future_does_not_reach_an_observation():
    env = raw(REPLAY)
    (start,), flow = replay_starts(env, 1, seed=0), wavy_flow()
    altered = dataclasses.replace(flow, values=np.where(np.arange(4000) > start + 10, 0.9, flow.values))
    honest, other = (play(each, steady(env, 1))[0] for each in (env, raw(REPLAY, flow=altered)))
    assert np.array_equal(honest[:11], other[:11]) and honest[11, 1] != other[11, 1]


def test_block_intervals_cover_the_simulated_truth():
    """On tapes that really are OU, the interval should hold the model's own mean difference."""
    decay, market = np.exp(-0.05), {"beta": 0.5, "sigma": 0.3, "x0": 1}
    shocks = 0.3 * np.sqrt(1 - decay**2) * np.random.default_rng(0).standard_normal((150, 4100))
    tapes = signal.lfilter([1], [1, -decay], shocks)[:, 100:]
    value = ofi_baselines.Vwap(make(**market)).value
    truth = sum(sign * value(horizon, 1, np.array([-0.3, 0.3])).mean() for sign, horizon in ((1, 1.5), (-1, 0.5)))
    covered = []
    for tape in tapes:
        env = make(REPLAY, flow=ofi_gym.Flow(tape, 0.1, [0], 0), split="test", **market)
        fast, slow = (ofi_gym.evaluate(steady(env, 1 / horizon), env, 8000).costs for horizon in (0.5, 1.5))
        (low, high), _ = block_interval(
            slow - fast, replay_starts(env, 8000, 0), overlap(env.unwrapped.problem, 1.0)[1]
        )
        covered.append(low < truth < high)
    assert np.mean(covered) > 0.95 - Z * np.sqrt(0.95 * 0.05 / len(tapes))


def test_refusals(tmp_path):
    with pytest.raises(ValueError, match="smaller order"):
        make(REPLAY, flow=wavy_flow(200))
    with pytest.raises(ValueError, match="Calibrate again"):
        make(REPLAY, dt=0.2)
    (tmp_path / "flow.npz").write_text("not an archive")
    with pytest.raises(ValueError, match="damaged"):
        make(REPLAY, flow=tmp_path / "flow.npz")
