"""Train an agent into a run folder, without ever losing one that is there."""

import contextlib
import dataclasses
import datetime
import json
import math
import os
import platform
import shutil
import tempfile
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ofi_agents import provenance, records, runs
from ofi_agents.learners.base import Learner
from ofi_agents.learners.progress import Progress
from ofi_agents.settings import MODEL_BASED, Settings, make_settings, preset_for, read_preset, require_training_extra
from ofi_gym import Codec, checks, codec_of
from ofi_gym.engine.problem.registry import resolve
from ofi_gym.scenario import DEFAULT_ENV

OnProgress = Callable[[int, int, float], None] | None

_PACKAGES = ("ofi-gym", "gymnasium", "stable-baselines3", "sb3-contrib", "torch", "numpy", "numba")
_RUN_CONTENTS = (records.RECORD, records.WEIGHTS, records.ARCHIVE, records.CHECKPOINT, records.LOGS)


def prepare(
    algo: str,
    env: str | None,
    keywords: dict[str, Any],
    overrides: dict[str, Any],
    seed: int,
    begun: dict[str, Any] | None = None,
) -> Learner:
    """A learner, whose settings are checked as far as they can be before training.

    `begun` is the stored settings of a run that is to go on. Its hyperparameters take the place of the preset's.
    """
    preset = read_preset(algo)
    env_id, keywords = resolve(env, **keywords)
    if env is None and env_id == DEFAULT_ENV:
        env_id = preset.get("default_env", env_id)
    codec = _codec(env_id, keywords)
    if begun and (begun["preset"], begun["env"]) == (algo, env_id):
        usual = begun["hyperparameters"]
    else:
        usual = preset_for(algo, env_id, codec)
    settings = make_settings(algo, env_id, keywords, usual | overrides, seed)
    values = settings.hyperparameters
    if "shared_noise" in usual and "shared_noise" not in overrides:  # a preset's groups shrink to fit a user's n_envs
        values["shared_noise"] = math.gcd(values["shared_noise"], values["n_envs"])
    learner = _learner(settings, codec)
    for name, reason in learner.idle().items():
        if name in overrides:
            warnings.warn(f"The hyperparameter {name} has no effect on this run of {algo}: {reason}.", stacklevel=3)
    return learner


def _codec(env_id: str, keywords: dict[str, Any]) -> Codec:
    return codec_of(gym.make(env_id, **keywords))


def _learner(settings: Settings, codec: Codec) -> Learner:
    """Each kind is imported only when it is wanted, since most need torch."""
    if settings.algorithm == "paired":
        from ofi_agents.learners.paired import Paired

        return Paired(settings, codec)
    require_training_extra()
    from ofi_agents.learners import backprop, sb3

    return (backprop.Backprop if settings.algorithm == MODEL_BASED else sb3.Sb3)(settings, codec)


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

    The result is the last policy: no checkpoint is picked by its score. `resume` goes on from the last checkpoint,
    with the hyperparameters that the run began with. `on_progress` gets the steps done, their total, and the latest
    mean cost.
    """
    checks.number("checkpoint_seconds", checkpoint_seconds, 0, 1e9)
    if resume and overwrite:
        raise ValueError("Choose one of resume and overwrite.")
    folder = Path(out).expanduser()
    occupied = folder.exists() and any(folder.iterdir())
    record = records.read_record(folder) if occupied and resume else {}
    learner = prepare(algo, env, keywords, hyperparameters or {}, seed, record.get("settings"))
    if record:
        _require_same(record, learner.settings, folder)
        if change := provenance.change(record, provenance.of(learner.codec, learner.settings.keywords)):
            raise ValueError(f"The run in {folder} cannot resume, since its data has changed: {change}")
    elif occupied and not overwrite:
        raise FileExistsError(f"{folder} is not empty. Choose another --out, or pass --resume or --overwrite.")
    if occupied and overwrite:
        _replace_run(learner, folder, on_progress)
    elif not record.get("finished"):
        _train(learner, folder, checkpoint_seconds, on_progress)
    return runs.load(folder)


def _require_same(record: dict[str, Any], settings: Settings, folder: Path) -> None:
    stored, asked = (provenance.settings_to_match(each, record) for each in (record["settings"], storable(settings)[0]))
    hyperparameters = asked.pop("hyperparameters")
    before, now = stored | stored["hyperparameters"], asked | hyperparameters
    changed = [
        f"{name} was {before.get(name, 'not set')}, and is now {now[name]}"
        for name in now
        if before.get(name) != now[name]
    ]
    if changed:
        raise ValueError(f"The run in {folder} cannot resume with other settings: {'; '.join(changed)}.")


def _replace_run(learner: Learner, folder: Path, on_progress: OnProgress) -> None:
    """The old run stays whole until the new one is finished, and other files in the folder stay too."""
    if not (folder / records.RECORD).exists():
        raise FileExistsError(f"{folder} holds files that are no run. Choose another folder.")
    with tempfile.TemporaryDirectory(dir=folder, prefix=".training-") as scratch:
        _train(learner, Path(scratch), float("inf"), on_progress)
        shutil.rmtree(folder / records.LOGS, ignore_errors=True)
        for name in reversed(_RUN_CONTENTS):
            if (Path(scratch) / name).exists():
                (Path(scratch) / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)


def train_into(settings: Settings, folder: Path) -> runs.Run:
    """Train by settings that were prepared in another process, with no checkpoints."""
    _train(_learner(settings, _codec(settings.env, settings.keywords)), folder, float("inf"), None)
    return runs.load(folder)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _train(learner: Learner, folder: Path, checkpoint_seconds: float, on_progress: OnProgress) -> None:
    stored, unstored = storable(learner.settings)
    record = {
        "finished": False,
        "settings": stored,
        "unstored": unstored,
        "model_free": learner.model_free,
        "shared_noise": learner.shared_noise,
        "versions": _versions(),
        **provenance.of(learner.codec, learner.settings.keywords),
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
