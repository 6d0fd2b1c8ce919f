"""From one table to signed volumes in order of time."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ofi_gym.market import columns, labels, lobster, numbers, ordering, sides, symbols, times
from ofi_gym.market.rows import Rows
from ofi_gym.market.table import Table
from ofi_gym.market.tape import Reading, ReadOptions

Array = np.ndarray

_LABELS = ("side", "symbol", "action", "type")
_TOTAL = r"(?i)^(grand |sub)?totals?:?$"
_PLAIN_NUMBER = r"[-+]?\d*\.?\d*([eE][-+]?\d+)?"


class Extract(NamedTuple):
    reading: Reading
    volumes: Array
    clock: times.Clock | None
    is_trade: Array | None
    orders: dict[str, tuple[int, float]]


def extract(table: Table, path: Path | None, options: ReadOptions) -> Extract:
    source, found = columns.find_roles(table.names, options, table.name)
    if options.limit_orders and source != "lobster":
        raise ValueError(f"--limit-orders needs LOBSTER messages, and {table.name} is read as {source}.")
    roles = _needed_roles(table, source, found)
    rows = Rows(table, table.load(roles, _kinds(table, roles, options)), Reading(table.name, source), options)
    _drop_decoration(rows, roles)
    rows.reading.symbol = symbols.keep_one_symbol(rows)
    if "action" in rows:
        rows.leave_out(labels.look_up(rows["action"], {"t": 1, "trade": 1}, None).is_null(), "not trades")

    evidence = [role for role in ("size", "price", "time") if role in rows and (role, table.separator) != ("time", ",")]
    decimal = options.decimal or numbers.decimal_mark(rows, evidence)
    rows.put(size=numbers.parse_column(rows, "size", decimal))
    if "price" in rows and ("side" not in rows or source == "lobster"):
        rows.put(price=numbers.parse_column(rows, "price", decimal))
    orders = lobster.choose_messages(rows, path) if source == "lobster" else {}
    rows.leave_out(rows["size"].is_null(), "with no size")
    rows.leave_out(rows["size"] == 0, "of size zero")
    sides.add_signs(rows, signed="signed" in found)
    rows.require_some()

    clock = None
    if "time" in rows:
        name = "seconds" if source == "lobster" else columns.plain(table.names[roles["time"]])
        clock = ordering.order_by_time(rows, times.read_clock(rows, decimal, name))
    else:
        ordering.order_by_id(rows, decimal)
    if "sign" not in rows:
        clock = sides.apply_tick_rule(rows, clock)

    volumes = rows["size"].abs().to_numpy() * (rows["sign"].to_numpy() * (-1 if options.flip_side else 1))
    rows.reading.convention += "; then flipped, as asked" * options.flip_side
    is_trade = rows["is_trade"].to_numpy() if options.limit_orders else None
    rows.reading.trades = len(volumes) if is_trade is None else int(is_trade.sum())
    return Extract(rows.reading, volumes, clock, is_trade, orders)


def _needed_roles(table: Table, source: str, found: dict[str, int]) -> dict[str, int]:
    """Only these columns are read, which saves most of the time on a large file."""
    roles = {role: found[role] for role in ("time", "date", "symbol", "size", "side") if role in found}
    if source == "binance":
        roles["side"] = found["maker"]
    if source == "table" and "signed" in found:
        roles["size"] = found["signed"]
        roles.pop("side", None)
    # The price serves the tick rule and the touch, and is evidence of the decimal mark.
    plain = table.separator == "," and _sample_matches(table, roles["size"], _PLAIN_NUMBER)
    extras = {"price": "side" not in roles or source == "lobster" or not plain, "id": "time" not in roles}
    extras |= {"type": source == "lobster", "action": source == "databento"}
    return roles | {role: found[role] for role, wanted in extras.items() if wanted and role in found}


def _sample_matches(table: Table, place: int, pattern: str) -> bool:
    return all(re.fullmatch(pattern, row[place]) for row in table.sample if place < len(row))


def _kinds(table: Table, roles: dict[str, int], options: ReadOptions) -> dict[str, Any] | None:
    """The types for Polars to parse itself, unless a comma may be the decimal mark."""
    if table.separator == ";" or options.decimal == ",":
        return None
    kinds: dict[str, Any] = {role: pl.Categorical for role in _LABELS if role in roles}
    kinds |= {role: pl.Float64 for role in ("size", "price") if role in roles}
    if "time" in roles and _sample_matches(table, roles["time"], _PLAIN_NUMBER):
        kinds["time"] = pl.Int64 if _sample_matches(table, roles["time"], r"\d*") else pl.Float64
    return kinds


def _drop_decoration(rows: Rows, roles: dict[str, int]) -> None:
    """Blank rows are no rows at all. Repeated headers come from files joined end to end."""
    texts = [role for role in roles if rows[role].dtype == pl.String]
    if "size" in texts:
        rows.put(**{role: numbers.cleaned(rows[role]) for role in texts})
    if rows["size"].has_nulls():
        rows.frame = rows.frame.filter(~pl.all_horizontal(pl.col(*roles).is_null()))
    rows.reading.rows = len(rows.frame)
    if "size" in texts:
        rows.leave_out(rows["size"] == rows.table.names[roles["size"]], "repeated headers")
    totals = pl.any_horizontal(False, *(pl.col(role).str.contains(_TOTAL) for role in texts if role != "symbol"))
    if "size" in texts or rows.frame.tail(3).select(totals).to_series().any():
        rows.leave_out(rows.frame.with_columns(total=totals)["total"], "rows of totals")
    rows.require_some()
