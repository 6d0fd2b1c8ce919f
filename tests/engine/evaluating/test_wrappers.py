import copy
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import vector
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import ofi_baselines
import ofi_gym
from helpers import MAIN, make, make_vec, raw, without_warnings
from ofi_agents import ExecutionVecEnv, RegretCallback
from ofi_gym import evaluate
from ofi_gym.engine.simulating import bookkeeping

COARSE = {"dt": 0.5}
torch.set_num_threads(1)


def reactive(observations):
    """It uses every column, and its episodes differ in length."""
    return 0.4 * np.tanh(observations @ np.cos(np.arange(observations.shape[1])))[:, None]


def warmed(envs):
    envs.reset()
    for _ in range(20):
        envs.step(np.zeros((envs.num_envs, 1), np.float32))
    return envs


def recipe(base, normalize=VecNormalize, stack=VecFrameStack):
    return warmed(stack(normalize(base, clip_obs=1.5), 3))


def trained(envs, algorithm=PPO, kind="MlpPolicy"):
    options = {"n_steps": 16, "batch_size": 32, "n_epochs": 1} if algorithm is not TD3 else {"buffer_size": 1000}
    model = algorithm(kind, envs, seed=0, **options).learn(64)
    if algorithm is not TD3:
        model.policy.action_net.weight.data *= 30  # so that its observations matter
    return model


def same(one, other):
    return np.allclose(one.costs, other.costs, 1e-5) and np.array_equal(one.unfinished, other.unfinished)


class OwnNormalize(VecNormalize):
    """A subclass is not known, so it is really run."""


class OwnStack(VecFrameStack):
    pass


@pytest.mark.parametrize("order", [(VecNormalize, VecFrameStack), (OwnNormalize, OwnStack)])
def test_sb3s_wrappers_give_what_stepping_them_gives_and_stay_as_they_were(order, tmp_path):
    envs = recipe(VecMonitor(ExecutionVecEnv(n_envs=3, seed=1, x0=(1, 3)), str(tmp_path)), *order)

    def snapshot():
        simulator = envs.unwrapped.envs.simulator
        held = (vars(envs.venv.obs_rms), vars(envs.venv.ret_rms), envs.stacked_obs.stacked_obs, envs.episode_returns)
        origins = simulator.row(bookkeeping.ORIGIN)
        return pickle.dumps((held, simulator.state, origins, envs.training, (tmp_path / "monitor.csv").read_text()))

    before, result = snapshot(), evaluate(reactive, envs, 20, seed=5)
    assert snapshot() == before

    # Lane 0 of seed 5 meets the same episodes, one after another.
    envs.venv.training, costs = False, []
    envs.seed(5)
    observations = envs.reset()
    while len(costs) < 20:
        observations, _, dones, infos = envs.step(reactive(observations))
        costs += [infos[0]["cost"]] if dones[0] else []
    assert result.costs == pytest.approx(costs, rel=1e-5) and np.ptp(result.horizons) > 1


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
@pytest.mark.parametrize("keywords", [{"x0": (0.5, 3)}, {"time_limit": 2.5}])
def test_gymnasiums_wrappers_keep_episodes_costs_and_regret(mode, keywords):
    keywords = keywords | COARSE
    envs = vector.RecordEpisodeStatistics(make_vec(lanes=7, autoreset_mode=mode, **keywords))
    envs = vector.NormalizeReward(vector.TransformAction(envs, np.negative))
    wrapped = ofi_baselines.grade(lambda o: -reactive(o), envs, 30, seed=2)
    plain = ofi_baselines.grade(reactive, make(**keywords), 30, seed=2)
    assert same(wrapped.evaluation, plain.evaluation) and wrapped.regrets == pytest.approx(plain.regrets, rel=1e-4)
    assert plain.evaluation.unfinished.any() or "x0" in keywords
    assert not envs.env.env.return_queue


@pytest.mark.parametrize("more", [lambda envs: envs, lambda envs: vector.TransformAction(envs, np.positive)])
def test_gymnasiums_statistics_are_frozen(more):
    envs = warmed(vector.NormalizeObservation(make_vec(lanes=8)))
    moments = copy.deepcopy(envs.obs_rms)
    expected = evaluate(lambda o: reactive((o - moments.mean) / np.sqrt(moments.var + 1e-8)), make(), 20)
    assert same(evaluate(reactive, more(envs), 20), expected)
    assert envs.obs_rms.count == moments.count and envs.update_running_mean


def test_a_single_environments_statistics_are_frozen():
    env = gym.wrappers.NormalizeObservation(make())
    assert same(evaluate(reactive, env, 3), evaluate(reactive, make(), 3))
    assert env.obs_rms.count < 1 and env.update_running_mean


def test_known_wrappers_run_in_large_batches_however_few_lanes_they_have():
    sizes = set()
    envs = recipe(make_vec_env(MAIN, 2))
    evaluate(lambda o: sizes.add(o.shape) or reactive(o), envs, 3000)
    assert sizes == {(3000, 6)}


def test_batches_of_single_environments():
    def own(**options):
        return gym.make(f"ofi_gym:{MAIN}", risk=lambda x: 0.1 * x, **options)

    expected = evaluate(reactive, own(), 9)
    for kind in (DummyVecEnv, gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv, lambda f: SubprocVecEnv(f, "fork")):
        envs = kind([lambda: gym.wrappers.NormalizeReward(own())] * 2)
        assert same(evaluate(reactive, envs, 9), expected)
        envs.close()
    assert same(
        evaluate(reactive, vector.TransformAction(gym.vector.SyncVectorEnv([own] * 2), np.positive), 9), expected
    )


def test_each_lanes_own_wrappers_run_on_copies():
    def lane():
        env = gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(make(max_episode_steps=30), 2))
        return gym.wrappers.RecordEpisodeStatistics(env)

    envs = gym.vector.SyncVectorEnv([lambda: gym.wrappers.TransformReward(lane(), lambda r: 9 * r)] * 3)
    assert same(evaluate(reactive, envs, 8, seed=1), evaluate(reactive, lane(), 8, seed=1))
    assert not envs.envs[0].env.return_queue and not envs.envs[0].unwrapped.simulator.seeded


def test_a_wrappers_function_looks_at_the_copy():
    base = make_vec(lanes=5)
    envs = vector.TransformObservation(base, lambda o: base.simulator.start(np.zeros(5, bool)))
    assert same(evaluate(reactive, envs, 8), evaluate(reactive, base, 8))


def test_what_cannot_be_run_is_refused():
    class Cutting(gym.vector.VectorWrapper):
        def step(self, actions):
            observations, rewards, terminated, truncated, info = self.env.step(actions)
            return observations, rewards, terminated, ~truncated, info

    locked = Cutting(make_vec())
    locked.lock = threading.Lock()
    apart = gym.vector.AsyncVectorEnv([lambda: gym.wrappers.ClipAction(make())])
    foreign = gym.vector.AsyncVectorEnv([lambda: gym.make("CartPole-v1")])
    for envs, message in (
        (Cutting(make_vec()), "ends them by itself"),
        (locked, "cannot copy its lock"),
        (apart, "ClipAction in other processes"),
        (foreign, "not an ofi-gym environment"),
        (DummyVecEnv([make, lambda: make(kappa=5)]), "0 and 1 of this batch hold different problems"),
    ):
        with pytest.raises(ValueError, match=message):
            evaluate(reactive, envs, 4)
        envs.reset()
        envs.close()
    envs = VecNormalize(ExecutionVecEnv())
    with pytest.raises(ValueError, match=r"Pass env\.unwrapped"):
        evaluate(ofi_baselines.make("vwap", envs), envs, 4)


@pytest.mark.parametrize(("algorithm", "kind"), [(PPO, "MlpPolicy"), (RecurrentPPO, "MlpLstmPolicy")])
def test_a_model_is_graded_with_the_statistics_that_it_holds(algorithm, kind):
    envs = recipe(ExecutionVecEnv(n_envs=4, **COARSE))
    model = trained(envs, algorithm, kind)
    expected = without_warnings(lambda: evaluate(model, envs, 6))
    really_run = OwnStack(envs.venv, 3)
    for env in (make(**COARSE), gym.Wrapper(make(**COARSE)), VecFrameStack(envs.unwrapped, 3), really_run):
        assert same(evaluate(model, env, 6), expected)
    assert same(evaluate(ofi_gym.Transferred(model, envs, raw(**COARSE)), raw(**COARSE), 6), expected)
    with pytest.warns(UserWarning, match="other statistics"):
        assert not same(evaluate(model, VecFrameStack(VecNormalize(envs.unwrapped), 3), 6), expected)
    with pytest.raises(ValueError, match="cannot be placed"):
        evaluate(model, VecFrameStack(envs.unwrapped, 2), 6)


def test_statistics_are_not_applied_twice():
    envs = warmed(VecNormalize(ExecutionVecEnv(n_envs=4)))
    model = trained(envs)
    expected = evaluate(lambda o: model.predict(envs.normalize_obs(o), deterministic=True)[0], make(), 4)
    assert same(evaluate(model, make(), 4), expected)
    assert same(evaluate(model, gym.wrappers.TransformObservation(make(), envs.normalize_obs, None), 4), expected)


@pytest.mark.parametrize("algorithm", [PPO, TD3])
def test_a_loaded_model_that_lost_its_statistics_says_so(algorithm, tmp_path):
    trained(warmed(VecNormalize(ExecutionVecEnv(n_envs=16))), algorithm).save(tmp_path / "with")
    with pytest.warns(UserWarning, match="trained under VecNormalize"):
        evaluate(algorithm.load(tmp_path / "with"), make(), 2)
    trained(VecFrameStack(ExecutionVecEnv(n_envs=16), 2), algorithm).save(tmp_path / "without")
    without_warnings(lambda: evaluate(algorithm.load(tmp_path / "without"), VecFrameStack(ExecutionVecEnv(), 2), 2))


def test_a_model_of_other_spaces_is_refused():
    model = PPO("MlpPolicy", raw())
    for env in (make(), gym.Wrapper(make()), VecNormalize(ExecutionVecEnv())):
        with pytest.raises(ValueError, match=r"made for observations in Box.*normalize=False"):
            evaluate(model, env, 2)
    with pytest.raises(ValueError, match=r"made for actions in Box.*Discrete"):
        evaluate(PPO("MlpPolicy", make()), make("OFIExecutionDiscrete-v0"), 2)
    assert evaluate(model, raw(), 2).mean > 0


def test_drawn_parameters_are_graded_through_vector_wrappers():
    envs = warmed(VecNormalize(ExecutionVecEnv("OFIRandomized-v0", 4, **COARSE)))
    wrapped = ofi_baselines.grade(reactive, envs, 8, points=2)
    plain = ofi_baselines.grade(lambda o: reactive(envs.normalize_obs(o)), envs.unwrapped, 8, points=2)
    assert wrapped.regrets == pytest.approx(plain.regrets)


def test_the_callback_logs_regret_and_leaves_training_alone():
    def weights(callback):
        envs = VecNormalize(ExecutionVecEnv(n_envs=4, **COARSE))
        model = PPO("MlpPolicy", envs, n_steps=16, n_epochs=1, seed=0).learn(192, callback)
        return model, model.policy.parameters_to_vector()

    callback = RegretCallback(every=100, episodes=50)
    model, watched = weights(callback)
    assert np.array_equal(watched, weights(None)[1])
    assert [row["steps"] for row in callback.history] == [0, 100, 192]
    assert callback.history[-1]["regret"] == ofi_baselines.grade(model, make(**COARSE), 50).regret


def test_a_model_under_other_parameters_runs_with_a_warning():
    model = PPO("MlpPolicy", make(**COARSE), seed=0)
    with pytest.warns(UserWarning, match="Transferred"):
        assert evaluate(model, make(kappa=50, **COARSE), 3).mean > 0
