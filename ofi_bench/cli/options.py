"""Options and output that the commands share."""

import json
import sys
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from ofi_bench.common.assignments import parse_assignments
from ofi_gym.engine.problem.registry import resolve

EnvId = Annotated[
    str | None, typer.Option("--env", metavar="ID", help="Environment id. Default: the scenario's, or OFIExecution-v0.")
]
ScenarioName = Annotated[
    str | None, typer.Option("--scenario", metavar="NAME_OR_FILE", help="A built-in scenario or a .toml file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="An environment keyword, as in kappa=5. Repeatable."),
]
Seed = Annotated[int, typer.Option("--seed", min=0, max=2**32 - 1, help="Seed of all randomness.")]
Hyperparameters = Annotated[
    list[str] | None,
    typer.Option("--hp", metavar="NAME=VALUE", help="Override a hyperparameter, as in n_envs=256. Repeatable."),
]
Steps = Annotated[int | None, typer.Option("--steps", help="Environment steps to train for. Default: the preset's.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document on stdout, and nothing else.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already at --out.")]
FOREIGN = "your own agent: file.py:name, module:name, model.onnx, model.zip or model.zip:vecnormalize.pkl."
TrustArchives = Annotated[
    bool, typer.Option("--trust-archives", help="Load SB3 archives and their statistics, though they can run code.")
]
ClipActions = Annotated[
    bool, typer.Option("--clip-actions", help="Clip your own agent's actions to their range, instead of refusing them.")
]


def console(stderr: bool = False) -> Console:
    """A console that prints users' text as it is, never as markup."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 160
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def say(*lines: str, stderr: bool = False) -> None:
    for line in lines:
        print(line, file=sys.stderr if stderr else sys.stdout)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def chosen_env(env: str | None, settings: list[str] | None, **keywords: Any) -> tuple[str, dict[str, Any]]:
    """The id and the keywords that --env and --set ask for, on top of `keywords`, which can hold a scenario."""
    return resolve(env, **keywords | parse_assignments(settings))


def chosen_hyperparameters(assignments: list[str] | None, steps: int | None) -> dict[str, Any]:
    return parse_assignments(assignments, "--hp") | ({} if steps is None else {"steps": steps})


def progress_bar(transient: bool) -> Progress:
    """A bar on stderr, where it cannot mix with a JSON document."""
    text = TextColumn("{task.description}", markup=False)
    return Progress(
        text,
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=console(stderr=True),
        transient=transient,
        disable=not sys.stderr.isatty(),
    )


def print_table(headers: list[str], rows: list[list[str]], text_columns: int = 1) -> None:
    """A table that is never cut. In a narrow terminal it is printed in parts, each with the first column."""
    out = console()
    widths = [max(len(cell) for cell in column) + 2 for column in zip(headers, *rows, strict=True)]
    parts = [[0]]
    for column in range(1, len(headers)):
        if (
            column >= text_columns
            and len(parts[-1]) > 1
            and sum(widths[k] for k in parts[-1]) + widths[column] > out.width
        ):
            parts.append([0])
        parts[-1].append(column)
    for part in parts:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for k in part:
            table.add_column(Text(headers[k]), justify="left" if k < text_columns else "right", overflow="fold")
        for row in rows:
            table.add_row(*(Text(row[k]) for k in part))
        out.print(table)
        out.print()
