"""Folders of an earlier version of the suite, whose runs were made by presets that have changed since."""

import contextlib
import dataclasses
import json
from pathlib import Path
from typing import Any

from ofi_bench.suite.jobs import REFUSED, Entrant
from ofi_bench.suite.tasks import Form
from ofi_bench.sweeps.job import SCORE
from ofi_gym import files


def as_begun(entrant: Entrant, piece: dict[str, Any] | None, out: Path, form: Form) -> Entrant:
    """The entrant with the settings of its finished runs, and without the problems that it could not take then.

    `piece` is what the folder holds of it. One that was made with other `--steps` or `--hp` is another entrant.
    """
    earlier = piece or {"changes": {}, "runs": []}
    same_changes = {name: value for name, value in earlier["changes"].items() if name != "seeds"} == entrant.changes
    if not same_changes or any(job.function for job in entrant.jobs):
        return entrant
    refused = {name: (REFUSED, reason) for name, (_, reason) in entrant.refused.items()}
    refused |= {run["task"]: (REFUSED, run["error"]) for run in earlier["runs"] if run["status"] == REFUSED}
    begun = dataclasses.replace(entrant, jobs=[], refused=refused)
    today = {job.scenario: job.settings for job in entrant.jobs}
    for task in (task for task in form.tasks if task.name not in refused):
        begun.add(task, _stored_settings(out / task.name / entrant.name) or today[task.name], form)
    return begun


def _stored_settings(folder: Path) -> dict[str, Any] | None:
    for path in sorted(folder.glob(f"seed-*/{SCORE}")):
        with contextlib.suppress(ValueError, KeyError, TypeError):  # `stored_score` will name a damaged file
            return dict(json.loads(files.read_text(path))["identity"]["settings"])
    return None
