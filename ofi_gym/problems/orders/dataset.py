"""Lay one symbol's orders over its bars. All that is fitted for an order comes from the days before its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ofi_gym.market.calendar.sessions import MINUTES_A_DAY
from ofi_gym.market.data.bars import LONG_WINDOW, Bars, ratio, trailing_sum
from ofi_gym.market.data.history import History
from ofi_gym.market.data.orders import Orders
from ofi_gym.market.impact import Impact, estimate_impact
from ofi_gym.problems.orders.pacing import Pacing, pace
from ofi_gym.problems.orders.tables import Bar, Order, Pace, Tables

if TYPE_CHECKING:
    from ofi_gym.problems.orders.problem import OrdersProblem

Array = np.ndarray

RECENT = 16  # bars
# Where impact is neither set nor can be estimated. The report says so.
ASSUMED_BPS = {"temporary": 100.0, "transient": 50.0}
_MICROSECONDS_A_MINUTE = 60e6


def recent_imbalance(bars: Bars) -> Array:
    return ratio(trailing_sum(bars.imbalance * bars.volume, RECENT), trailing_sum(bars.volume, RECENT))


def _against(volume: Array, usual: Array) -> Array:
    """From −1 for none, over 0 for the usual, towards 1."""
    return ratio(volume - usual, volume + usual)


def _in_hours(bars: Bars) -> Array:
    """Whether each bar lies in the hours that were known as its day began."""
    by_day = np.split(bars.times, bars.calendar.starts[1:-1])
    lines = map(bars.calendar.timeline, range(len(by_day)))
    return np.concatenate(
        [line.elapsed(times + bars.length) > line.elapsed(times) for line, times in zip(lines, by_day, strict=True)]
    )


def reasons_against(bars: Bars, orders: Orders, problem: "OrdersProblem") -> Array:
    """For each order, why these bars do not cover it, or "" if they do."""
    first, stop = np.searchsorted(bars.times, [orders.start, orders.end])
    traded = np.append(0, np.cumsum(bars.volume > 0))
    in_hours = np.append(0, np.cumsum(_in_hours(bars) & (bars.volume > 0)))
    history = History(bars)
    unknown_volume = history.daily_volume[history.day[np.minimum(first, len(bars) - 1)]] == 0
    jumps = bars.splits
    reasons = {
        "it starts before the data does": orders.start <= bars.times[0] - bars.length,
        "it ends after the data does": orders.end > bars.times[-1] + bars.length,
        "no bar opens between its start and its end": first == stop,
        "its bars have no volume": traded[first] == traded[stop],
        "it trades only outside the hours that earlier days showed": in_hours[first] == in_hours[stop],
        "it runs across a jump in the price that looks like a split": np.searchsorted(jumps, first)
        < np.searchsorted(jumps, stop - 1),
        "no earlier day gives a daily volume: add earlier bars, or set daily_volume": unknown_volume
        & (problem.daily_volume is None and problem.transient_bps != 0),
    }
    return np.array(["", *reasons], object)[np.select(list(reasons.values()), range(1, len(reasons) + 1))]


@dataclass(frozen=True, eq=False)
class OrderDataset:
    """`orders` are in UTC, and each has a bar. `order` and `bar_rows` give the tables' columns."""

    bars: Bars
    orders: Orders
    problem: "OrdersProblem"

    @cached_property
    def history(self) -> History:
        return History(self.bars)

    @cached_property
    def estimate(self) -> Impact:
        return estimate_impact(self.bars, self.problem.daily_volume)

    @cached_property
    def first(self) -> Array:
        return np.searchsorted(self.bars.times, self.orders.start)

    @cached_property
    def last(self) -> Array:
        return np.searchsorted(self.bars.times, self.orders.end) - 1

    @cached_property
    def pacing(self) -> Pacing:
        return pace(self.history, self.orders, self.first, self.last)

    @property
    def day(self) -> Array:
        """The number of each order's first day."""
        return self.history.day[self.first]

    @cached_property
    def open_minutes(self) -> Array:
        """Of a full day, as each order's first day knows them."""
        days, which = np.unique(self.day, return_inverse=True)
        return np.array([self.bars.calendar.hours(day).daily.sum() for day in days])[which]

    @property
    def earlier_bars(self) -> Bars | None:
        """Those of the days before any order."""
        count = int(np.searchsorted(self.history.day, self.day.min()))
        return self.bars[:count] if count else None

    def impact(self, kind: str) -> Array:
        """Each order's `temporary` or `transient` impact, in basis points."""
        given = getattr(self.problem, f"{kind}_bps")
        if given is not None:
            return np.full(len(self.orders), given)
        return np.nan_to_num(getattr(self.estimate, kind)[self.day], nan=ASSUMED_BPS[kind])

    def total(self, values: Array) -> Array:
        """The sum of a column of the bars, over each order's bars."""
        # `reduceat` also sums from each end to the next start, which is long unless the starts are in order.
        by_start, sums = np.argsort(self.first), np.empty(len(self.orders))
        edges = np.column_stack([self.first, self.last + 1])[by_start].ravel()
        sums[by_start] = np.add.reduceat(np.append(values, 0.0), edges)[::2]
        return sums

    @cached_property
    def order(self) -> Order:
        bars, orders, problem, history, day = self.bars, self.orders, self.problem, self.history, self.day
        pacing, last = self.pacing, self.last
        # A bar of a day or more covers only that day's hours.
        open_share = np.where(bars.minutes < MINUTES_A_DAY, 1, self.open_minutes / MINUTES_A_DAY)
        bar_length = bars.length.astype(float) * open_share
        duration = np.maximum(pacing.deadline - pacing.begins, 1.0)
        steps = np.maximum(duration / bar_length, 1.0)
        days_of_volume = pacing.end_share - pacing.first_share

        daily_volume = np.full(len(bars.days), problem.daily_volume or history.daily_volume)[day]
        by_time = duration / (MINUTES_A_DAY * _MICROSECONDS_A_MINUTE)
        size = ratio(orders.quantity, daily_volume * np.where(days_of_volume > 0, days_of_volume, by_time))
        temporary = self.impact("temporary")
        push = ratio(self.impact("transient"), daily_volume / 100)
        kept = 2 ** (-bars.minutes / problem.half_life)
        variance = history.mean(bars.returns**2)[day]
        return Order(
            first=self.first,
            last=last,
            per_arrival=1 / bars.open[self.first],
            mean_volume=self.total(bars.volume) / (last + 1 - self.first),
            side=orders.side,
            quantity=orders.quantity,
            per_quantity=1 / orders.quantity,
            deadline=pacing.deadline,
            per_duration=1 / duration,
            bar_length=bar_length,
            kept=np.full(len(orders), kept),
            temporary=temporary,
            push=push,
            variance=variance,
            size=size,
            expected_impact=temporary * size + push * orders.quantity * _felt_share(kept, steps),
            volatility=np.sqrt(variance * steps),
            pace=pacing.place,
            end_share=pacing.end_share,
            per_volume=ratio(1.0, days_of_volume),
        )

    def bar_rows(self) -> Array:
        """One for each bar, and one for the time after the last."""
        bars, day = self.bars, self.history.day
        rows = np.zeros((len(bars) + 1, len(Bar._fields)))
        row = Bar(*rows.T)
        rows[:-1, : len(Pace._fields)] = self.pacing.bars
        row.traded_price[1:], row.traded_close[1:] = bars.price, bars.close
        row.traded_volume[1:] = bars.volume * (row.closes > row.opens)[:-1]

        usual = self.history.mean(bars.volume)[day]
        row.expected_volume[:-1] = _against(self.pacing.bar_volume * self.history.daily_volume[day], usual)
        seen = np.minimum(np.arange(1, len(bars) + 1), LONG_WINDOW)
        usual = np.where(usual > 0, usual, trailing_sum(bars.volume, LONG_WINDOW) / seen)
        row.last_volume[1:] = _against(bars.volume, usual)
        row.recent_volume[1:] = _against(trailing_sum(bars.volume, RECENT) / np.minimum(seen, RECENT), usual)
        row.last_imbalance[1:], row.recent_imbalance[1:] = bars.imbalance, recent_imbalance(bars)
        returns = bars.returns
        sigma = np.sqrt(trailing_sum(returns**2, LONG_WINDOW) / seen)
        row.last_return[1:] = ratio(returns, sigma)
        row.recent_return[1:] = ratio(trailing_sum(returns, RECENT), sigma * np.sqrt(RECENT))
        return rows

    def extra_rows(self) -> Array:
        columns = [np.append(0.0, np.nan_to_num(self.bars.extra[name])) for name in self.problem.extra]
        return np.reshape(columns, (len(columns), len(self.bars) + 1))


def _felt_share(kept: float, steps: Array) -> Array:
    """The share of a whole order's push that it pays on average, when it trades evenly."""
    lengths, which = np.unique(np.round(steps), return_inverse=True)
    felt = [0.5 + np.sum((1 - np.arange(1, n) / n) * kept ** np.arange(1, n)) for n in lengths.clip(1, 1e6)]
    return (np.array(felt) / lengths)[which]


def order_rows(datasets: list[OrderDataset]) -> Array:
    """All symbols' orders one after another, pointing into their bars and paces laid end to end."""
    rows, bars, paces = [], 0, 0
    for dataset in datasets:
        order = dataset.order
        pace = order.pace + paces * (order.pace >= 0)
        rows.append(np.column_stack(order._replace(first=order.first + bars, last=order.last + bars, pace=pace)))
        bars, paces = bars + len(dataset.bars) + 1, paces + len(dataset.pacing.later)
    return np.concatenate(rows).ravel()


def make_tables(datasets: list[OrderDataset]) -> Tables:
    def joined(parts: list[Any], axis: int = 0) -> Array:
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)

    problem, paces = datasets[0].problem, joined([dataset.pacing.later.ravel() for dataset in datasets])
    return Tables(
        bars=joined([dataset.bar_rows().ravel() for dataset in datasets]),
        orders=order_rows(datasets),
        paces=paces,
        extra=joined([dataset.extra_rows() for dataset in datasets], axis=1) if problem.extra else np.zeros(0),
        n_orders=sum(len(dataset.orders) for dataset in datasets),
        half_spread=problem.spread_bps / 2,
        fee=problem.fee_bps,
        max_participation=problem.max_participation,
        max_rest=problem.max_rest_bps,
        lot_size=problem.lot_size,
        timing_weight=float(problem.reward == "shortfall"),
        risk_aversion=problem.risk_aversion,
        against_twap=problem.against_twap,
        in_lots=problem.lot_size > 0,
        several_days=len(paces) > 0,
    )
