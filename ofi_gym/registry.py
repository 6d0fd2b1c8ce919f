"""Gymnasium ids: ours, and users' own."""

import importlib
import os
from typing import Any

import gymnasium as gym

from ofi_gym import checks
from ofi_gym.scenario import Scenario
from ofi_gym.variants import VARIANTS, flatten, make_problem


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
    variant, keywords = resolve(keywords.pop("variant", None), scenario=scenario, **keywords)
    _register(env_id, variant=variant, **keywords)


def resolve(env_id: str | None, /, **keywords: Any) -> tuple[str, dict[str, Any]]:
    """A built-in id and plain, checked keywords, which can be stored or sent where a scenario's file is not."""
    if env_id is not None and env_id not in VARIANTS:
        module, _, name = env_id.rpartition(":")
        if module:
            importlib.import_module(module)
        spec = gym.registry.get(name)
        if spec is None or "variant" not in spec.kwargs:
            raise checks.unknown("environment", env_id, VARIANTS)
        keywords = spec.kwargs | keywords
        env_id = keywords.pop("variant")
    settings = {key: keywords.pop(key) for key in ("normalize", "render_mode") if key in keywords}
    variant, keywords = flatten(env_id, keywords.pop("scenario", None), keywords)
    make_problem(variant, **keywords)
    return variant, keywords | settings
