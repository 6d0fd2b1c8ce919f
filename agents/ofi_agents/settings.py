"""Training settings: a preset from `presets/`, and the user's overrides."""

import tomllib
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ofi_gym import Codec, checks

MODEL_BASED = "backprop"
MAX_STEPS = 10**11
MAX_ENVS = 2**17
# Runs keep a hyperparameter under the name that it first had, so that every release reads them alike.
STORED_NAMES = {"fourier_features": "waves"}
_PRESETS = Path(__file__).with_name("presets")


def require_training_extra(*more: str) -> None:
    missing = [name for name in ("torch", "stable_baselines3", "tensorboard", *more) if find_spec(name) is None]
    if missing:
        raise ModuleNotFoundError(
            f"This needs {', '.join(missing)}, from the extra ofi-gym[agents]. "
            'In a clone, run: pip install ".[agents]". The agent `paired` trains without it.'
        )


def preset_names() -> list[str]:
    """The names of the algorithms that `train` takes."""
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def read_preset(name: str) -> dict[str, Any]:
    if name not in preset_names():
        raise checks.unknown("algorithm", name, preset_names())
    document = tomllib.loads((_PRESETS / f"{name}.toml").read_text(encoding="utf-8"))
    return read_preset(document["based_on"]) | document if "based_on" in document else document


def with_stored_names(hyperparameters: dict[str, Any]) -> dict[str, Any]:
    """Where a hyperparameter is there under both its names, the later entry holds."""
    return {STORED_NAMES.get(name, name): value for name, value in hyperparameters.items()}


@dataclass(frozen=True)
class Settings:
    """All that decides a training run. `keywords` are the environment's."""

    preset: str
    algorithm: str
    env: str
    keywords: dict[str, Any]
    hyperparameters: dict[str, Any]
    seed: int


def preset_for(name: str, env: str, codec: Codec) -> dict[str, Any]:
    return hyperparameters_for(read_preset(name), env, codec)


def hyperparameters_for(document: dict[str, Any], env: str, codec: Codec) -> dict[str, Any]:
    """A preset's hyperparameters for an environment. Each of its tables that applies overrides the ones before."""
    for_kind = document.get("for_choices" if codec.choices else "for_rates", {})
    for_env = dict(document.get("by_env", {}).get(env.rpartition(":")[2], {}))
    for size, count in (("from_actions", len(codec.rate_bounds)), ("from_steps", codec.scales.steps)):
        for least, values in for_env.pop(size, {}).items():
            for_env |= values if count >= int(least) else {}
    return with_stored_names(document["hyperparameters"] | for_kind | for_env)


def make_settings(
    preset: str, env: str, keywords: dict[str, Any], hyperparameters: dict[str, Any], seed: int
) -> Settings:
    """Settings whose counts are checked. The rest is for the learner to check."""
    counts = {}
    for name, limit in (("steps", MAX_STEPS), ("n_envs", MAX_ENVS)):
        value = hyperparameters[name]
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        counts[name] = checks.integer(name, whole, 1, limit)
    seed = checks.integer("seed", seed, 0, 2**32 - 1)
    stored = with_stored_names(hyperparameters) | counts
    return Settings(preset, read_preset(preset)["algorithm"], env, keywords, stored, seed)
