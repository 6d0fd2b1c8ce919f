import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Discrete
from sb3_contrib.ppo_recurrent import MlpLstmPolicy

from ofi_agents import ExecutionVecEnv, export, load, onnx_export, train
from ofi_agents.history import History
from ofi_agents.learners.sb3_env import WithHistory
from ofi_agents.parabola import ParabolaPolicy
from ofi_agents.recurrent import WholeSequencePolicy
from ofi_gym import Codec

TINY = {"steps": 1024, "n_envs": 16}
ON_POLICY = TINY | {"batch_size": 256, "learning_rate": 0.02}
OFF_POLICY = TINY | {"learning_starts": 256, "buffer_size": 1024, "batch_size": 32, "train_freq": 8}
MAIN, GRID = "OFIExecution-v0", "OFIExecutionDiscrete-v0"
CASES = {
    "plain": ("a2c", MAIN, TINY | {"activation": "elu"}),
    "history": ("td3", MAIN, OFF_POLICY | {"history": 3, "activation": "relu"}),
    "one step": ("sac", MAIN, OFF_POLICY | {"history": 1, "use_sde": True}),
    "grid": ("dqn", GRID, OFF_POLICY),
    "own grid": ("dqn", MAIN, OFF_POLICY | {"history": 2, "learning_rate": 0.3}),
    "own grid, value by value": ("dqn", MAIN, OFF_POLICY | {"parabola": False, "n_rates": 5}),
    "grid with history": ("ppo", GRID, ON_POLICY | {"history": 2}),
    "waves with history": ("ppo", MAIN, ON_POLICY | {"history": 2, "waves": 6, "frequencies": [3, 1]}),
    "lstm": ("recurrent-ppo", MAIN, ON_POLICY),
    "two lstms with history": ("recurrent-ppo", MAIN, ON_POLICY | {"history": 2, "n_lstm_layers": 2}),
}
LANES, STEPS = 5, 80


@pytest.fixture(scope="module", params=CASES)
def run(request, tmp_path_factory):
    algo, env, hyperparameters = CASES[request.param]
    return train(algo, tmp_path_factory.mktemp("run"), env, hyperparameters=hyperparameters)


def decisions(run):
    """(input as in training, observation, episode_start, action) at each step, across the ends of episodes."""
    history = dataclasses.replace(run.network.history, choices=0) if run.network.on_grid else run.network.history
    envs = WithHistory(ExecutionVecEnv(run.settings.env, LANES, seed=1), history)
    inputs, state, starting, ended = envs.reset(), None, np.ones(LANES, bool), 0
    for _ in range(STEPS):
        observations = inputs[:, : run.network.history.observations]
        actions, state = run.predict(observations, state, starting)
        yield inputs, observations, starting, actions
        inputs, _, starting, _ = envs.step(actions)
        ended += starting.sum()
    assert ended


def test_plain_weights_remember_like_the_trained_model(run):
    state = None
    for inputs, _, starting, actions in decisions(run):
        expected, state = run.model.predict(inputs, state, starting, deterministic=True)
        if run.network.on_grid:
            expected = 2 * expected[:, None] / (run.model.action_space.n - 1) - 1
        assert actions == pytest.approx(expected, abs=1e-5)


def test_the_exported_file_acts_like_the_run(run, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    metadata = export(run, tmp_path / "policy.onnx")
    pytest.importorskip("onnx").checker.check_model(tmp_path / "policy.onnx", full_check=True)
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    assert json.loads(session.get_modelmeta().custom_metadata_map["ofi_gym"]) == metadata
    state = [np.zeros((LANES, metadata["state_size"]), np.float32)] if metadata["state_size"] else []
    for _, observations, starting, actions in decisions(run):
        given = {"observation": observations} | ({"state": state[0] * ~starting[:, None]} if state else {})
        exported, *state = session.run(None, given)
        assert exported.dtype == actions.dtype and exported == pytest.approx(actions, abs=1e-5)


def test_one_observation_acts_like_a_batch_of_one(run):
    observation, _ = run.make_env().reset(seed=0)
    one, batch = run.predict(observation), run.predict(observation[None])
    assert one[0] in run.codec.action_space
    assert np.array_equal(run.predict(observation, one[1], False)[0], run.predict(observation[None], batch[1])[0][0])
    if run.network.state_size:
        with pytest.raises(ValueError, match="what predict last returned"):
            run.predict(np.stack([observation] * 2), one[1])


def test_in_float64_the_size_of_the_batch_changes_no_bit(run):
    precise, observations = run.in_float64(), np.random.default_rng(0).normal(size=(100, 2))
    together = precise.predict(observations, precise.predict(observations)[1])[0]
    assert np.array_equal(together, [precise.predict(each, precise.predict(each)[1])[0] for each in observations])
    assert together == pytest.approx(run.predict(observations, run.predict(observations)[1])[0], abs=1e-5)


def test_the_parabolas_best_point_is_the_one_that_it_picks():
    torch.manual_seed(0)
    policy = ParabolaPolicy(Box(-9, 9, (2,)), Discrete(9), lambda _: 0.0, net_arch=[])
    observations = 3 * torch.randn(200, 2)
    assert policy(observations).equal(policy.q_net(observations).argmax(dim=1))
    assert len(policy(observations).unique()) == 9


def test_whole_sequences_give_what_sb3_contribs_steps_give():
    torch.manual_seed(0)
    states, starts = (torch.randn(1, 3, 4), torch.randn(1, 3, 4)), torch.zeros(3, 5)
    starts[1, 0] = 1
    given = (torch.randn(15, 2), states, starts.ravel(), torch.nn.LSTM(2, 4))
    torch.testing.assert_close(WholeSequencePolicy._process_sequence(*given), MlpLstmPolicy._process_sequence(*given))


def test_the_past_is_the_latest_steps_first():
    history = History(2, 1, 1, choices=5)
    past = history.empty(1)
    for observation, action in ((10.0, 0), (20.0, 4), (30.0, 1)):
        past = history.after(past, np.array([[observation]]), np.array([action]))
    assert history.inputs(np.array([[40.0]]), past).tolist() == [[40, 30, -0.5, 20, 1]]


def test_the_metadata_is_enough_to_scale(tmp_path):
    pytest.importorskip("onnx")
    run = train("paired", tmp_path / "run", "OFIRandomized-v0", hyperparameters=TINY)
    metadata = export(run, tmp_path / "policy.onnx")
    seen = {name: np.array(values) for name, values in metadata["observation"].items()}
    values = np.geomspace(0.05, 2, len(seen["names"]))
    scaled = (np.where(seen["log"], np.log(values), values) - seen["offset"]) * seen["gain"]
    expected = run.codec.observation(**dict(zip(seen["names"], values, strict=True)))
    assert scaled.clip(seen["low"], seen["high"]) == pytest.approx(expected, abs=1e-6)
    (low,), (typical,), (high,) = (metadata["action"][f"{name}_rate"] for name in ("min", "typical", "max"))
    action, bend = np.linspace(-1, 1, 7), 1 - 2 * (typical - low) / (high - low)
    assert low + (typical - low) * (1 + action) / (1 - bend * action) == pytest.approx(run.codec.rate(action))
    assert metadata["action"]["kind"] == "bent" and Codec.from_record(metadata["spaces"]).matches(run.codec)


def test_the_export_command(cli, tmp_path, monkeypatch):
    pytest.importorskip("onnx")
    assert cli("export", "pretrained-ppo", "--out", "a.onnx", "--json").json["env"] == MAIN
    assert "--overwrite" in cli("export", "pretrained-ppo", "--out", "a.onnx").err
    assert "not a run folder" in cli("export", tmp_path).err
    mine = train("paired", tmp_path / "run", hyperparameters=TINY).folder
    assert "part of the run" in cli("export", mine, "--out", mine / "policy.npz", "--overwrite").err
    assert load(mine).shared_noise
    monkeypatch.setattr(onnx_export, "find_spec", lambda name: None)
    assert "ofi-gym[export]" in cli("export", "pretrained-ppo").err


def test_paired_trains_and_exports_without_torch(tmp_path):
    pytest.importorskip("onnx")
    script = f"""
import sys
sys.modules.update(torch=None, stable_baselines3=None, tensorboard=None)
import ofi_agents, ofi_gym
run = ofi_agents.train("paired", "run", hyperparameters={TINY | {"history": 2}})
ofi_gym.evaluate(run, run.make_env(), 10)
ofi_agents.export("run", "policy.onnx")
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "policy.onnx").exists()
