"""The leaderboard's targets. `make leaderboard` ends with this.

    python benchmarks/leaderboard.py runs/leaderboard/suite.json

The exit status is 1 if a target is missed.
"""

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ofi_bench.suite import tables, tasks

LEAST_IQM = {"ppo": 0.93} | dict.fromkeys(("a2c", "sac", "td3", "dqn", "recurrent-ppo"), 0.5)
LEAST_MEDIAN, MOST_SECONDS = -1.0, 180.0
CONTROLS = ("ppo-generic", "sb3_defaults.py:ppo")  # they show what happens without tuning, and have no target score


def findings(row: dict[str, Any]) -> Iterator[tuple[str, float, float, bool]]:
    """What is measured, its figure, its target, and whether it meets that."""
    seeds = len(row["whole_seeds"])
    yield "whole seeds", seeds, tasks.FULL.seeds, seeds >= tasks.FULL.seeds
    if row["name"] in LEAST_IQM:
        iqm, least = math.nan if row["iqm"] is None else row["iqm"], LEAST_IQM[row["name"]]
        yield "IQM", iqm, least, iqm >= least
    worst = min(tables.median_score(tables.runs_on(row, [name])) for name in row["problems"])
    if row["name"] not in CONTROLS:
        yield "lowest median", worst, LEAST_MEDIAN, worst >= LEAST_MEDIAN
    longest = max(run["cpu_seconds"] or 0.0 for run in row["runs"])
    yield "longest run, s", longest, MOST_SECONDS, longest <= MOST_SECONDS


def main(path: Path) -> int:
    missed = False
    for row in json.loads(path.read_text())["algorithms"]:
        for name, figure, target, is_met in findings(row):
            print(f"{row['name']}, {name}: {round(figure, 3):g}, target {target:g}{', MISSED' * (not is_met)}")
            missed |= not is_met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
