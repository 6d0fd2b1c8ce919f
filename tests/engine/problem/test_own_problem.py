"""Problems from outside the project: the manual's example, and one with vectors, hidden state and drawn starts."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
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

PAGE = Path(__file__).parents[3] / "docs" / "your-own-problem.md"


class Pair(NamedTuple):
    held: np.ndarray
    left: np.ndarray


@dataclass(frozen=True)
class Tracking(ofi_gym.BaseProblem):
    """Steer two positions to zero against noise. The value is quadratic: P·|held|² plus a constant."""

    steps: int = 3
    noise: float = 0.3

    cost_parts: ClassVar = ("effort_cost", "distance_cost")
    n_shocks: ClassVar = 2

    def scales(self):
        columns = [Column("held", size=2, low=-50, high=50), Column("left", high=self.steps, low=0)]
        return Scales(columns, (-4.0, -4.0), (0.0, 0.0), (4.0, 4.0), self.steps)

    def start(self, key):
        return Pair(np.column_stack([ofi_gym.uniform(key, 0), ofi_gym.normal(key, 1)]), self.steps)

    def step(self, state, rate, shocks):
        held = state.held - rate + self.noise * shocks.T
        return Step(Pair(held, state.left - 1), ((rate**2).sum(axis=1), (held**2).sum(axis=1)), state.left == 1)

    def value(self, state):
        weights, constants = [0.0], [0.0]
        for _ in range(self.steps):
            constants.append(constants[-1] + 2 * self.noise**2 * (1 + weights[-1]))
            weights.append((1 + weights[-1]) / (2 + weights[-1]))
        left = state.left.round().astype(int)
        return np.take(weights, left) * (state.held**2).sum(axis=1) + np.take(constants, left)


class Walk(NamedTuple):
    seen: float
    secret: float


@dataclass(frozen=True)
class Endless(ofi_gym.BaseProblem):
    """It never ends by itself, hides a field, and takes two actions and three shocks."""

    def scales(self):
        return Scales([Column("seen")], (0.0, -1.0), (1.0, 0.0), (5.0, 1.0), steps=4)

    n_shocks: ClassVar = 3

    def start(self, key):
        return Walk(ofi_gym.uniform(key), ofi_gym.normal(key, 1))

    def step(self, state, rate, shocks):
        return Step(Walk(state.seen + shocks[0] * shocks[2], state.secret), state.secret + shocks[1], False)

    def observe(self, state):
        return (state.seen,)


@dataclass(frozen=True)
class CompiledEndless(Endless):
    state_type = Walk


@dataclass(frozen=True)
class Faulty(Tracking):
    fault: str = ""

    def step(self, state, rate, shocks):
        step = super().step(state, rate, shocks)
        effort, distance = step.cost
        faults = {
            "own noise": lambda: (effort, distance + np.random.default_rng().random(len(effort))),
            "mixes lanes": lambda: (effort, distance.mean()),
            "wrong value": lambda: (effort, 1.5 * distance),
            "nan": lambda: (effort, distance * np.nan),
            "one part": lambda: effort,
            "shape": lambda: (effort, rate),
        }
        return step._replace(cost=faults[self.fault]())


for problem in (Tracking, Endless, CompiledEndless, Faulty):
    ofi_gym.register_problem(f"Test/{problem.__name__}-v0", problem)


@pytest.mark.parametrize("name", ["Tracking", "Endless", "CompiledEndless"])
def test_conformance(name):
    check_problem(f"Test/{name}-v0", episodes=300)


def test_compiling_changes_no_number():
    plain, compiled = (
        ofi_gym.evaluate(lambda o: np.hstack([o, o]), gym.make(f"Test/{name}-v0"), 700)
        for name in ("Endless", "CompiledEndless")
    )
    assert np.array_equal(plain.costs, compiled.costs) and plain.unfinished.all() and compiled.unfinished.all()
    assert_mean(plain.costs**2, 4**2 + 4)


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ("own noise", AssertionError, "etermin|same"),
        ("mixes lanes", AssertionError, "lanes are not apart"),
        ("wrong value", AssertionError, "value differs"),
        ("nan", ValueError, "not a finite number"),
        ("one part", ValueError, "cost_parts"),
        ("shape", ValueError, "for each lane"),
    ],
)
def test_faults_are_named(fault, error, message):
    with pytest.raises(error, match=message):
        check_problem("Test/Faulty-v0", episodes=600, fault=fault)


def test_regret_and_score_follow_from_the_value():
    env = gym.make("Test/Tracking-v0", normalize=False)
    result = ofi_baselines.grade(lambda o: 0.3 * o[:, :2], env, 20_000)
    assert_mean(result.evaluation.costs - result.optima - result.regrets, 0)
    idle = ofi_baselines.grade(ofi_baselines.make("vwap", env), env, 20_000)
    assert idle.score == pytest.approx(0, abs=1e-12)
    assert result.score == pytest.approx(1 - result.regret / idle.regret)
    assert result.evaluation.parts["effort_cost"].mean() > 0 and np.isnan(result.evaluation.impact_costs).all()


def test_with_no_value_there_is_a_report_but_no_grade(tmp_path):
    with pytest.raises(ofi_baselines.NoSolution, match="no value method"):
        ofi_baselines.grade(np.tanh, gym.make("Test/Endless-v0"))
    result = ofi_bench.benchmark([], "Test/Endless-v0", episodes=50)
    assert (result.reference.name, result.has_regret) == ("vwap", False)
    assert "no value method" in ofi_bench.save(result, tmp_path)[-1].read_text(encoding="utf-8")


def test_what_is_no_problem_is_refused():
    with pytest.raises(ValueError, match="BaseProblem"):
        ofi_gym.register_problem("Test/Nothing-v0", dict)
    with pytest.raises(ValueError, match="has no start"):
        ofi_gym.register_problem("Test/Nothing-v0", dataclass(type("Empty", (ofi_gym.BaseProblem,), {})))


@pytest.mark.slow
def test_the_manuals_example_from_the_command_line(tmp_path):
    example = PAGE.read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]
    assert len(example.splitlines()) < 80
    (tmp_path / "my_problem.py").write_text(example, encoding="utf-8")

    def run(command):
        arguments = [Path(sys.executable).with_name("ofi-gym"), *command.split(), "--json"]
        return json.loads(subprocess.run(arguments, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout)

    run("train --env my_problem:BertsimasLo-v0 --steps 4096 --hp n_envs=64 --out run")
    document = run("benchmark run --episodes 200 --out report")
    scores = {score["name"]: score for score in document["scores"]}
    assert document["optimum"] == pytest.approx(-9780) and scores["dp"]["score"] == pytest.approx(1, abs=1e-6)
    # Four sales of 25 in place of five of 20 add 500 to the sum of squares, at 0.05 − 0.03/2 each.
    assert scores["vwap"]["regret"] == pytest.approx(17.5) and scores["run"]["regret"] > 0
    assert (tmp_path / "report" / "report.html").exists()
