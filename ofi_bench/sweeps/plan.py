"""Turn a sweep into jobs, keep those that are finished, and store each of the rest as it ends."""

import contextlib
import json
import math
import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import ofi_agents
import ofi_gym
from ofi_agents import records, runs, training
from ofi_agents.settings import predates_table
from ofi_bench.grading.scoring import MAX_EPISODES
from ofi_bench.sweeps import executors
from ofi_bench.sweeps.job import SCORE, Job
from ofi_gym import checks, files
from ofi_gym.engine.problem.registry import resolve
from ofi_gym.scenario import DEFAULT_ENV

MAX_JOBS = 10_000


def make_jobs(
    algorithms: list[str],
    scenarios: list[str],
    seeds: Sequence[int],
    env: str | None,
    keywords: dict[str, Any],
    hyperparameters: dict[str, Any],
    episodes: int,
    evaluation_seed: int,
    out: Path,
) -> tuple[list[Job], dict[str, str]]:
    """The jobs, and the reason for each pair of scenario and algorithm that cannot run."""
    checks.integer("The number of runs", math.prod(map(len, (algorithms, scenarios or [""], seeds))), 1, MAX_JOBS)
    checks.integer("episodes", episodes, 2, MAX_EPISODES)
    for algorithm in algorithms:
        checks.known_keys("algorithm", [algorithm], ofi_agents.preset_names())
    jobs, refused, names = [], {}, set()
    for scenario in [*scenarios, *[None] * (not scenarios)]:
        env_id, all_keywords = resolve(env, **{"scenario": scenario} | keywords)
        name = folder_name(ofi_gym.load_scenario(scenario).name if scenario else env_id)
        if name.lower() in names:
            raise ValueError(f"Two scenarios would share the folder {name!r}. Give each a name of its own.")
        names.add(name.lower())
        flow = Path(all_keywords["flow"]).read_bytes() if "flow" in all_keywords else None
        for algorithm in dict.fromkeys(algorithms):
            try:
                chosen = None if env is None and env_id == DEFAULT_ENV else env_id
                settings = training.storable(
                    training.prepare(algorithm, chosen, all_keywords, hyperparameters, seeds[-1])
                )[0]
            except ValueError as error:
                refused[f"{name}/{algorithm}"] = str(error)
                continue
            settings = _as_begun(settings, out / name / algorithm)
            jobs += [Job(name, settings | {"seed": seed}, episodes, evaluation_seed, flow) for seed in seeds]
    if not jobs:
        raise ValueError(next(iter(refused.values())))
    return jobs, refused


def _as_begun(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """All seeds of a sweep get the same hyperparameters, even where the preset has gained a table since."""
    first = min(folder.glob(f"seed-*/{records.RECORD}"), default=None)
    stored = records.read_record(first.parent)["settings"] if first else settings
    return settings | {"hyperparameters": stored["hyperparameters"]} if predates_table(stored, settings) else settings


def folder_name(name: str) -> str:
    return re.sub(r"[^\w.-]+", "_", name).strip(".")[:100] or "scenario"


def stored_score(job: Job, out: Path) -> dict[str, Any] | None:
    """The score of a finished job. A folder that holds anything else is an error, and is left alone."""
    folder = out / job.name
    if not folder.exists():
        return None
    run = ofi_agents.load(folder)
    try:
        score = json.loads(files.read_text(folder / SCORE))
        same = (score["requested_episodes"], score["seed"]) == (job.episodes, job.evaluation_seed)
    except (OSError, ValueError, KeyError, TypeError):
        raise runs.damaged(folder, f"{SCORE} cannot be read") from None
    if not same or run.record["settings"] != job.settings:
        raise FileExistsError(f"{folder} holds a run with other settings. Choose another --out.")
    return score | {"seconds": run.record["seconds"], "model_free": run.model_free, "label": run.label}


def run_jobs(
    jobs: Sequence[Job], out: Path, workers: int, scheduler: str | None, on_end: Callable[[Job, str | None], None]
) -> dict[str, str]:
    """Run and store jobs, and return the errors by job. One failure does not stop the others."""
    failed = {}
    outcomes = executors.on_cluster([*jobs], scheduler) if scheduler else executors.locally([*jobs], workers)
    with contextlib.closing(outcomes):
        for job, outcome in outcomes:
            if isinstance(outcome, Exception):
                failed[job.name] = str(outcome) or type(outcome).__name__
            else:
                _store(outcome, out / job.name)
            on_end(job, failed.get(job.name))
    return failed


def _store(contents: dict[str, bytes], folder: Path) -> None:
    """One rename makes the run appear, so a folder is either whole or absent."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=folder.parent, prefix=".arriving-"))
    try:
        for name, data in contents.items():
            (scratch / "run" / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / "run" / name).write_bytes(data)
        (scratch / "run").rename(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
