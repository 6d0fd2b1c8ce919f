"""The suite's runs, as jobs for the sweep's executors."""

import hashlib
import inspect
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym

import ofi_agents
import ofi_baselines
from ofi_agents import runs, training
from ofi_agents.settings import Settings
from ofi_bench.foreign import code
from ofi_bench.grading.results import jsonable
from ofi_bench.suite.tasks import EVALUATION_SEED, TASKS, VERSION, Form, Task
from ofi_bench.sweeps.job import RUN, SCORE, Job
from ofi_bench.sweeps.plan import folder_name
from ofi_gym import checks, files
from ofi_gym.scenario import DEFAULT_ENV

FORMAT = 1
# What a user says that their function needs, and the label that it earns.
LABELS = {"nothing": "model-free", "shared-noise": "model-free, needs shared noise", "gradients": "model-based"}


@dataclass(frozen=True)
class SuiteJob(Job):
    """`scenario` is the task's name. A user's file travels as `source`, for a worker that does not have it."""

    points: int = 0
    function: str | None = None
    source: bytes | None = None

    @property
    def identity(self) -> dict[str, Any]:
        """All that decides the score."""
        grading = {"episodes": self.episodes, "evaluation_seed": self.evaluation_seed, "points": self.points}
        return {"suite": VERSION, "settings": self.settings} | grading

    def work(self, folder: Path) -> None:
        env_id, keywords = next(task for task in TASKS if task.name == self.scenario).resolved()
        train, began = self._function(folder) if self.function else None, time.process_time()
        if train:
            with code.users_code(f"{self.function} failed"):
                policy = train(env_id, dict(keywords), self.settings["seed"], self.settings["steps"])
            if policy is None:
                raise ValueError(f"{self.function} returned nothing. It must return the trained policy.")
        else:
            policy = training.train_into(Settings(**self.settings), folder / RUN)
        seconds = time.process_time() - began
        # dqn is graded in the task's own environment too, so that its grid of rates counts against it.
        env = gym.make(env_id, **keywords)
        grade = ofi_baselines.grade(policy, env, self.episodes, self.evaluation_seed, self.points)
        if grade.score is None:
            raise ValueError(grade.score_note)
        result = {"score": grade.score, "regret": grade.regret, "unfinished": grade.evaluation.unfinished.sum()}
        label = self.settings["label"] if train else policy.label
        record = {"format": FORMAT, "identity": self.identity, "label": label, **result, "cpu_seconds": seconds}
        files.write_text(folder / RUN / SCORE, json.dumps(jsonable(record), indent=1) + "\n")

    def _function(self, folder: Path) -> Any:
        file, _, name = str(self.function).rpartition(":")
        if self.source is not None and not (Path(file).is_file() and Path(file).read_bytes() == self.source):
            file = str(folder / Path(file).name)
            Path(file).write_bytes(self.source)
        return code.load(f"{file}:{name}")


@dataclass
class Entrant:
    """An algorithm's jobs, and the reason for each task that it cannot take."""

    name: str
    steps: int
    changes: dict[str, Any]
    seeds: Sequence[int]
    jobs: list[SuiteJob] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)

    def add(self, task: Task, settings: dict[str, Any], form: Form, **more: Any) -> None:
        self.jobs += [
            SuiteJob(task.name, settings | {"seed": seed}, form.episodes, EVALUATION_SEED, form.points, **more)
            for seed in self.seeds
        ]


def enter(word: str, form: Form, seeds: Sequence[int], changes: dict[str, Any], uses: str = "nothing") -> Entrant:
    """`word` is a preset or a user's function, and `changes` are steps or hyperparameters other than the suite's."""
    checks.known_keys("value of --uses", [uses], LABELS)
    checks.integer("A seed", seeds[-1], 0, 2**32 - 1)
    entrant = Entrant(word, changes.get("steps", form.steps(word)), changes, seeds)
    if code.names_code(word):
        return _with_function(entrant, form, LABELS[uses])
    checks.known_keys("algorithm", [word], [*ofi_agents.preset_names(), "all", "file.py:name", "module:name"])
    for task in TASKS:
        env_id, keywords = task.resolved()
        try:
            chosen = None if env_id == DEFAULT_ENV else env_id  # None lets dqn take its own
            learner = training.prepare(word, chosen, keywords, {"steps": entrant.steps} | changes, seeds[-1])
        except ValueError as error:
            entrant.refused[task.name] = str(error)
        else:
            entrant.add(task, training.storable(learner.settings)[0], form)
    if not entrant.jobs:
        raise ValueError(entrant.refused[TASKS[0].name])
    return entrant


def _with_function(entrant: Entrant, form: Form, label: str) -> Entrant:
    word, function = entrant.name, code.load(entrant.name)
    if entrant.changes.keys() - {"steps"}:
        raise ValueError(f"--hp is for presets. {word} sets its own hyperparameters.")
    try:
        inspect.signature(function).bind("env_id", "keywords", "seed", "steps")
    except (TypeError, ValueError):
        raise ValueError(
            f"{word} must be a function train(env_id, keywords, seed, steps) that returns a policy."
        ) from None
    where, _, name = word.rpartition(":")
    is_file = where.endswith(".py")
    path = Path(where).expanduser().resolve() if is_file else getattr(inspect.getmodule(function), "__file__", None)
    source = Path(path).read_bytes() if path else b""
    entrant.name = f"{Path(where).name}:{name}"
    steps, digest = checks.integer("steps", entrant.steps, 1), hashlib.sha256(source).hexdigest()
    settings = {"preset": folder_name(entrant.name), "label": label, "source": digest, "steps": steps}
    for task in TASKS:
        entrant.add(
            task, settings, form, function=f"{path}:{name}" if is_file else word, source=source if is_file else None
        )
    return entrant


def stored_score(job: SuiteJob, out: Path) -> dict[str, Any] | None:
    """That of a finished job. A folder that holds anything else is an error, and is left alone."""
    folder = out / job.name
    if not folder.exists():
        return None
    try:
        record = json.loads(files.read_text(folder / SCORE))
        same = record["format"] == FORMAT and record["identity"] == job.identity
        found = {name: record[name] for name in ("label", "regret", "unfinished", "cpu_seconds")}
        found["score"] = float(record["score"])
    except (OSError, ValueError, KeyError, TypeError):
        raise runs.damaged(folder, f"{SCORE} cannot be read") from None
    if not same:
        raise FileExistsError(f"{folder} holds a run with other settings or other code. Choose another --out.")
    return found
