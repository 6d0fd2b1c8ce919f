"""A user's own problem with choices and uniform shocks, whose optimum is known."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import gymnasium as gym
import numpy as np
import pytest

import ofi_baselines
import ofi_bench
import ofi_gym
from helpers import assert_mean
from ofi_gym import Column, Scales, Step
from ofi_gym.testing import check_problem


class Offer(NamedTuple):
    price: np.ndarray
    left: np.ndarray


@dataclass(frozen=True)
class Offers(ofi_gym.BaseProblem):
    """Accept a price from 1 to 6, or see the next. The last must be accepted. Selling adds noise with no mean."""

    rounds: int = 3
    n_uniforms: ClassVar = 1

    def scales(self):
        columns = [Column("price", 3.5, 1.7, 1, 6), Column("left", 0.1, 0.7, 0, self.rounds)]
        return Scales(columns, steps=self.rounds, choices=("accept", "<b>refuse"))

    def start(self, key):
        return Offer(1 + np.floor(6 * ofi_gym.uniform(key)), self.rounds)

    def step(self, state, choice, shocks):
        assert np.isin(choice, (0, 1)).all() and ((shocks[1] >= 0) & (shocks[1] < 1)).all()
        sold = (choice == 0) | (state.left == 1)
        return Step(Offer(1 + np.floor(6 * shocks[1]), state.left - 1), sold * (0.1 * shocks[0] - state.price), sold)

    def worth_of_refusing(self, state):
        worth = [0.0, 0.0]
        for _ in range(self.rounds - 1):
            worth.append(np.maximum(np.arange(1, 7), worth[-1]).mean())
        return np.take(worth, state.left.astype(int))

    def value(self, state):
        return -np.maximum(state.price, self.worth_of_refusing(state))

    def slices(self, scales):
        return {"price": np.arange(1, 7), "left": np.arange(1, self.rounds + 1)}


class Told(Offers):
    def best_rate(self, state):
        return state.price < self.worth_of_refusing(state)


class WrongValue(Offers):
    def worth_of_refusing(self, state):
        return 1.1 * super().worth_of_refusing(state)


class Impatient(Offers):
    """Its value is right for its policy, which is not the best."""

    def value(self, state):
        return -state.price

    def best_rate(self, state):
        return 0


class NoSuchChoice(Offers):
    def best_rate(self, state):
        return 2


class Unsolved(Offers):
    value = None


for problem in (Offers, Told, WrongValue, Impatient, NoSuchChoice, Unsolved):
    ofi_gym.register_problem(f"Test/{problem.__name__}-v0", problem)


@pytest.mark.parametrize("name", ["Offers", "Told", "Unsolved"])
def test_conformance(name):
    check_problem(f"Test/{name}-v0", episodes=1000)


@pytest.mark.parametrize(
    ("name", "error", "message"),
    [
        ("WrongValue", AssertionError, "value differs"),
        ("Impatient", AssertionError, "Another choice is better"),
        ("NoSuchChoice", ValueError, "number of a choice, 0 to 1, not 2"),
    ],
)
def test_faults_are_named(name, error, message):
    with pytest.raises(error, match=message):
        check_problem(f"Test/{name}-v0", episodes=1000)


@pytest.mark.parametrize("name", ["Offers", "Told"])
def test_dp_and_regret_follow_from_the_value(name):
    env = gym.make(f"Test/{name}-v0")
    observations = ofi_gym.codec_of(env).observation(price=np.tile(np.arange(1, 7), 2), left=np.repeat([3, 2], 6))
    assert ofi_baselines.make("dp", env).predict(observations)[0].tolist() == [1, 1, 1, 1, 0, 0, 1, 1, 1, 0, 0, 0]
    # Three throws of a die are worth 14/3 to one who may stop at any. The first is worth 7/2, and so is the last.
    for choice, chosen in enumerate(("accept", "<b>refuse")):
        grade = ofi_baselines.grade(lambda seen, choice=choice: np.full(len(seen), choice), env, 5000)
        assert_mean(grade.regrets, 14 / 3 - 7 / 2)
        assert grade.map.by_choice[chosen].sum() == pytest.approx(grade.regret)


@pytest.mark.parametrize("name", ["Told", "Unsolved"])
def test_the_report(name, tmp_path):
    result = ofi_bench.benchmark({"patient": lambda seen: np.ones(len(seen), int)}, f"Test/{name}-v0", episodes=200)
    page = ofi_bench.save(result, tmp_path)[-1].read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == 4 and "<b>refuse" not in page
    assert ("100% by choosing &lt;b&gt;refuse." in page) == (name == "Told")
