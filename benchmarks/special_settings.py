"""Which of a preset's settings for single ids earn their place.

    python benchmarks/special_settings.py PRESET [--tables] [TABLE ...]

Each setting is left out in turn, or with --tables each whole table. It stays out if the mean of three seeds is then
within the spread of the preset's own seeds, on every problem of its table. Later trials go on without it, so that the
settings which go are shown to be needless together. Results are kept in runs/special-settings and used again.
"""

import copy
import dataclasses
import functools
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import ofi_baselines
import ofi_gym
from ofi_agents import settings, training
from ofi_bench.suite.versions import digest
from ofi_gym import files

OUT = Path("runs/special-settings")
SEEDS, EVALUATION_SEED, EPISODES = (200, 201, 202), 6000, 4000  # none of these is the leaderboard's
# The problems that a table reaches. One that builds on another comes before it.
TABLES = {
    "OFIRandomized-v0": ("OFIRandomized-v0",),
    "OFIParticipation-v0": ("OFIParticipation-v0",),
    "OFIHiddenFlow-v0": ("hidden-flow", "hidden-footprint"),
    "OFIResilient-v0": ("resilient",),
    "OFIPortfolio-v0.from_actions.40": ("portfolio-64",),
    "OFIPortfolio-v0.from_actions.12": ("portfolio-16", "portfolio-64"),
    "OFIPortfolio-v0": ("portfolio", "portfolio-16", "portfolio-64"),
    "OFIOrders-v0": ("OFIOrders-v0",),
}

Document = dict[str, Any]


@functools.cache
def prepared(preset: str, problem: str) -> tuple[settings.Settings, ofi_gym.Codec]:
    env, keywords = (problem, {}) if problem.startswith("OFI") else (None, {"scenario": problem})
    learner = training.prepare(preset, env, keywords, {}, 0)
    return learner.settings, learner.codec


def measured(own: settings.Settings, codec: ofi_gym.Codec) -> float:
    """The score, or on recorded data minus the mean cost of the held-out days."""
    env = gym.make(own.env, **own.keywords | codec.problem.held_out)
    with tempfile.TemporaryDirectory() as folder:
        run = training.train_into(own, Path(folder))
    if codec.problem.held_out:
        return -float(ofi_gym.evaluate(run, env, EPISODES, seed=EVALUATION_SEED).costs.mean())
    return ofi_baselines.grade(run, env, EPISODES, seed=EVALUATION_SEED).score


def scores(preset: str, document: Document, problem: str) -> np.ndarray:
    usual, codec = prepared(preset, problem)
    own = dataclasses.replace(usual, hyperparameters=settings.hyperparameters_for(document, usual.env, codec))
    path = OUT / f"{problem}-{digest([own.algorithm, sorted(own.hyperparameters.items())])}.json"
    if not path.exists():
        found = [measured(dataclasses.replace(own, seed=seed), codec) for seed in SEEDS]
        files.write_text(path, json.dumps(found))
    return np.array(json.loads(files.read_text(path)))


def table_in(document: Document, name: str) -> Document:
    return functools.reduce(lambda table, key: table.get(key, {}), name.split("."), document["by_env"])


def without(document: Document, table: str, names: list[str]) -> Document:
    changed = copy.deepcopy(document)
    for name in names:
        del table_in(changed, table)[name]
    return changed


def reason_to_stay(preset: str, candidate: Document, table: str, names: list[str]) -> str:
    """What the preset gains over the candidate, or nothing if that is within the spread between its seeds."""
    whole = settings.read_preset(preset)
    for problem in TABLES[table]:
        usual, codec = prepared(preset, problem)
        steps = settings.hyperparameters_for(candidate, usual.env, codec)["steps"]
        if names == ["steps"] and steps > usual.hyperparameters["steps"]:
            return f"it shortens the runs of {problem}"
        own = scores(preset, whole, problem)
        try:
            gain = own.mean() - scores(preset, candidate, problem).mean()
        except ValueError as error:
            return f"the others need it: {error}"
        if not gain <= np.ptp(own):
            return f"{problem} is at {own.mean():.3f}, and {gain:.3f} lower without it. The spread is {np.ptp(own):.3f}"
    return ""


def main(preset: str, *words: str) -> None:
    document = settings.read_preset(preset)
    for table in [word for word in words if word != "--tables"] or TABLES:
        own = [name for name in table_in(document, table) if not name.startswith("from_")]
        for names in filter(None, [own] if "--tables" in words else [[name] for name in own]):
            candidate = without(document, table, names)
            reason = reason_to_stay(preset, candidate, table, names)
            document = document if reason else candidate
            print(f"{preset}, {table}, {', '.join(names)}: {f'stays, since {reason}' if reason else 'goes'}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
