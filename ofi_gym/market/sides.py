"""Who was the aggressor. Each source has its own convention, and a flipped sign would go unnoticed."""

import re

import numpy as np
import polars as pl

from ofi_gym.market import numbers
from ofi_gym.market.table import Table
from ofi_gym.market.tape import ReadOptions

Array = np.ndarray

CONVENTIONS = {
    "lobster": "direction is the resting order's, so an execution with -1 is a buy",
    "binance": "isBuyerMaker true is a sell",
    "databento": "side is the aggressor's: B is a buy, A a sell",
    "tardis": "side is the aggressor's",
    "table": "the side column is taken as the aggressor's",
    "signed": "positive volume is a buy, negative a sell",
    "tick": "the file has no side, so it is estimated by the tick rule: a rise is a buy, a fall a sell, "
    "and no change repeats the side before",
}
_UNKNOWN = dict.fromkeys([*numbers.MISSING, "unknown", "n", "u", "?", "0", "no_aggressor"], 0)
_WORDS = {
    **dict.fromkeys(["buy", "b", "1", "+1", "+", "buyer", "bought", "bot"], 1),
    **dict.fromkeys(["sell", "s", "-1", "(1)", "seller", "sold", "sld"], -1),
}
_MEANINGS = {
    "lobster": {"-1": 1, "(1)": 1, "1": -1, "+1": -1},
    "binance": dict.fromkeys(["true", "t", "1", "yes", "y"], -1) | dict.fromkeys(["false", "f", "0", "no", "n"], 1),
    "databento": {"b": 1, "bid": 1, "a": -1, "ask": -1},
}


def word(value: object) -> str:
    """A label without its case, padding or a needless .0."""
    return re.sub(r"^([-+]?\d+)[.,]0*$", r"\1", str(value).strip().strip("\"'").strip().lower().replace("−", "-"))


def look_up(column: pl.Series, meanings: dict[str, int], missing: int | None) -> pl.Series:
    """Each label's meaning, or null where it has none. Only the distinct labels pass through Python."""
    labels = column.unique().drop_nulls()
    found = pl.Series([meanings.get(word(label)) for label in labels], dtype=pl.Int8)
    if column.has_nulls():
        labels, found = labels.append(pl.Series([None], dtype=labels.dtype)), found.append(pl.Series([missing], dtype=pl.Int8))
    return column.replace_strict(labels, found, return_dtype=pl.Int8)


def read_signs(table: Table, frame: pl.DataFrame, source: str, options: ReadOptions) -> Array:
    """+1 for a buy, −1 for a sell, and 0 where the source does not know."""
    meanings = _MEANINGS.get(source, _WORDS)
    if options.buy_value is not None:
        meanings = {word(options.buy_value): 1, word(options.sell_value): -1}
    advice = "Say what it means with --buy-value and --sell-value."
    signs = look_up(frame["side"], _UNKNOWN | meanings, 0)
    table.refuse(frame, signs.is_null(), "side", f"the side {{}} is neither a buy nor a sell. {advice}")
    if meanings is _WORDS and not (signs == -1).any():
        zeros = look_up(frame["side"], {"0": 1}, None).is_not_null()
        table.refuse(frame, zeros, "side", f"the side {{}} could be a buy, a sell or unknown. {advice}")
    return signs.to_numpy()


def tick_rule(prices: Array) -> Array:
    """The sign of the last change of price, and 0 before the first."""
    ticks = np.sign(np.diff(prices, prepend=prices[:1]))
    return ticks[np.maximum.accumulate(np.where(ticks != 0, np.arange(len(ticks)), 0))]
