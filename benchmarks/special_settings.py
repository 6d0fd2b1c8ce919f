"""Which of a preset's settings for single ids earn their place.

    python benchmarks/special_settings.py [--tables] PRESET[/ID] ...

Each setting is left out in turn, or with --tables each whole table. It stays out if the mean of three seeds is then
within the spread of the preset's own seeds, on every problem of its table. Later trials go on without it, so that the
settings which go are shown to be needless together. Results are kept in runs/special-settings and used again.
"""

import copy
import dataclasses
import functools
import json
import multiprocessing
import sys
import tempfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import planted

import ofi_baselines
import ofi_gym
from ofi_agents import settings, training
from ofi_bench.backtest import backtest
from ofi_bench.suite.versions import digest
from ofi_gym import files

OUT = Path("runs/special-settings")
SEEDS, EVALUATION_SEED, EPISODES = (200, 201, 202), 6000, 4000  # none of these is the leaderboard's
BARS = "OFIOrders-v0"
# For each id, the problems that each of its tables reaches. A table that builds on another comes before it.
TABLES = {
    "OFIPortfolio-v0": {
        ".from_actions.40": ("portfolio-64",),
        ".from_actions.12": ("portfolio-16", "portfolio-64"),
        "": ("portfolio", "portfolio-16", "portfolio-64"),
    },
    "OFIHiddenFlow-v0": {"": ("hidden-flow", "hidden-footprint")},
    "OFIParticipation-v0": {"": ("OFIParticipation-v0",)},
    BARS: {"": (BARS,)},
    "OFIRandomized-v0": {"": ("OFIRandomized-v0",)},
    "OFIResilient-v0": {"": ("resilient",)},
}

Document = dict[str, Any]


def planted_bars(days: int, seed: int) -> Any:
    return ofi_gym.market.synthetic_bars(days, seed, planted.SIGNAL_BPS)


@functools.cache
def prepared(preset: str, problem: str) -> tuple[settings.Settings, ofi_gym.Codec]:
    env, keywords = (problem, {}) if problem.startswith("OFI") else (None, {"scenario": problem})
    if problem == BARS:
        keywords = planted.MARKET | {"data": planted_bars(planted.TRAINING_DAYS, SEEDS[0]), "against_twap": True}
    learner = training.prepare(preset, env, keywords, {}, 0)
    return learner.settings, learner.codec


def measured(own: settings.Settings) -> float:
    """The score. On bars it is the saving over TWAP in bp, on fresh days of the market with a planted signal."""
    with tempfile.TemporaryDirectory() as folder:
        run = training.train_into(own, Path(folder))
    if own.env == BARS:
        result = backtest(planted_bars(planted.TEST_DAYS, EVALUATION_SEED), policies={"run": run}, **planted.MARKET)
        return -result.summaries["run"].against_twap["shortfall"].mean
    return ofi_baselines.grade(run, gym.make(own.env, **own.keywords), EPISODES, seed=EVALUATION_SEED).score


def scores(preset: str, document: Document, problem: str) -> np.ndarray:
    usual, codec = prepared(preset, problem)
    own = dataclasses.replace(usual, hyperparameters=settings.hyperparameters_for(document, usual.env, codec))
    path = OUT / f"{problem}-{digest([own.algorithm, sorted(own.hyperparameters.items())])}.json"
    if not path.exists():
        files.write_text(path, json.dumps([measured(dataclasses.replace(own, seed=seed)) for seed in SEEDS]))
    return np.array(json.loads(files.read_text(path)))


def table_in(document: Document, name: str) -> Document:
    return functools.reduce(lambda table, key: table.get(key, {}), name.split("."), document["by_env"])


def without(document: Document, table: str, names: list[str]) -> Document:
    changed = copy.deepcopy(document)
    for name in names:
        del table_in(changed, table)[name]
    return changed


def verdict(preset: str, candidate: Document, problems: tuple[str, ...], names: list[str]) -> tuple[bool, str]:
    """Whether the preset gains more over the candidate than the spread between its seeds, and the figures."""
    whole, figures = settings.read_preset(preset), []
    for problem in problems:
        usual, codec = prepared(preset, problem)
        steps = settings.hyperparameters_for(candidate, usual.env, codec)["steps"]
        if names == ["steps"] and steps > usual.hyperparameters["steps"]:
            return True, f"it shortens the runs of {problem}"
        own = scores(preset, whole, problem)
        try:
            gain = own.mean() - scores(preset, candidate, problem).mean()
        except ValueError as error:
            return True, f"the others need it: {error}"
        figures.append(f"{problem} is at {own.mean():.3f}, with a gain of {gain:.3f} and a spread of {np.ptp(own):.3f}")
        if not gain <= np.ptp(own):
            return True, figures[-1]
    return False, "; ".join(figures)


def try_without(preset: str, env: str, whole_tables: bool) -> None:
    document = settings.read_preset(preset)
    for suffix, problems in TABLES[env].items():
        table = env + suffix
        own = [name for name in table_in(document, table) if not name.startswith("from_")]
        for names in filter(None, [own] if whole_tables else [[name] for name in own]):
            candidate = without(document, table, names)
            stays, reason = verdict(preset, candidate, problems, names)
            document = document if stays else candidate
            print(f"{preset}, {table}, {', '.join(names)}: {'stays' if stays else 'goes'}, as {reason}", flush=True)


def main(words: list[str]) -> None:
    """Ids do not affect each other, so each core takes one at a time."""
    asked = [word.partition("/") for word in words if word != "--tables"]
    jobs = [(preset, env, "--tables" in words) for preset, _, one in asked for env in ([one] if one else TABLES)]
    with multiprocessing.get_context("spawn").Pool() as pool:
        pool.starmap(try_without, jobs, chunksize=1)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1:])
