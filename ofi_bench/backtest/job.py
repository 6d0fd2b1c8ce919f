"""One symbol's backtest. A job carries its data and its policies, so a worker needs no shared disk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ofi_baselines import NoSolution


@dataclass(frozen=True, eq=False)
class Job:
    problem: Any
    policies: dict[str, Any]
    optional: bool  # whether a baseline with no meaning here may be left out


class Outcome(NamedTuple):
    """By policy: its replay, its costs under other assumptions, or why it could not run. `notes` tell of fits."""

    replays: dict[str, Any]
    stressed: dict[str, list[Any]]
    refused: dict[str, str]
    notes: list[str]


def run_each(job: Job, run: Callable[[str, Any, Any, Outcome], None]) -> Outcome:
    """`run(name, policy, problem, outcome)` adds one policy's results to the outcome."""
    problem = job.problem.replace()  # so that its tables go when this job ends
    outcome = Outcome({}, {}, {}, [])
    for name, policy in job.policies.items():
        try:
            run(name, policy, problem, outcome)
        except NoSolution as error:
            if not job.optional:
                raise NoSolution(f"{name} cannot run here. {error}") from None
            outcome.refused[name] = str(error)
    return outcome
