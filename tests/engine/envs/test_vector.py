import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from helpers import HIDDEN, PAPER_IDS, make, make_vec
from ofi_gym.engine.compiling import records
from ofi_gym.engine.envs.vector import ExecutionVectorEnv


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, list | tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", [*PAPER_IDS, HIDDEN])
def test_it_equals_gymnasiums_own_vectoriser_bit_for_bit(env_id, mode):
    keywords = {"x0": (1, 3)} | ({} if env_id in ("OFIFixedHorizon-v0", "OFIPriceRisk-v0") else {"time_limit": 1.5})
    ours = make_vec(env_id, 11, autoreset_mode=mode, **keywords)
    theirs = SyncVectorEnv([lambda: make(env_id, **keywords)] * 11, autoreset_mode=mode)
    assert isinstance(ours, ExecutionVectorEnv) and ours.metadata["autoreset_mode"] is mode
    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    ours.action_space.seed(0)
    endings = 0
    for _ in range(70):
        actions = ours.action_space.sample()
        outcome = ours.step(actions)
        assert_same(outcome, theirs.step(actions))
        ended = outcome[2] | outcome[3]
        endings += ended.sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            assert_same(ours.reset(options={"reset_mask": ended}), theirs.reset(options={"reset_mask": ended}))
    assert endings > 20


def test_results_do_not_depend_on_the_threads(monkeypatch):
    def run(threads):
        monkeypatch.setenv("OFI_GYM_THREADS", threads)
        envs = make_vec(lanes=70_001, x0=(0.1, 1))
        envs.reset(seed=0)
        envs.action_space.seed(0)
        return [envs.step(envs.action_space.sample()) for _ in range(12)]

    alone = run("1")
    assert_same(run("2"), alone)
    assert_same(run("4"), alone)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_returned_arrays_are_never_overwritten(mode):
    envs = make_vec(lanes=64, x0=(0.1, 1), autoreset_mode=mode)
    kept = [envs.reset(seed=0)]
    copies = copy.deepcopy(kept)
    for _ in range(20):
        kept.append(envs.step(np.zeros((64, 1), np.float32)))
        copies.append(copy.deepcopy(kept[-1]))
    assert_same(kept, copies)


@pytest.mark.parametrize("lanes", [8, 40_000])
def test_a_nan_changes_nothing(lanes):
    first, second = make_vec(lanes=lanes), make_vec(lanes=lanes)
    first.reset(seed=0), second.reset(seed=0)
    actions = np.zeros((lanes, 1), np.float32)
    with pytest.raises(ValueError, match="NaN"):
        first.step(np.vstack([actions[1:], np.float32([[np.nan]])]))
    assert_same(first.step(actions), second.step(actions))


def test_starts_and_seeds_for_each_lane():
    envs = make_vec(lanes=3, normalize=False, y0=(-1, 1))
    observations, _ = envs.reset(seed=[7, 7, 8], options={"x0": [1, 2, 3]})
    assert observations[:, 0].tolist() == [1, 2, 3]
    assert observations[0, 1] == observations[1, 1] != observations[2, 1]


def test_misuse():
    envs = make_vec(lanes=2, autoreset_mode="Disabled", x0=0.01)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 1)))
    envs.reset(seed=0)
    with pytest.raises(ValueError, match=r"must have shape \(2, 1\)"):
        envs.step(np.zeros((3, 1)))
    envs.step(np.zeros((2, 1)))
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step(np.zeros((2, 1)))
    with pytest.raises(ValueError, match="limit of 16,777,216"):
        make_vec(lanes=10**12)
    with pytest.raises(ValueError, match="NextStep"):
        make_vec(autoreset_mode="later")


@pytest.mark.parametrize("keep", [lambda row: row, lambda row: row[1:], memoryview], ids=["row", "view", "buffer"])
def test_a_final_observation_stands_for_as_long_as_it_is_held(keep):
    envs, kept = make_vec(lanes=64, x0=(0.1, 1), autoreset_mode="SameStep"), []
    envs.reset(seed=0)
    for step in range(60):
        info = envs.step(np.zeros((64, 1), np.float32))[4]
        if info and step % 3 == 0:
            held = keep(info["final_obs"][info["_final_obs"]][-1])
            kept.append((held, np.array(held)))
    assert len(kept) > 15 and all(np.array_equal(*pair) for pair in kept)


def first_lanes(step, count=700):
    if isinstance(step, dict):
        return {key: first_lanes(values) for key, values in step.items()}
    return tuple(map(first_lanes, step)) if isinstance(step, tuple) else step[:count]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_large_batch_steps_like_a_small_one_whatever_is_held(mode):
    large, small = (make_vec(lanes=lanes, x0=(0.01, 1), autoreset_mode=mode) for lanes in (40_000, 700))
    large.reset(seed=0), small.reset(seed=0)
    kept = []
    for step in range(40):
        ours, theirs = (first_lanes(envs.step(np.zeros((envs.num_envs, 1), np.float32))) for envs in (large, small))
        assert_same(ours, theirs)
        kept += [(ours[step % 5], theirs[step % 5])] if step % 3 == 0 else []
    for pair in kept:
        assert_same(*pair)


@pytest.mark.parametrize("env_id", ["OFIExecution-v0", "OFIHiddenFlow-v0", "OFIFixedHorizon-v0", "OFIReplay-v0"])
def test_idle_fields_are_those_that_a_step_leaves_alone(env_id, monkeypatch):
    def states():
        envs = make_vec(env_id, lanes=9)
        envs.reset(seed=0)
        for _ in range(50):
            envs.step(np.zeros((9, 1), np.float32))
        return envs.problem, np.array(list(records.leaves(envs.simulator.state)))

    problem, without_them = states()
    assert problem.idle_fields
    monkeypatch.setattr(type(problem), "idle_fields", {})
    assert np.array_equal(states()[1], without_them, equal_nan=True)


@pytest.mark.parametrize("lanes", [64, 40_000])
def test_results_are_the_users_own_to_edit_and_drop(lanes):
    def spoil(value):
        if isinstance(value, dict | tuple) or getattr(value, "dtype", None) == np.dtype(object):
            for each in value.values() if isinstance(value, dict) else value:
                spoil(each)
        elif value is not None:
            value[...] = 1

    edited, untouched = (make_vec(lanes=lanes, x0=(0.01, 1), autoreset_mode="SameStep") for _ in range(2))
    edited.reset(seed=0), untouched.reset(seed=0)
    for _ in range(6):
        ours, theirs = (envs.step(np.zeros((lanes, 1), np.float32)) for envs in (edited, untouched))
        assert_same(first_lanes(ours), first_lanes(theirs))
        spoil(ours)
        del ours
