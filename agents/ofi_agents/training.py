"""Train an agent into a run folder, without ever losing one that is there."""

import dataclasses
import json
import os
import platform
import shutil
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ofi_agents import runs
from ofi_agents.settings import MODEL_BASED, Settings, make_settings, read_preset, require_training_extra
from ofi_gym import Flow, checks, codec_of
from ofi_gym.registry import resolve

_PACKAGES = ("ofi-gym", "gymnasium", "stable-baselines3", "torch", "numpy", "numba")
_RUN_CONTENTS = (runs.RECORD, runs.WEIGHTS, runs.ARCHIVE, runs.CHECKPOINT, "tensorboard")


def prepare(
    algo: str, env: str | None, keywords: dict[str, Any], hyperparameters: dict[str, Any], seed: int
) -> Settings:
    """Settings that are checked as far as they can be before training."""
    algorithm = read_preset(algo)["algorithm"]
    require_training_extra()
    env_id, keywords = resolve(env, **keywords)
    if algorithm == "dqn" and env is None and env_id == "OFIExecution-v0":
        env_id = "OFIExecutionDiscrete-v0"
    codec = codec_of(gym.make(env_id, **keywords))
    if not codec.normalize:
        raise ValueError("The presets need normalize=true. A trained run still acts in model units: run.on(env).")
    if algorithm == "dqn" and codec.rates is None:
        raise ValueError(f"dqn needs a grid of rates: use OFIExecutionDiscrete-v0, not {env_id}.")
    if algorithm in ("sac", "td3") and codec.rates is not None:
        raise ValueError(f"{algorithm} needs continuous actions: use OFIExecution-v0, not {env_id}.")
    settings = make_settings(algo, env_id, keywords, hyperparameters, seed)
    _trainer(settings).check(settings)
    return settings


def _trainer(settings: Settings) -> Any:
    from ofi_agents import model_based, model_free

    return model_based if settings.algorithm == MODEL_BASED else model_free


def storable(settings: Settings) -> tuple[dict[str, Any], list[str]]:
    """The settings as JSON data, and the keywords that cannot be stored."""
    unstored = [name for name, value in settings.keywords.items() if callable(value) or isinstance(value, Flow)]
    kept = {name: value for name, value in settings.keywords.items() if name not in unstored}
    fields = vars(dataclasses.replace(settings, keywords=kept))
    text = json.dumps(fields, default=lambda v: v.tolist() if isinstance(v, np.ndarray | np.generic) else str(v))
    return json.loads(text), unstored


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
    settings = prepare(algo, env, keywords, hyperparameters or {}, seed)
    checks.number("checkpoint_seconds", checkpoint_seconds, 0, 1e9)
    folder = Path(out).expanduser()
    if resume and overwrite:
        raise ValueError("Choose one of resume and overwrite.")
    occupied = folder.exists() and any(folder.iterdir())
    if occupied and overwrite:
        if not (folder / runs.RECORD).exists():
            raise FileExistsError(f"{folder} holds files that are no run. Choose another folder.")
        _replace_run(settings, folder, on_progress)
    elif occupied and not resume:
        raise FileExistsError(f"{folder} is not empty. Choose another --out, or pass --resume or --overwrite.")
    elif not (occupied and _is_finished(settings, folder)):
        train_into(settings, folder, checkpoint_seconds, on_progress)
    return runs.load(folder)


def _is_finished(settings: Settings, folder: Path) -> bool:
    record = runs.read_record(folder)
    before, now = record["settings"], storable(settings)[0]
    changed = [f"{name} was {before[name]}, and is now {now[name]}" for name in now if before[name] != now[name]]
    if changed:
        raise ValueError(f"The run in {folder} cannot resume with other settings: {'; '.join(changed)}.")
    return bool(record["finished"])


def _replace_run(settings: Settings, folder: Path, on_progress: Callable[[int, int, float], None] | None) -> None:
    """The old run stays whole until the new one is finished, and other files in the folder stay too."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".training-") as scratch:
        train_into(settings, Path(scratch), float("inf"), on_progress)
        shutil.rmtree(folder / "tensorboard", ignore_errors=True)
        for name in reversed(_RUN_CONTENTS):
            if (Path(scratch) / name).exists():
                (Path(scratch) / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)


def train_into(
    settings: Settings,
    folder: Path,
    checkpoint_seconds: float,
    on_progress: Callable[[int, int, float], None] | None = None,
) -> None:
    import torch

    from ofi_agents.progress import Progress

    stored, unstored = storable(settings)
    record = {
        "finished": False,
        "settings": stored,
        "unstored": unstored,
        "model_free": settings.algorithm != MODEL_BASED,
        "versions": {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES},
        "spaces": codec_of(gym.make(settings.env, **settings.keywords)).to_record(),
    }
    runs.write_record(folder, record)
    total = settings.hyperparameters["steps"]
    progress = Progress(
        folder, total, checkpoint_seconds, lambda done, cost: on_progress(done, total, cost) if on_progress else None
    )
    # The networks are too small to gain from threads, and one thread gives the same result on any machine size.
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        trained = _trainer(settings).train(settings, progress)
    except ValueError:
        if not progress.steps and not progress.checkpoint.exists():  # refused settings leave no run behind
            (folder / runs.RECORD).unlink()
            shutil.rmtree(progress.logs, ignore_errors=True)
        raise
    finally:
        torch.set_num_threads(threads)
        progress.close()
    trained.network.save(folder / runs.WEIGHTS)
    checksums = {
        name: runs.checksum(folder / name) for name in (runs.WEIGHTS, runs.ARCHIVE) if (folder / name).exists()
    }
    outcome = {"finished": True, "reward_scale": trained.reward_scale, "checksums": checksums}
    runs.write_record(folder, record | outcome | progress.snapshot())
    progress.checkpoint.unlink(missing_ok=True)
