"""The learners on a user's problem: a vector of actions, and costs that are zero at first and negative at best."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytest

import ofi_gym
from ofi_agents import ExecutionVecEnv, export, train
from ofi_agents.learners.sb3_env import episode_size
from ofi_gym.engine.simulating.noise import uniform

AIM = "Aim-v0"
TARGETS = np.random.default_rng(0).uniform(-0.5, 0.5, (50, 2)).astype(np.float32)
OFF_POLICY = {"learning_starts": 256, "buffer_size": 1024, "batch_size": 32, "train_freq": 8}


class State(NamedTuple):
    target: Any
    step: Any


@dataclass(frozen=True)
class Aim(ofi_gym.BaseProblem):
    """The best rates are the two targets."""

    unit: float = 1.0
    fee: float = 0.0

    def scales(self):
        return ofi_gym.Scales([ofi_gym.Column("target", size=2)], (-1, -1), (0, 0), (1, 1), steps=3)

    def start(self, key):
        return State(np.column_stack([uniform(key, 0), uniform(key, 1)]) - 0.5, np.zeros(len(key)))

    def observe(self, state):
        return (state.target,)

    def step(self, state, rate, shocks):
        cost = self.unit * (rate * (rate - 2 * state.target)).sum(axis=1) + self.fee
        return ofi_gym.Step(state._replace(step=state.step + 1), cost, state.step == 2)


ofi_gym.register_problem(AIM, Aim)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-9, 1e6])
@pytest.mark.parametrize(
    ("algo", "hyperparameters"),
    [
        ("paired", {"steps": 40_000}),
        ("paired", {"steps": 40_000, "experts": 1, "squash": True}),
        ("ppo", {"steps": 25_000, "n_steps": 6, "batch_size": 256, "episode_cost": 0.01}),
    ],
)
def test_the_unit_and_the_sign_of_costs_do_not_matter(algo, hyperparameters, unit, tmp_path):
    run = train(algo, tmp_path, AIM, hyperparameters=hyperparameters | {"n_envs": 128}, unit=unit)
    assert np.mean((run.predict(TARGETS)[0] - TARGETS) ** 2) < 0.1 * np.mean(TARGETS**2)


@pytest.mark.parametrize(("unit", "fee", "size"), [(1.0, -2.0, 6.0), (1.0, 2.0, 6.0), (0.0, 0.0, 1.0)])
def test_the_size_of_an_episode(unit, fee, size):
    assert episode_size(ExecutionVecEnv(AIM, 100, unit=unit, fee=fee), 0) == pytest.approx(size)


@pytest.mark.parametrize("algo", ["ppo", "a2c", "sac", "td3", "recurrent-ppo", "paired"])
def test_a_vector_of_actions_with_a_history(algo, tmp_path):
    small = {"steps": 512, "n_envs": 16, "history": 2} | ({"experts": 2, "squash": True} if algo == "paired" else {})
    small |= OFF_POLICY if algo in ("sac", "td3") else {"batch_size": 256} if "ppo" in algo else {}
    run = train(algo, tmp_path / "run", AIM, hyperparameters=small)
    actions, state = run.predict(TARGETS)
    assert run.in_float64().predict(TARGETS)[0] == pytest.approx(actions, abs=1e-5)
    assert np.array_equal(state, np.hstack([TARGETS, actions, np.zeros((50, 4))])) == (algo != "recurrent-ppo")
    if algo != "paired":
        inputs = np.hstack([TARGETS, np.zeros((50, 8), np.float32)])
        assert actions == pytest.approx(run.model.predict(inputs, deterministic=True)[0], abs=1e-5)
    if algo in ("sac", "td3"):
        assert run.model.action_noise().shape == (16, 2)
    onnxruntime = pytest.importorskip("onnxruntime")
    export(run, tmp_path / "policy.onnx")
    exported = onnxruntime.InferenceSession(tmp_path / "policy.onnx").run(
        None, {"observation": TARGETS, "state": state}
    )
    for got, expected in zip(exported, run.predict(TARGETS, state), strict=True):
        assert got == pytest.approx(expected, abs=1e-5)
