"""Gymnasium ids: ours, and users' own."""

import dataclasses
import os
from typing import Any

import gymnasium as gym

from ofi_gym.scenario import Scenario, load_scenario
from ofi_gym.variants import VARIANTS, make_problem


def _register(env_id: str, **keywords: Any) -> None:
    gym.register(
        env_id,
        entry_point="ofi_gym.env:ExecutionEnv",
        vector_entry_point="ofi_gym.vector:ExecutionVectorEnv",
        kwargs=keywords,
    )


def register_built_in() -> None:
    for env_id in VARIANTS:
        _register(env_id, variant=env_id)


def register_scenario(env_id: str, scenario: str | os.PathLike[str] | Scenario, **keywords: Any) -> None:
    """Give a scenario an id of its own, for `gym.make` and `gym.make_vec`. Keywords override its parameters."""
    loaded = load_scenario(scenario)
    variant = keywords.pop("variant", loaded.env)
    settings = {key: keywords.pop(key) for key in ("normalize", "render_mode") if key in keywords}
    loaded = dataclasses.replace(loaded, parameters=loaded.parameters | keywords)
    make_problem(variant, loaded)  # so that a mistake shows here, not at the first `make`
    _register(env_id, **flat_keywords(variant, loaded), **settings)


def flat_keywords(variant: str, scenario: Scenario) -> dict[str, Any]:
    """A scenario as plain keywords, which can be stored or sent where its file is not."""
    keywords = {"variant": variant, **scenario.parameters}
    if scenario.flow is not None and "flow" in VARIANTS[variant].keywords:
        keywords.setdefault("flow", str(scenario.flow))
    return keywords
