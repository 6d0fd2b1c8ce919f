"""A benchmark as JSON, CSV and a table for people."""

import csv
import io
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

import ofi_gym
from ofi_bench.scoring import Benchmark, Score
from ofi_gym import files

FORMAT = 1
FILES = ("results.json", "results.csv", "report.html")


def jsonable(value: Any) -> Any:
    """Strict JSON data: NaN becomes null, and objects become their text."""
    if isinstance(value, dict):
        return {key: jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [jsonable(each) for each in value]
    if isinstance(value, np.generic):
        return jsonable(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else getattr(value, "__name__", str(value))


def document(result: Benchmark) -> dict[str, Any]:
    header = {"format": FORMAT, "version": ofi_gym.__version__, "env": result.env_id}
    fields = ("keywords", "assumed", "episodes", "seed", "reference_is_optimum", "optimum", "solver_error", "points")
    body = {name: getattr(result, name) for name in (*fields, "notes", "skipped")}
    return jsonable(header | {"reference": result.reference.name} | body | {"scores": [vars(s) for s in result.scores]})


def csv_text(rows: list[dict[str, Any]]) -> str:
    """Spreadsheets run a cell that starts like a formula, so such text gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and (value[:1] in "\t\r\n" or value.lstrip().startswith(("=", "+", "-", "@")))
        return f"'{value}" if risky and value else value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows(
        [list(rows[0]) if rows else [], *([cell(value) for value in jsonable(row).values()] for row in rows)]
    )
    return text.getvalue()


def heading(result: Benchmark) -> str:
    settings = "".join(f", {name} = {_short(name, value)}" for name, value in jsonable(result.keywords).items())
    return f"{result.env_id}{settings}: {result.episodes:,} episodes, seed {result.seed}"


def _short(name: str, value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else Path(value).name if name == "flow" else str(value)


def notes(result: Benchmark) -> list[str]:
    if not result.has_regret:
        return result.notes
    optimum = (
        f"The optimum (dp) is {result.optimum:.5g}, with a solver error of at most about {result.solver_error:.0e}. "
        "Excess and regret both estimate the cost above it; regret is the more precise."
    )
    return [optimum, *result.notes]


def table(result: Benchmark) -> tuple[list[str], list[list[str]]]:
    """The headers and the rows, rounded to the size of the costs."""
    size = min(score.mean for score in result.scores)
    digits = int(np.clip(3 - math.floor(math.log10(size)), 0, 9)) if size > 0 else 3

    def with_interval(value: float, low: float, high: float, places: int) -> str:
        return f"{value:.{places}f} ± " + ("?" if math.isnan(low) else f"{(high - low) / 2:.{places}f}")

    def row(score: Score) -> list[str]:
        spread = [f"{value:.{max(digits - 1, 0)}f}" for value in (score.sd, score.q05, score.q95)]
        split = [
            f"{value:.{max(digits - 1, 0)}f}" for value in (score.impact_cost, score.information_cost, score.risk_cost)
        ]
        cells = [
            score.name,
            f"{score.mean:.{digits}f}",
            *spread,
            f"{score.mean_horizon:.2f}",
            *split,
            f"{score.unfinished:,}",
        ]
        cells.append(with_interval(score.excess, score.excess_low, score.excess_high, digits + 1))
        if not result.has_regret:
            return [*cells, f"{score.excess_share:.2%}"]
        return [
            *cells,
            with_interval(score.regret, score.regret_low, score.regret_high, digits + 2),
            f"{score.regret_share:.3%}",
        ]

    headers = ["policy", "mean", "SD", "q05", "q95", "horizon", "impact", "info", "risk", "unfinished"]
    headers += [f"excess over {result.reference.name} (95%)", *(["regret (95%)"] * result.has_regret), "share"]
    return headers, [row(score) for score in result.scores]


def save(result: Benchmark, folder: str | os.PathLike[str], overwrite: bool = False) -> list[Path]:
    """Write results.json, results.csv and the self-contained report.html."""
    from ofi_bench.report import report_page

    paths = [Path(folder) / name for name in FILES]
    files.refuse_overwrite(paths, overwrite)
    rows = [vars(score) | {"format": FORMAT} for score in result.scores]
    texts = (json.dumps(document(result), indent=2) + "\n", csv_text(rows), report_page(result))
    for path, text in zip(paths, texts, strict=True):
        files.write_text(path, text)
    return paths
