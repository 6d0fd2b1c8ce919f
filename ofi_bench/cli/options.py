"""Options and output that the commands share."""

import json
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

EnvId = Annotated[
    str | None,
    typer.Option("--env", metavar="ID", help="Environment id. Default: the scenario's, or OFIExecution-v0."),
]
ScenarioName = Annotated[
    str | None, typer.Option("--scenario", metavar="NAME_OR_FILE", help="A built-in scenario or a .toml file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="An environment keyword, as in kappa=5. Repeatable."),
]
Seed = Annotated[int, typer.Option("--seed", min=0, max=2**32 - 1, help="Seed of all randomness.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document on stdout, and nothing else.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already at --out.")]


def console(stderr: bool = False) -> Console:
    """A console that prints users' text as it is, never as markup."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 160
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def parse_assignments(assignments: list[str] | None, flag: str = "--set") -> dict[str, Any]:
    """Turn `name=value` words into keywords. A value is TOML, a bare word, or a bare list such as 1,3."""
    parsed = {}
    for assignment in assignments or []:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals and text):
            raise ValueError(f"{flag} takes name=value, not {assignment!r}.")
        parsed[name] = _parse_value(text)
    return parsed


def _parse_value(text: str) -> Any:
    try:
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    except ValueError:
        pass
    for spelling in (text, text.lower(), f"[{text.strip('()')}]"):
        try:
            return tomllib.loads(f"value = {spelling}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text


def refuse_overwrite(paths: list[Path], overwrite: bool) -> None:
    for path in paths:
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} already exists. Choose another --out, or pass --overwrite.")
