"""A MkDocs hook that writes the command line's own help into the page that asks for it."""

import html
import inspect
from typing import Any

import typer

from ofi_bench.cli import build_app

MARKER = "<!-- commands -->"


def on_page_markdown(markdown: str, **_: Any) -> str:
    if MARKER not in markdown:
        return markdown
    group: Any = typer.main.get_command(build_app())
    sections = [_section(f"ofi-gym {name}", command) for name, command in group.commands.items()]
    return markdown.replace(MARKER, "\n\n".join(sections))


def _section(name: str, command: Any) -> str:
    context = typer.Context(command, info_name=name)
    usage = " ".join([name, *command.collect_usage_pieces(context)])
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    rows = "".join(
        f"<tr><td><code>{html.escape(flag)}</code></td><td>{html.escape(text)}</td></tr>" for flag, text in records
    )
    table = f"<table><thead><tr><th>Argument</th><th>Meaning</th></tr></thead><tbody>{rows}</tbody></table>"
    return f"## {name}\n\n{inspect.cleandoc(command.help)}\n\n```text\n{usage}\n```\n\n{table}"
