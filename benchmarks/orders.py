"""The speed of OFIOrders-v0, and of a backtest. Usage: python benchmarks/orders.py [environment] [scale]."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from speed import Row, against_cartpole, command_in_fresh_process, report

from ofi_gym.market import synthetic_bars

BARS_A_YEAR = 365 * 1440


def environment() -> Iterator[Row]:
    for label, keywords in (("", {}), (", against TWAP", {"against_twap": True})):
        ratio, millions = against_cartpole("OFIOrders-v0", 1000, **keywords)
        yield Row(f"OFIOrders-v0{label} / CartPole", ratio, ">=", 2, f"{millions:.0f}M steps/s")


def write_market(folder: Path, years: int) -> None:
    """Binance klines around the clock, a file a year, and 10,000 one-hour orders a year."""
    begin, count = np.datetime64("2014-01-01", "ms"), years * BARS_A_YEAR
    bars = synthetic_bars(count // 390 + 1)[:count]
    opens = (begin + np.arange(count) * np.timedelta64(1, "m")).astype(np.int64)
    table = {"open_time": opens} | {name: getattr(bars, name).round(4) for name in ("open", "high", "low", "close")}
    table |= {"volume": bars.volume, "close_time": opens + 59_999, "quote_volume": (bars.volume * bars.vwap).round(4)}
    table |= {"count": 100, "taker_buy_volume": bars.buy_volume.round(1), "taker_buy_quote_volume": 0, "ignore": 0}
    for year, part in enumerate(pl.DataFrame(table).iter_slices(BARS_A_YEAR)):
        part.write_csv(folder / f"bars-{year}.csv")
    generator, orders = np.random.default_rng(0), 10_000 * years
    start = begin + generator.integers(1440, count - 60, orders) * np.timedelta64(1, "m")
    table = {"id": np.arange(orders), "start": start, "end": start + np.timedelta64(1, "h")}
    table |= {"side": generator.choice(["buy", "sell"], orders), "quantity": generator.integers(500, 8000, orders)}
    pl.DataFrame(table).write_csv(folder / "orders.csv")


def scale() -> Iterator[Row]:
    """The whole command: imports, reading, four baselines at three impacts, and every file."""
    measured = []
    for years in (1, 10):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_market(folder, years)
            words = [
                "backtest",
                *sorted(folder.glob("bars-*")),
                "--orders",
                folder / "orders.csv",
                "--out",
                folder / "out",
            ]
            words += [f"--policy={policy}" for policy in ("twap", "vwap", "pov", "almgren-chriss")]
            measured.append(command_in_fresh_process(*words))
    (taken, memory), (longer, larger) = measured
    yield Row("backtest a year, 10,000 orders, s", taken, "<=", 30, "")
    yield Row("backtest a year, 10,000 orders, GB", memory, "<=", 1, "")
    yield Row("backtest, time of 10 years / 1", longer / taken, "<=", 10, f"{longer:.0f} s")
    yield Row("backtest, memory of 10 years / 1", larger / memory, "<=", 10, f"{larger:.1f} GB")


if __name__ == "__main__":
    report(environment, scale)
