"""Who was the aggressor. Each source has its own convention, and a flipped sign would go unnoticed."""

import numpy as np

from ofi_gym.market import numbers, times
from ofi_gym.market.labels import look_up, word
from ofi_gym.market.rows import Rows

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


def read_signs(rows: Rows) -> Array:
    """+1 for a buy, −1 for a sell, and 0 where the source does not know."""
    options, meanings = rows.options, _MEANINGS.get(rows.reading.source, _WORDS)
    rows.reading.convention = CONVENTIONS[rows.reading.source]
    if options.buy_value is not None:
        meanings = {word(options.buy_value): 1, word(options.sell_value): -1}
        rows.reading.convention = f"{options.buy_value!r} is a buy and {options.sell_value!r} a sell, as given"
    advice = "Say what it means with --buy-value and --sell-value."
    signs = look_up(rows["side"], _UNKNOWN | meanings, 0)
    rows.refuse(signs.is_null(), "side", f"the side {{}} is neither a buy nor a sell. {advice}")
    if meanings is _WORDS and not (signs == -1).any():
        zeros = look_up(rows["side"], {"0": 1}, None).is_not_null()
        rows.refuse(zeros, "side", f"the side {{}} could be a buy, a sell or unknown. {advice}")
    return signs.to_numpy()


def add_signs(rows: Rows, signed: bool) -> None:
    """Add the column `sign` where the table tells it. The tick rule must wait until the rows are in order."""
    if "side" in rows:
        if "sign" not in rows:
            rows.put(sign=read_signs(rows))
        rows.refuse((rows["size"] < 0) & (rows["sign"] > 0), "size", "a buy has the negative size {}.")
        rows.leave_out(rows["sign"] == 0, "of unknown side")
    elif signed or (rows["size"] < 0).any():
        rows.put(sign=rows["size"].sign())
        rows.reading.convention = CONVENTIONS["signed"]
    elif "price" in rows:
        rows.leave_out(rows["price"].is_null(), "with no price")
    else:
        raise ValueError(
            f"{rows.table.name} has no side, no negative volume and no price, so buys cannot be told from sells. "
            "Name a column with --side-column, --signed-column or --price-column."
        )


def apply_tick_rule(rows: Rows, clock: times.Clock | None) -> times.Clock | None:
    """Add the column `sign`, and return the times of the rows that have one."""
    # The move from one day's close to the next one's open says nothing of an aggressor.
    days = times.day_numbers(clock, rows.options.timezone) if clock and clock.dated else np.zeros(1)
    by_day = np.split(rows["price"].to_numpy(), np.flatnonzero(np.diff(days)) + 1)
    signs = np.concatenate([_last_tick(prices) for prices in by_day])
    rows.put(sign=signs)
    rows.reading.convention = CONVENTIONS["tick"]
    rows.leave_out(signs == 0, "before a day's first change of price")
    rows.require_some()
    return clock and clock._replace(nanoseconds=clock.nanoseconds[signs != 0])


def _last_tick(prices: Array) -> Array:
    """The sign of the last change of price, and 0 before the first."""
    ticks = np.sign(np.diff(prices, prepend=prices[:1]))
    return ticks[np.maximum.accumulate(np.where(ticks != 0, np.arange(len(ticks)), 0))]
