"""LOBSTER's messages: executions, and limit orders added or cancelled at the touch."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from ofi_gym.market import numbers, sides, unpacking
from ofi_gym.market.table import Table, TextTable
from ofi_gym.market.tape import ReadOptions

Array = np.ndarray

ADD, CANCELS, EXECUTIONS = 1, (2, 3), (4, 5)
OTHERS = {6: "auction crosses", 7: "trading halts"}


def message_types(table: Table, frame: pl.DataFrame) -> Array:
    types = sides.look_up(frame["type"], {str(kind): kind for kind in range(1, 8)}, None)
    cause = "{} is no LOBSTER message type (1 to 7). If this is a plain table of trades, pass --source table."
    table.refuse(frame, types.is_null(), "type", cause)
    return types.to_numpy()


def at_touch(table: Table, frame: pl.DataFrame, types: Array, signs: Array, path: Path | None) -> Array | None:
    """Which messages add or cancel at the best price, or None if that cannot be known.

    A level-1 file holds only such messages. For a deeper one, the order book beside it tells.
    """
    limit = np.isin(types, (ADD, *CANCELS))
    if re.search(r"_message_1\b", table.name):
        return limit
    book = path and path.with_name(path.name.replace("_message_", "_orderbook_"))
    if not book or book == path or not book.is_file() or "price" not in frame.columns:
        return None
    ask, bid = _best_prices(book, len(frame))
    prices, order = numbers.parse_column(table, frame, "price", ".").to_numpy(), np.arange(len(frame))
    # The book is as it stands after each message, so a cancellation is compared with the row before.
    row = np.where(types == ADD, order, np.maximum(order - 1, 0))
    return limit & (prices == np.where(signs > 0, ask[row], bid[row]))


def _best_prices(path: Path, messages: int) -> tuple[Array, Array]:
    for plain, name in unpacking.unpacked(path, path.name):
        table = TextTable(name, plain, ReadOptions(source="table"))
        if len(table.names) >= 4:
            frame = table.load({"ask": 0, "bid": 2}, {"ask": pl.Float64, "bid": pl.Float64}).drop_nulls()
            if len(frame) == messages:
                ask, bid = (numbers.parse_column(table, frame, side, ".").to_numpy() for side in ("ask", "bid"))
                return ask, bid
    raise ValueError(f"{path.name} must have one row of ask, ask size, bid and bid size for each of the {messages:,} messages.")
