"""Train an agent into a run folder, without ever losing one that is there."""

import contextlib
import dataclasses
import datetime
import json
import os
import platform
import shutil
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from ofi_agents import records, runs
from ofi_agents.settings import (
    MODEL_BASED,
    Settings,
    make_settings,
    predates_table,
    read_preset,
    require_training_extra,
)
from ofi_gym import checks, codec_of
from ofi_gym.engine.problem.registry import resolve
from ofi_gym.scenario import DEFAULT_ENV

if TYPE_CHECKING:
    from ofi_agents.learners.base import Learner

OnProgress = Callable[[int, int, float], None] | None

_PACKAGES = ("ofi-gym", "gymnasium", "stable-baselines3", "sb3-contrib", "torch", "numpy", "numba")
_RUN_CONTENTS = (records.RECORD, records.WEIGHTS, records.ARCHIVE, records.CHECKPOINT, records.LOGS)


def prepare(
    algo: str, env: str | None, keywords: dict[str, Any], hyperparameters: dict[str, Any], seed: int
) -> Settings:
    """Settings that are checked as far as they can be before training."""
    return _make_learner(algo, env, keywords, hyperparameters, seed).settings


def _make_learner(
    algo: str, env: str | None, keywords: dict[str, Any], hyperparameters: dict[str, Any], seed: int
) -> "Learner":
    preset = read_preset(algo)
    kind = _learner_class(preset["algorithm"])
    env_id, keywords = resolve(env, **keywords)
    if env is None and env_id == DEFAULT_ENV:
        env_id = preset.get("default_env", env_id)
    made = kind.make_env(make_settings(algo, env_id, keywords, hyperparameters, seed))
    codec = codec_of(made)
    settings = make_settings(algo, env_id, keywords, hyperparameters, seed, spaces.flatdim(codec.action_space))
    return kind(settings, made, codec)


def _learner_of(settings: Settings) -> "Learner":
    kind = _learner_class(settings.algorithm)
    made = kind.make_env(settings)
    return kind(settings, made, codec_of(made))


def _learner_class(algorithm: str) -> "type[Learner]":
    if algorithm == "paired":
        from ofi_agents.learners.paired import Paired

        return Paired
    require_training_extra()
    from ofi_agents.learners import backprop, sb3

    return backprop.Backprop if algorithm == MODEL_BASED else sb3.Sb3


def storable(settings: Settings) -> tuple[dict[str, Any], list[str]]:
    """The settings as JSON data, and the keywords that cannot be stored, such as functions and data in memory."""
    kept = {}
    for name, value in settings.keywords.items():
        with contextlib.suppress(TypeError):
            kept[name] = json.loads(json.dumps(value, default=_plain))
    fields = vars(dataclasses.replace(settings, keywords=kept))
    text = json.dumps(fields, default=lambda v: v.tolist() if isinstance(v, np.ndarray | np.generic) else str(v))
    return json.loads(text), [name for name in settings.keywords if name not in kept]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, datetime.date | datetime.time) else os.fspath(value)


def train(
    algo: str,
    out: str | os.PathLike[str],
    env: str | None = None,
    *,
    seed: int = 0,
    hyperparameters: dict[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_seconds: float = 30.0,
    on_progress: Callable[[int, int, float], None] | None = None,
    **keywords: Any,
) -> runs.Run:
    """Train the preset `algo` on the environment id `env` with its `keywords`, and save the run in `out`.

    The result is the last policy: no checkpoint is picked by its score. `resume` goes on from the last
    checkpoint. `on_progress` gets the steps done, their total, and the latest mean cost.
    """
    learner = _make_learner(algo, env, keywords, hyperparameters or {}, seed)
    checks.number("checkpoint_seconds", checkpoint_seconds, 0, 1e9)
    folder = Path(out).expanduser()
    if resume and overwrite:
        raise ValueError("Choose one of resume and overwrite.")
    occupied = folder.exists() and any(folder.iterdir())
    if occupied and resume:
        stored = records.read_record(folder)["settings"]
        if predates_table(stored, storable(learner.settings)[0]):
            learner = _learner_of(dataclasses.replace(learner.settings, hyperparameters=stored["hyperparameters"]))
    if occupied and overwrite:
        if not (folder / records.RECORD).exists():
            raise FileExistsError(f"{folder} holds files that are no run. Choose another folder.")
        _replace_run(learner, folder, on_progress)
    elif occupied and not resume:
        raise FileExistsError(f"{folder} is not empty. Choose another --out, or pass --resume or --overwrite.")
    elif not (occupied and _is_finished(learner.settings, folder)):
        _train(learner, folder, checkpoint_seconds, on_progress)
    return runs.load(folder)


def _is_finished(settings: Settings, folder: Path) -> bool:
    record = records.read_record(folder)
    before, now = record["settings"], storable(settings)[0]
    changed = [f"{name} was {before[name]}, and is now {now[name]}" for name in now if before[name] != now[name]]
    if changed:
        raise ValueError(f"The run in {folder} cannot resume with other settings: {'; '.join(changed)}.")
    return bool(record["finished"])


def _replace_run(learner: "Learner", folder: Path, on_progress: OnProgress) -> None:
    """The old run stays whole until the new one is finished, and other files in the folder stay too."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".training-") as scratch:
        _train(learner, Path(scratch), float("inf"), on_progress)
        shutil.rmtree(folder / records.LOGS, ignore_errors=True)
        for name in reversed(_RUN_CONTENTS):
            if (Path(scratch) / name).exists():
                (Path(scratch) / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)


def train_into(settings: Settings, folder: Path, checkpoint_seconds: float, on_progress: OnProgress = None) -> None:
    """Train by settings that `prepare` gave, perhaps in another process."""
    _train(_learner_of(settings), folder, checkpoint_seconds, on_progress)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _train(learner: "Learner", folder: Path, checkpoint_seconds: float, on_progress: OnProgress) -> None:
    from ofi_agents.learners.progress import Progress

    stored, unstored = storable(learner.settings)
    record = {
        "finished": False,
        "settings": stored,
        "unstored": unstored,
        "model_free": learner.model_free,
        "shared_noise": learner.shared_noise,
        "versions": _versions(),
        "spaces": learner.codec.to_record(),
    }
    records.write_record(folder, record)
    total = learner.values["steps"]
    progress = Progress(
        folder, total, checkpoint_seconds, lambda done, cost: on_progress(done, total, cost) if on_progress else None
    )
    try:
        trained = learner.train(progress)
    except ValueError:
        if not progress.steps and not progress.checkpoint.exists():  # refused settings leave no run behind
            (folder / records.RECORD).unlink()
            shutil.rmtree(progress.logs, ignore_errors=True)
        raise
    finally:
        progress.close()
    trained.network.save(folder / records.WEIGHTS)
    checksums = {
        name: records.checksum(folder / name) for name in (records.WEIGHTS, records.ARCHIVE) if (folder / name).exists()
    }
    outcome = {"finished": True, "reward_scale": trained.reward_scale, "checksums": checksums}
    records.write_record(folder, record | outcome | progress.snapshot())
    progress.checkpoint.unlink(missing_ok=True)
