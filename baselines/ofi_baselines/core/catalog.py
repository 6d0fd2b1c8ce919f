"""Baselines by name."""

import importlib
from typing import Any

from ofi_baselines.core import stated
from ofi_baselines.core.policy import Baseline
from ofi_baselines.core.protocol import Catalog, NoSolution
from ofi_gym import checks, codec_of
from ofi_gym.problems import FOLDERS


def _catalog(folder: str) -> Catalog:
    return importlib.import_module(f"ofi_baselines.{folder}").CATALOG


def catalog_of(problem: Any) -> Catalog:
    """That of the folder with the name of the problem's own. A user's problem gets what follows from its `value`."""
    *packages, folder, _ = ["", "", *type(problem).__module__.split(".")]
    return _catalog(folder) if packages[-2:] == ["ofi_gym", "problems"] else stated.CATALOG


def summaries() -> dict[str, str]:
    """Every listed baseline, as the first problem to have it describes it."""
    listed: dict[str, str] = {}
    for folder in FOLDERS:
        listed |= {name: each.summary for name, each in _catalog(folder).recipes.items() if name not in listed}
    return {name: summary for name, summary in listed.items() if summary}


def is_baseline(name: str) -> bool:
    return any(name in _catalog(folder).recipes for folder in FOLDERS)


def make(name: str, env: Any, **options: Any) -> Baseline:
    """The baseline `name` for an environment. Where it has no meaning, `NoSolution` says why.

    Fixed-horizon strategies take `stages`, `replan`, `horizon` and `timing_cost`, and each also goes by
    `receding-NAME` and `two-stage-NAME`. `hjb` takes `tolerance`, and `dp` takes `resolution`.
    """
    if not is_baseline(name):
        raise checks.unknown("baseline", name, summaries())
    codec = codec_of(env)
    recipes = catalog_of(codec.problem).recipes
    try:
        if name not in recipes:
            listed = ", ".join(other for other, recipe in recipes.items() if recipe.summary)
            actions = f"chooses among {', '.join(codec.choices)} in place of a rate, and " if codec.choices else ""
            raise NoSolution(f"It is made for another problem. This one {actions}has {listed}.")
        checks.known_keys(f"option of {name}", options, recipes[name].options)
        return recipes[name].build(name, codec, **options)
    except NoSolution as error:
        error.args = (f"{name} cannot run here. {error}",)
        raise
