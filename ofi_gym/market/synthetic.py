"""Made-up trades, to try the tools on."""

import numpy as np
import polars as pl
from scipy import signal

from ofi_gym import checks

_OPEN = np.datetime64("2024-01-02T09:30", "us")
_TRADING_DAY_MICROSECONDS = 23_400 * 10**6


def synthetic_trades(days: int = 5, trades_per_day: int = 20_000, seed: int = 0, lean: float = 0.15) -> pl.DataFrame:
    """A table of made-up trades, with the columns time, price, size and side.

    The chance of a buy wanders around a half, by about `lean`/2.
    """
    count = checks.integer("days", days, 1) * checks.integer("trades_per_day", trades_per_day, 1)
    checks.integer("days × trades_per_day", count, 1, 100_000_000)
    generator = np.random.default_rng(seed)
    keep = 0.99
    mood = signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], generator.standard_normal(count))
    buys = generator.uniform(-1, 1, count) < checks.number("lean", lean, 0, 1) * mood
    offsets = np.sort(generator.integers(_TRADING_DAY_MICROSECONDS, size=(days, trades_per_day)))
    return pl.DataFrame(
        {
            "time": _OPEN + (np.arange(days)[:, None] * 86_400 * 10**6 + offsets).ravel().astype("m8[us]"),
            "price": np.round(100 * np.exp(np.cumsum(generator.normal(0, 2e-5, count))) + 0.01 * buys, 2),
            "size": np.ceil(generator.lognormal(4, 0.9, count)).astype(np.int64),
            "side": pl.Series(buys).replace_strict({True: "buy", False: "sell"}),
        }
    )
