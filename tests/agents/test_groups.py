"""PPO on groups of lanes that share their noise."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pytest
import torch

import ofi_agents
import ofi_gym
from ofi_agents.groups import GroupBuffer
from ofi_agents.training import prepare

LOUD = "LoudMarket-v0"
HINTS = np.array([[-1], [0], [1]], np.float32)
SMALL = {"steps": 8192, "n_envs": 64, "batch_size": 100, "net_arch": [16], "learning_rate": 0.03}
SMALL |= {"gae_lambda": 1.0, "ent_coef": 0.3}


class State(NamedTuple):
    hint: Any
    step: Any


@dataclass(frozen=True)
class LoudMarket(ofi_gym.BaseProblem):
    """A wrong choice costs 1, and the noise 1,000. Some episodes end early, so that lanes fall out of step."""

    def scales(self):
        return ofi_gym.Scales([ofi_gym.Column("hint", offset=1)], steps=4, choices=("left", "middle", "right"))

    def start(self, key):
        return State(np.zeros(len(key)), np.zeros(len(key)))

    def observe(self, state):
        return (state.hint,)

    def step(self, state, choice, shocks):
        noise = 1000 * shocks[0] * (state.step < 3)
        cost = 1.0 * (choice != (state.hint + 2) % 3) * (state.step < 3) + noise
        done = (state.step == 3) | ((state.step == 2) & (choice == 0))
        return ofi_gym.Step(State((state.hint + 1) % 3, state.step + 1), cost, done)


ofi_gym.register_problem(LOUD, LoudMarket)


def filled(rewards, starts):
    """A buffer of groups of three, with a critic that says 0. An observation names its step and lane."""
    steps, lanes = np.shape(rewards)
    spaces = gym.spaces.Box(0, 9, (2,)), gym.spaces.Discrete(3)
    buffer, zeros = GroupBuffer(steps, *spaces, gamma=1, n_envs=lanes, group=3), torch.zeros(lanes)
    for step in range(steps):
        seen = np.column_stack([np.full(lanes, step), np.arange(lanes)])
        buffer.add(seen, np.zeros(lanes), np.array(rewards[step]), np.array(starts[step]), zeros, zeros)
    buffer.compute_returns_and_advantage(zeros, np.ones(lanes, bool))
    return buffer


def test_an_advantage_is_less_the_mean_of_the_groups_other_first_episodes():
    # The lanes 2, 4 and 5 end after one step, and begin episodes that must count for nothing.
    buffer = filled([[1, 2, 6, 10, 20, 30], [4, 8, 99, 5, 99, 99]], [[1] * 6, [0, 0, 1, 0, 1, 1]])
    batches = list(buffer.get(4))
    assert [len(each.returns) for each in batches] == [3, 3, 3]
    found = {
        tuple(seen.tolist()): (advantage.item(), total.item())
        for each in batches
        for seen, advantage, total in zip(each.observations, each.advantages, each.returns, strict=True)
    }
    assert found == {
        (0, 0): (5 - 8, 5),
        (0, 1): (10 - 5.5, 10),
        (0, 2): (6 - 7.5, 6),
        (0, 3): (15 - 25, 15),
        (0, 4): (20 - 22.5, 20),
        (0, 5): (30 - 17.5, 30),
        (1, 0): (4 - 8, 4),
        (1, 1): (8 - 4, 8),
        (1, 3): (0, 5),
    }


@pytest.mark.filterwarnings("error")
def test_it_learns_what_the_noise_hides_from_plain_ppo_and_is_labelled(tmp_path):
    grouped, plain = (
        ofi_agents.train("ppo", tmp_path / name, LOUD, hyperparameters=SMALL | own)
        for name, own in (("grouped", {"shared_noise": 8}), ("plain", {"n_steps": 25}))
    )
    for policy in (grouped, grouped.model):
        assert policy.predict(HINTS, deterministic=True)[0].tolist() == [2, 0, 1]
    assert plain.predict(HINTS)[0].tolist() != [2, 0, 1]
    assert (grouped.label, plain.label) == ("model-free, needs shared noise", "model-free")


@pytest.mark.parametrize(
    ("algo", "given", "message"),
    [
        ("a2c", {"shared_noise": 2}, "shared_noise is for ppo, not a2c"),
        ("ppo", {"shared_noise": 3}, "must divide n_envs, which is 1024"),
        ("ppo", {"shared_noise": 0}, "shared_noise must"),
        ("ppo", {"shared_noise": 2, "n_envs": 2**17, "n_steps": 1}, "n_envs can be at most"),
    ],
)
def test_settings_that_cannot_work_are_refused(algo, given, message):
    with pytest.raises(ValueError, match=message):
        prepare(algo, "OFIFixedHorizon-v0", {"dt": 0.001}, given, 0)


def test_n_steps_is_said_to_have_no_effect():
    with pytest.warns(UserWarning, match="n_steps has no effect"):
        prepare("ppo", LOUD, {}, {"shared_noise": 2, "n_steps": 8}, 0)


@pytest.mark.parametrize(
    ("step", "given", "group"),
    [(1, {}, 16), (1, {"n_envs": 100}, 4), (1, {"n_envs": 7}, 1), (1, {"shared_noise": 2}, 2), (0.001, {}, 1)],
)
def test_the_preset_for_long_orders_takes_any_lanes_and_any_length(step, given, group):
    keywords = {"data": ofi_gym.synthetic_quotes(2, minutes=5), "order_seconds": 180, "order_every": 60}
    learner = prepare("ppo", "OFIQuotes-v1", keywords | {"step_seconds": step}, given, 0)
    assert (learner.values["shared_noise"], learner.shared_noise) == (group, group > 1)
