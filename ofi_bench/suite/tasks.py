"""The suite's problems and budgets. Any change to them is a new `VERSION`: results of two are never compared."""

from typing import Any, NamedTuple

from ofi_gym.engine.problem.registry import resolve

VERSION = 2
EVALUATION_SEED = 3_141_592_653  # far from the seeds of training and tuning


class Task(NamedTuple):
    name: str
    ability: str
    keywords: dict[str, Any]
    env: str | None = None

    def resolved(self) -> tuple[str, dict[str, Any]]:
        return resolve(self.env, **self.keywords)


TASKS = (
    Task("paper", "base case", {"scenario": "paper"}),
    Task("pause", "pausing", {"scenario": "pause"}),
    Task("deadline", "deadline", {"scenario": "deadline"}),
    Task("coarse", "coarse steps", {"scenario": "paper", "dt": 1.0}),
    Task("randomized", "generalising", {}, "OFIRandomized-v0"),
    Task("hidden-flow", "memory", {"scenario": "hidden-flow"}),
    Task("hidden-footprint", "memory", {"scenario": "hidden-footprint"}),
    Task("resilient", "delayed cost", {"scenario": "resilient"}),
    Task("portfolio", "dimension", {"scenario": "portfolio"}),
    Task("portfolio-16", "dimension", {"scenario": "portfolio-16"}),
)
ABILITIES = tuple(dict.fromkeys(task.ability for task in TASKS))

# Steps of a run, chosen so that each algorithm takes about the same time. Any other, and a user's, gets ppo's.
STEPS = {
    "a2c": 3_000_000,
    "backprop": 8_000_000,
    "dqn": 3_000_000,
    "paired": 20_000_000,
    "ppo": 6_000_000,
    "recurrent-ppo": 600_000,
    "sac": 1_200_000,
    "td3": 1_800_000,
}


class Form(NamedTuple):
    name: str
    share_of_steps: float
    seeds: int
    episodes: int
    points: int

    def steps(self, algorithm: str) -> int:
        return round(self.share_of_steps * STEPS.get(algorithm, STEPS["ppo"]))


FULL, QUICK = Form("full", 1.0, 3, 10_000, 8), Form("quick", 0.1, 2, 2000, 4)
