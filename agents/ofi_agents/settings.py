"""Training settings: a preset from `presets/`, and the user's overrides."""

import tomllib
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ofi_gym import checks

MODEL_BASED = "backprop"
MAX_STEPS = 10**11
MAX_ENVS = 2**17
_PRESETS = Path(__file__).with_name("presets")


def require_training_extra(*more: str) -> None:
    missing = [name for name in ("torch", "stable_baselines3", "tensorboard", *more) if find_spec(name) is None]
    if missing:
        raise ModuleNotFoundError(
            f"This needs {', '.join(missing)}, from the extra ofi-gym[agents]. "
            'In a clone, run: pip install ".[agents]". The agent `paired` trains without it.'
        )


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def read_preset(name: str) -> dict[str, Any]:
    if name not in preset_names():
        raise checks.unknown("algorithm", name, preset_names())
    return tomllib.loads((_PRESETS / f"{name}.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Settings:
    """All that decides a training run. `keywords` are the environment's."""

    preset: str
    algorithm: str
    env: str
    keywords: dict[str, Any]
    hyperparameters: dict[str, Any]
    seed: int


def _table(document: dict[str, Any], env: str) -> dict[str, Any]:
    return document.get("by_env", {}).get(env.rpartition(":")[2], {})


def predates_table(stored: dict[str, Any], now: dict[str, Any]) -> bool:
    """Whether a run's settings are `now`, as they were before the preset had a table for that id.

    Such a run goes on with its own hyperparameters.
    """
    if any(stored[name] != now[name] for name in ("preset", "env")):
        return False
    document, before, after = read_preset(now["preset"]), stored["hyperparameters"], now["hyperparameters"]
    table, usual = _table(document, now["env"]), document["hyperparameters"]
    changed = [name for name in before.keys() | after.keys() if before.get(name) != after.get(name)]
    from_table = all((before.get(name), after.get(name)) == (usual.get(name), table.get(name)) for name in changed)
    return from_table and any(name not in before for name in changed)


def make_settings(
    preset: str, env: str, keywords: dict[str, Any], overrides: dict[str, Any], seed: int, n_actions: int = 1
) -> Settings:
    """A preset's table `by_env.ID` holds for that id, and `by_env.ID.from_actions.N` for N actions or more there."""
    document = read_preset(preset)
    for_env = _table(document, env)
    for least, values in for_env.pop("from_actions", {}).items():
        for_env |= values if n_actions >= int(least) else {}
    hyperparameters = document["hyperparameters"] | for_env | overrides
    for name, limit in (("steps", MAX_STEPS), ("n_envs", MAX_ENVS)):
        value = hyperparameters[name]
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        hyperparameters[name] = checks.integer(name, whole, 1, limit)
    seed = checks.integer("seed", seed, 0, 2**32 - 1)
    return Settings(preset, document["algorithm"], env, keywords, hyperparameters, seed)
