"""LOBSTER's messages: executions, and limit orders added or cancelled at the touch."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from ofi_gym.market import labels, numbers, sides, unpacking
from ofi_gym.market.rows import Rows
from ofi_gym.market.table import TextTable
from ofi_gym.market.tape import ReadOptions

Array = np.ndarray

ADD, CANCELS, EXECUTIONS = 1, (2, 3), (4, 5)
OTHERS = {6: "auction crosses", 7: "trading halts"}


def choose_messages(rows: Rows, path: Path | None) -> dict[str, tuple[int, float]]:
    """Keep the messages that count, with their `sign`. Return the count and volume of orders, for the summary."""
    rows.leave_out(rows["type"].is_null() & rows["size"].is_null(), "with no size")
    known = labels.look_up(rows["type"], {str(kind): kind for kind in range(1, 8)}, None)
    advice = "If this is a plain table of trades, pass --source table."
    rows.refuse(known.is_null(), "type", f"{{}} is no LOBSTER message type (1 to 7). {advice}")
    types, signs = known.to_numpy(), sides.read_signs(rows)
    touch, is_trade = _at_touch(rows, types, signs, path), np.isin(types, EXECUTIONS)
    sizes, kinds = rows["size"].fill_null(0).to_numpy(), {"touch": touch, "all": ~np.isin(types, list(OTHERS))}
    orders = {kind: (int(mask.sum()), float(sizes[mask].sum())) for kind, mask in kinds.items() if mask is not None}

    used, unused = is_trade, "limit orders added or cancelled"
    if rows.options.limit_orders:
        if touch is None:
            raise ValueError(
                f"To find the touch, {rows.table.name} must keep LOBSTER's name, …_message_LEVELS.csv, and beyond "
                "level 1 have its …_orderbook_LEVELS.csv beside it."
            )
        used, unused = is_trade | touch, "limit orders away from the touch"
        rows.reading.notes.append("Limit orders at the touch count too: a new bid or a cancelled ask as a buy.")
    # A new bid is buying pressure; a bid that is hit or cancelled is selling pressure.
    rows.put(sign=np.where(types == ADD, -signs, signs), is_trade=is_trade, used=used, type=types)
    for kind, reason in OTHERS.items():
        rows.leave_out(rows["type"] == kind, reason)
    rows.leave_out(~rows["used"], unused)
    return orders


def _at_touch(rows: Rows, types: Array, signs: Array, path: Path | None) -> Array | None:
    """Which messages add or cancel at the best price, or None if that cannot be known.

    A level-1 file holds only such messages. For a deeper one, the order book beside it tells.
    """
    limit = np.isin(types, (ADD, *CANCELS))
    if re.search(r"_message_1\b", rows.table.name):
        return limit
    book = path and path.with_name(path.name.replace("_message_", "_orderbook_"))
    if not book or book == path or not book.is_file() or "price" not in rows:
        return None
    ask, bid = _best_prices(book, len(types))
    prices, order = rows["price"].to_numpy(), np.arange(len(types))
    # The book is as it stands after each message, so a cancellation is compared with the row before.
    row = np.where(types == ADD, order, np.maximum(order - 1, 0))
    return limit & (prices == np.where(signs > 0, ask[row], bid[row]))


def _best_prices(path: Path, messages: int) -> tuple[Array, Array]:
    for plain, name in unpacking.unpacked(path, path.name):
        table = TextTable(name, plain, ReadOptions(source="table"))
        if len(table.names) >= 4:
            frame = table.load({"ask": 0, "bid": 2}, {"ask": pl.Float64, "bid": pl.Float64}).drop_nulls()
            if len(frame) == messages:
                return numbers.parse(frame["ask"], ".").to_numpy(), numbers.parse(frame["bid"], ".").to_numpy()
    raise ValueError(
        f"{path.name} must have one row of ask, ask size, bid and bid size for each of the {messages:,} messages."
    )
