import dataclasses
import json
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import ofi_gym
from helpers import Z, assert_mean

CHOICES = ("normal", "first uniform", "second uniform")


class Clock(NamedTuple):
    left: float


@dataclasses.dataclass(frozen=True)
class Lottery(ofi_gym.BaseProblem):
    """The cost of a step is the shock that was chosen."""

    rounds: int = 4
    n_uniforms = 2

    def scales(self):
        return ofi_gym.Scales([ofi_gym.Column("left")], steps=self.rounds, choices=CHOICES)

    def start(self, key):
        return Clock(1.0 * self.rounds)

    def step(self, state, choice, shocks):
        cost = (choice == 0) * shocks[0] + (choice == 1) * shocks[1] + (choice == 2) * shocks[2]
        return ofi_gym.Step(Clock(state.left - 1), cost, state.left <= 1)


class CompiledLottery(Lottery):
    state_type = Clock


ofi_gym.register_problem("Lottery-v0", Lottery)
ofi_gym.register_problem("CompiledLottery-v0", CompiledLottery)


def costs_of(choice, env_id="CompiledLottery-v0", lanes=5000, **keywords):
    envs = gym.make_vec(env_id, lanes, **keywords)
    envs.reset(seed=3)
    return -np.array([envs.step(np.full(lanes, choice))[1] for _ in range(4)])


def test_uniform_shocks_are_uniform_and_independent():
    normal, first, second = map(costs_of, range(3))
    least = 2 * stats.norm.sf(Z)
    assert stats.kstest(normal.ravel(), "norm").pvalue > least
    for draws in (first, second):
        assert stats.kstest(draws.ravel(), "uniform").pvalue > least
        assert_mean(((draws - 0.5) * normal).ravel(), 0)
        assert_mean((draws[0] - 0.5) * (draws[1] - 0.5), 0)
    assert_mean(((first - 0.5) * (second - 0.5)).ravel(), 0)


@pytest.mark.parametrize("choice", range(3))
def test_every_path_takes_the_same_choice_on_the_same_shocks(choice):
    expected = costs_of(choice, lanes=300)
    assert (costs_of(choice, "Lottery-v0", 300) == expected).all()
    assert (costs_of(choice, "Lottery-v0", 300, normalize=False) == expected).all()
    env = gym.make("CompiledLottery-v0")
    env.reset(seed=3)
    assert [-env.step(choice)[1] for _ in range(4)] == expected[:, 0].tolist()


def test_choices_are_evaluated_and_recorded():
    env = gym.make("Lottery-v0")
    codec = ofi_gym.codec_of(env)
    assert env.action_space == gym.spaces.Discrete(3) and codec.choices == CHOICES
    assert_mean(ofi_gym.evaluate(lambda seen: np.ones(len(seen), int), env, 4000).costs, 2)
    again = ofi_gym.Codec.from_record(json.loads(json.dumps(codec.to_record())))
    assert again.choices == CHOICES and again.matches(codec)
    env.reset(seed=0)
    for action in (3, -1, 0.5):
        with pytest.raises(ValueError, match="Discrete"):
            env.unwrapped.step(action)


def test_a_policy_of_rates_is_not_transferred_to_choices():
    with pytest.raises(ValueError, match="actions are rates, and this environment's are normal, first"):
        ofi_gym.Transferred(lambda seen: seen[:, :1], gym.make("OFIExecution-v0"), gym.make("Lottery-v0"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"choices": ("only",)}, "two or more"),
        ({"choices": "ab"}, "two or more"),
        ({"choices": ("same", "same")}, "different"),
        ({"max_rate": 2.0}, "no rates"),
        ({"forced_rate": 0.5}, "number of one"),
        ({"choices": None}, "min_rate < typical_rate"),
    ],
)
def test_bad_choices_are_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        ofi_gym.Codec(Lottery(), scales=dataclasses.replace(Lottery().scales(), **changes))
