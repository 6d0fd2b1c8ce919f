"""The board's pictures, its report, and its part of a Markdown page."""

import json
import re
from pathlib import Path
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure

from ofi_bench.grading import results
from ofi_bench.pages import layout
from ofi_bench.pages.layout import COLOURS, new_figure, plain_label
from ofi_bench.suite import statistics, tables
from ofi_bench.suite.board import FINISHED, GROUPS, scores_of
from ofi_bench.suite.tables import Board
from ofi_bench.suite.tasks import ABILITIES, TASKS
from ofi_gym import files

FILES = ("suite.json", "suite.csv", "report.html")
START, END = "<!-- suite: start -->", "<!-- suite: end -->"
_LINES = dict(zip(GROUPS, ("-", "--", ":", "-."), strict=True))
_MARKS = dict(zip(GROUPS, ("", " (shared noise)", " (gradients)", ""), strict=True))
_CLOSEST = 1e-4


def _label(row: dict) -> str:
    return plain_label(row["name"][-40:] + "*" * bool(row["changes"]) + _MARKS[row["label"]])


def profile(board: Board) -> Figure:
    """Good scores crowd near 1, so the axis is logarithmic in 1 − score."""
    figure, (axes,) = new_figure(size=(9, 3.8))
    gaps = np.geomspace(11, _CLOSEST, 1000)
    for index, row in enumerate(board["algorithms"]):
        shares = statistics.profile(scores_of(row), 1 - gaps)
        axes.plot(gaps, shares, _LINES[row["label"]], color=COLOURS[index % len(COLOURS)], label=_label(row))
    axes.set(
        xscale="log", xlim=(gaps[0], gaps[-1]), ylim=(-0.02, 1.02), xlabel="score", ylabel="share of runs above it"
    )
    axes.set_xticks([10, 1, 0.1, 0.01, 1e-3, 1e-4], ["−9", "0 (VWAP)", "0.9", "0.99", "0.999", "0.9999"])
    axes.minorticks_off()
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def abilities(board: Board) -> Figure:
    rows = board["algorithms"]
    figure, (axes,) = new_figure(size=(9, 0.9 + 0.42 * len(rows)))
    scores = np.array([[row["abilities"][name] for name in ABILITIES] for row in rows], float)
    # From white at VWAP to dark at 0.999, and orange below VWAP.
    nines = -np.log10(np.maximum(1 - scores, _CLOSEST))
    axes.imshow(np.where(scores >= 0, nines, np.nan), "Blues", vmin=0, vmax=3, aspect="auto")
    axes.imshow(np.where(scores < 0, 0.3, np.nan), "Oranges", vmin=0, vmax=1, aspect="auto")
    for (place, column), score in np.ndenumerate(scores):
        names = [task.name for task in TASKS if task.ability == ABILITIES[column]]
        missing = [run["status"] for run in rows[place]["runs"] if run["task"] in names and run["status"] != FINISHED]
        colour = "grey" if missing else "white" if nines[place, column] > 1.7 else "black"
        axes.text(
            column, place, missing[0] if missing else f"{score:.3f}", ha="center", va="center", color=colour, size=9
        )
    for place in range(1, len(rows)):
        if rows[place]["label"] != rows[place - 1]["label"]:
            axes.axhline(place - 0.5, color="black", lw=1.5)
    axes.set_xticks(range(len(ABILITIES)), [name.replace(" ", "\n") for name in ABILITIES], size=9)
    axes.set_yticks(range(len(rows)), list(map(_label, rows)))
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.grid(False)
    return figure


def pictures(board: Board) -> dict[str, tuple[str, Figure]]:
    return {
        "profile": ("Performance profile", profile(board)),
        "abilities": ("Mean score by ability", abilities(board)),
    }


def save(board: Board, out: Path) -> list[Path]:
    rows = [
        {"algorithm": row["name"], "label": row["label"]}
        | run
        | {name: board[name] for name in ("suite", "form", "format")}
        for row in board["algorithms"]
        for run in row["runs"]
    ]
    report = layout.render("suite.html", board=board, tables=tables, pictures=pictures(board).values())
    for name, text in zip(FILES, (json.dumps(board, indent=2) + "\n", results.csv_text(rows), report), strict=True):
        files.write_text(out / name, text)
    return [out / name for name in FILES]


def around_section(page: Path) -> tuple[str, str]:
    """The text of a page before and after the suite's section, which is all that is ever replaced."""
    text = files.read_text(page) if page.exists() else "# Leaderboard\n"
    if START not in text and END not in text:
        return text.rstrip("\n") + "\n\n", "\n"
    if (text.count(START), text.count(END)) != (1, 1) or text.index(START) > text.index(END):
        raise ValueError(f"{page} must have one {START} and then one {END}, or neither.")
    return text.partition(START)[0], text.partition(END)[2]


def write_section(board: Board, page: Path) -> None:
    def plain(text: str) -> str:
        return re.sub(r"([\\`*_|<>\[\]&$~!#])", r"\\\1", " ".join(text.split()))

    def table(each: tables.Table) -> str:
        lines = [each.headers, ["---"] * len(each.headers), *each.rows]
        return f"### {each.title}\n\n" + "\n".join(f"| {' | '.join(map(plain, line))} |" for line in lines)

    before, after = around_section(page)
    parts = [f"## {tables.heading(board)}", tables.method(board), *map(table, tables.rankings(board))]
    for name, (title, figure) in pictures(board).items():
        picture = page.with_name(f"{page.stem}-{name}.png")
        with files.atomic_path(picture) as scratch:
            figure.savefig(scratch, dpi=120)
        parts.append(f"### {title}\n\n![{title}]({quote(picture.name)})")
    parts.append(table(tables.by_problem(board)))
    if failures := tables.failures(board):
        parts.append("### Failures\n\n" + "\n".join(f"- {plain(line)}" for line in failures))
    files.write_text(page, before + "\n\n".join([START, *parts, END]) + after)
