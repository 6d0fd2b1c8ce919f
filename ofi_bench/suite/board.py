"""A folder's results. Each algorithm has a piece of its own, so the board can be made in several goes."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

import ofi_gym
from ofi_bench.common.bootstrap import interquartile_mean
from ofi_bench.grading.results import jsonable
from ofi_bench.suite import statistics
from ofi_bench.suite.jobs import FORMAT, LABELS, Entrant, stored_score
from ofi_bench.suite.tasks import ABILITIES, EVALUATION_SEED, TASKS, VERSION, Form
from ofi_bench.sweeps.plan import folder_name
from ofi_gym import files

FINISHED, FAILED, REFUSED, NOT_RUN = "finished", "failed", "cannot run", "not run"
GROUPS = (*LABELS.values(), "no run finished")
THRESHOLDS = (-1.0, 0.0, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999)
_PIECES = "algorithms"
_NO_RESULT = dict.fromkeys(("score", "regret", "unfinished", "cpu_seconds"))


def read_pieces(out: Path, form: Form) -> dict[str, dict[str, Any]]:
    pieces = {}
    for path in sorted((out / _PIECES).glob("[!.]*.json")):
        try:
            piece = json.loads(files.read_text(path))
            found = (piece["format"], piece["suite"], piece["form"])
            if found == (FORMAT, VERSION, form.name):
                _summary(piece)
                pieces[piece["name"]] = piece
                continue
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} cannot be read. Delete it and repeat its command: the runs are kept.") from None
        raise ValueError(
            f"{out} holds the {found[2]} form of suite {found[1]} (format {found[0]}), and this is the {form.name} "
            f"form of suite {VERSION}. Choose another --out."
        )
    return pieces


def write_piece(entrant: Entrant, out: Path, form: Form, errors: dict[str, str]) -> None:
    """Every run of the list, whatever became of it. A failure stands until that run is tried again."""
    before = read_pieces(out, form).get(entrant.name, {"runs": []})["runs"]
    earlier = {(run["task"], run["seed"]): run["error"] for run in before if run["status"] == FAILED}
    jobs = {(job.scenario, job.settings["seed"]): job for job in entrant.jobs}
    rows, label = [], GROUPS[-1]
    for key in ((task.name, seed) for task in TASKS for seed in entrant.seeds):
        result = stored_score(jobs[key], out) if key in jobs else None
        if result:
            status, error, label = FINISHED, None, result.pop("label")
        elif key in jobs:
            error = errors.get(jobs[key].name) or earlier.get(key)
            status = FAILED if error else NOT_RUN
        else:
            status, error = REFUSED, entrant.refused[key[0]]
        rows.append({"task": key[0], "seed": key[1], "status": status} | _NO_RESULT | (result or {}) | {"error": error})
    seeds = list(entrant.seeds)
    changes = entrant.changes | ({} if seeds == list(range(form.seeds)) else {"seeds": seeds})
    piece = {"format": FORMAT, "suite": VERSION, "form": form.name, "version": ofi_gym.__version__}
    piece |= {"name": entrant.name, "label": label, "steps": entrant.steps, "changes": changes, "runs": rows}
    files.write_text(out / _PIECES / f"{folder_name(entrant.name)}.json", json.dumps(jsonable(piece), indent=1) + "\n")


def scores_of(piece: dict[str, Any]) -> np.ndarray:
    scores = [-math.inf if run["score"] is None else run["score"] for run in piece["runs"]]
    return np.array(scores, float).reshape(len(TASKS), -1)


def _summary(piece: dict[str, Any]) -> dict[str, Any]:
    scores, statuses = scores_of(piece), [run["status"] for run in piece["runs"]]
    whole, finished = NOT_RUN not in statuses, scores[np.isfinite(scores)]
    low, high = statistics.stratified_interval(scores) if whole else (math.nan, math.nan)
    abilities = {name: scores[[task.ability == name for task in TASKS]].mean() for name in ABILITIES}
    return {name: piece[name] for name in ("name", "label", "version", "steps", "changes")} | {
        "seeds": scores.shape[1],
        "iqm": interquartile_mean(scores.ravel()) if whole else math.nan,
        "iqm_low": low,
        "iqm_high": high,
        "iqm_of_finished": interquartile_mean(finished) if len(finished) else math.nan,
        "finished": len(finished),
        "cpu_seconds": sum(run["cpu_seconds"] or 0.0 for run in piece["runs"]),
        "abilities": abilities,
        "profile": statistics.profile(scores, np.array(THRESHOLDS)),
        "runs": piece["runs"],
    }


def document(out: Path, form: Form) -> dict[str, Any]:
    """All pieces of the folder, ranked within each group."""

    def rank(row: dict[str, Any]) -> tuple[Any, ...]:
        return GROUPS.index(row["label"]), math.inf if row["iqm"] is None else -row["iqm"], -row["finished"]

    rows = sorted((jsonable(_summary(piece)) for piece in read_pieces(out, form).values()), key=rank)
    tasks = [
        dict(zip(("name", "ability", "env", "keywords"), (*each[:2], *each.resolved()), strict=True)) for each in TASKS
    ]
    header = {"format": FORMAT, "suite": VERSION, "form": form.name, "episodes": form.episodes, "points": form.points}
    return jsonable(header | {"evaluation_seed": EVALUATION_SEED, "thresholds": THRESHOLDS, "tasks": tasks}) | {
        "algorithms": rows
    }
