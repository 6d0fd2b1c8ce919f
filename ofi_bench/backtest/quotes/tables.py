"""What is kept of a replay, and of the quotes during its orders: the tables of an `Outcome`."""

import numpy as np
import polars as pl

from ofi_bench.backtest.job import order_columns, time_column
from ofi_gym.market import clock
from ofi_gym.market.calendar import within
from ofi_gym.market.data.daily import regular_session
from ofi_gym.market.data.quotes import AUCTION, HIDDEN, TRADE, Quotes
from ofi_gym.problems.quotes.building import OrderSetup
from ofi_gym.problems.quotes.coverage import day_at, is_quoted, last_events
from ofi_gym.problems.quotes.dataset import OrderDataset
from ofi_gym.problems.quotes.replay import Fills, Replay, Trace

Array = np.ndarray

PARTS = ("spread_bps", "fee_bps", "timing_bps", "impact_bps")
MOVE_SECONDS = (1, 10, 60)
_MOST_DRAWN = 20_000  # events
_CLOSING_AUCTION = 30 * clock.MINUTE  # after the last continuous trade


def orders_table(dataset: OrderDataset, done: Replay, setup: OrderSetup) -> pl.DataFrame:
    """A row for each order, with the market while it ran. `done` is any policy's replay."""
    quotes, orders = dataset.quotes, dataset.orders
    days = day_at(quotes, orders.start)
    market = np.full((2, len(orders)), np.nan)
    for day in np.unique(days):
        number, these = int(np.searchsorted(quotes.days, day)), days == day
        market[:, these] = _market_during(quotes, number, orders.start[these], orders.end[these])
    columns = order_columns(orders, quotes) | {"day": days, "arrival_price": done.arrival}
    columns |= {"market_vwap": market[0], "close_price": market[1], "market_volume": done.market_volume}
    columns |= {"child_size": np.minimum(setup.rows.order.terms.child_size, orders.quantity)}
    known, nothing = setup.estimates, np.full(len(orders), np.nan)
    columns |= {
        "limit_price": orders.limit_price if known else nothing,
        "daily_volume": known.daily_volume if known else dataset.earlier.daily_volume(orders.start),
        "assumed_impact_bps": known.impact_bps if known else nothing,
        "impact_source": pl.Series(known.source.tolist() if known else [None] * len(orders), dtype=pl.String),
    }
    return pl.DataFrame(columns | {"usual_queue": done.queue_size, "crossed": _is_crossed(quotes, orders.start)})


def _market_during(quotes: Quotes, day: int, start: Array, end: Array) -> list[Array]:
    """For the orders of one day: the VWAP after each start up to its end, and the close.

    The VWAP is of continuous trading on the exchanges. The close is the last such trade of the regular session, or
    the price of an auction that follows it.
    """
    first, stop = quotes.day_starts[day : day + 2]
    kind = quotes.kind[first : max(stop, int(last_events(quotes, end.max())) + 1)]
    trades = first + np.flatnonzero((kind == TRADE) | (kind == HIDDEN))
    times, sizes, prices = quotes.times[trades], quotes.size[trades], quotes.price[trades]
    # Prices are counted from the first, so that the running sum loses no digits.
    base = prices[0] if len(prices) else 0
    sums = np.cumsum(np.pad([sizes, sizes * (prices - base)], ((0, 0), (1, 0))), axis=1)
    begins, ends = (np.searchsorted(times, moments.astype(times.dtype), "right") for moments in (start, end))
    volume, turnover = sums[:, ends] - sums[:, begins]
    vwap = (base + np.divide(turnover, volume, out=np.full(len(start), np.nan), where=volume > 0)) * quotes.unit
    session = regular_session(quotes)
    regular = trades[(trades < stop) & within(times.astype(clock.TIME), quotes.timezone, session, quotes.exchange)]
    close = np.nan
    if len(regular):
        later = regular[-1] + np.flatnonzero(quotes.kind[regular[-1] : stop] == AUCTION)
        soon = later[quotes.times[later] - quotes.times[regular[-1]] <= _CLOSING_AUCTION]
        close = quotes.price[soon[-1] if len(soon) else regular[-1]] * quotes.unit
    return [vwap, np.full(len(start), close)]


def _is_crossed(quotes: Quotes, times: Array) -> Array:
    rows = last_events(quotes, times)
    return is_quoted(quotes, rows) & (quotes.bid[rows] > quotes.ask[rows])


def costs_table(dataset: OrderDataset, done: Replay) -> pl.DataFrame:
    """A row for each order. `crossed_take` says whether the policy took while the bid lay above the ask."""
    fills, count = done.fills, len(dataset.orders)
    crossed = ~fills.passive & _is_crossed(dataset.quotes, fills.time)
    filled = dataset.orders.quantity - done.unfilled
    paid = np.bincount(fills.order, fills.price * fills.quantity, count)
    return pl.DataFrame(
        {"shortfall_bps": done.shortfall, "passive_share": done.passive_share}
        | dict(zip(PARTS, [*done.costs, np.zeros(count)], strict=False))  # v0 has no impact
        | {"filled": filled, "unfilled": done.unfilled}
        | {"mean_price": np.divide(paid, filled, out=np.full(count, np.nan), where=filled > 0)}
        | {"crossed_take": np.bincount(fills.order, crossed, count) > 0}
    )


def fills_table(dataset: OrderDataset, fills: Fills) -> pl.DataFrame:
    """A row for each fill, with the mid's later moves in our favour. A move that ends past the close is missing."""
    columns = {"order": fills.order.astype(np.uint32), "time": time_column(fills.time), "fill": fills.quantity}
    columns |= {"price": fills.price, "passive": fills.passive, "mid": fills.mid}
    for seconds in MOVE_SECONDS:
        later = dataset.mid_at(fills.time + np.timedelta64(seconds, "s"))
        columns[f"mid_move_{seconds}s_bps"] = 1e4 * dataset.orders.side[fills.order] * (later / fills.mid - 1)
    return pl.DataFrame(columns).fill_nan(None)


def decisions_table(trace: Trace) -> pl.DataFrame:
    """Our resting order as each decision found it, for the decisions at which it changed and those just before."""
    state = np.nan_to_num(np.array([trace.price, trace.ahead]), nan=-1.0)
    changed = np.append(True, (state[:, 1:] != state[:, :-1]).any(axis=0))
    kept = changed | np.append(changed[1:], True)
    return pl.DataFrame({name: getattr(trace, name)[kept] for name in ("time", "price", "ahead")})


def example_tables(dataset: OrderDataset, order: int, fills: dict[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """The number of the order to draw, and the market from its start until a little after its last fill."""
    quotes, start = dataset.quotes, dataset.orders.start[order]
    times = np.concatenate([each.filter(order=order)["time"].to_numpy() for each in fills.values()])
    last_fill = times.max() if len(times) else dataset.orders.end[order]
    end = start + (last_fill - start + np.timedelta64(1, "s")) * 1.05
    first, last = last_events(quotes, np.array([start, end]))
    rows = np.arange(first, last + 1, (last - first) // _MOST_DRAWN + 1)
    market = {"time": np.maximum(quotes.times[rows], start)}
    for side in ("bid", "ask"):
        market[f"{side}_size"] = getattr(quotes, f"{side}_size")[rows]
        market[side] = np.where(market[f"{side}_size"] > 0, getattr(quotes, side)[rows] * quotes.unit, np.nan)
    traded = (quotes.kind[rows] == TRADE) & (rows > first)
    market["trade"] = np.where(traded, quotes.price[rows] * quotes.unit, np.nan)
    return {"order": pl.DataFrame({"order": [order], "until": np.array([end])}), "market": pl.DataFrame(market)}
