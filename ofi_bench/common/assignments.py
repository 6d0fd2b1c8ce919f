"""Keywords as people type them on a command line."""

import tomllib
from typing import Any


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
