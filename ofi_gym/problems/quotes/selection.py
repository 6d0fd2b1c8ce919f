"""From a problem's keywords to its quotes, and to the orders that they cover."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from ofi_gym.market import clock
from ofi_gym.market.calendar import exchange_zone
from ofi_gym.market.data.daily import regular_session
from ofi_gym.market.data.orders import warn_of_unused_terms
from ofi_gym.market.data.quotes import Quotes
from ofi_gym.market.data.store.outline import day_rows, rows_in_memory
from ofi_gym.problems import recorded
from ofi_gym.problems.quotes import V0, V1, chunks, coverage
from ofi_gym.problems.quotes.coverage import MICROSECOND, first_of_day, reasons_against
from ofi_gym.problems.quotes.dataset import OrderDataset
from ofi_gym.problems.quotes.earlier_days import EarlierDays
from ofi_gym.problems.quotes.generating import generate_orders, spacing
from ofi_gym.problems.quotes.synthetic import synthetic_quotes

if TYPE_CHECKING:
    from ofi_gym.problems.quotes.problem import QuotesProblem

Array = np.ndarray

# `session` is not among them: it bounds the orders, and the events before it still tell how the market stands.
OWN_READ_OPTIONS = ("timezone", "calendar", "symbol", "extra")
MOST_FITTED = 3_000_000  # events of one symbol that a baseline is fitted on
_synthetic = functools.lru_cache(2)(synthetic_quotes)


def read(data: Any, problem: "QuotesProblem") -> list[Quotes]:
    from ofi_gym.market import sources  # it loads Polars

    return sources.outline_quotes(data, chunks.MOST_EVENTS, **problem.read_options(OWN_READ_OPTIONS))


def load_quotes(problem: "QuotesProblem") -> list[Quotes]:
    """On the problem's clock, and with its session."""
    data = problem.data or (_synthetic(seed=problem.data_seed, signal=problem.signal),)
    is_read = isinstance(data[0], Quotes)
    series = recorded.of_symbol(data, problem.symbol, problem.extra) if is_read else read(list(data), problem)

    def fitted(quotes: Quotes) -> Quotes:
        zone = problem.timezone or (exchange_zone(problem.calendar) if problem.calendar else None)
        given = {"timezone": zone, "session": problem.session, "exchange": problem.calendar}
        if problem.orders is None and not (problem.session or problem.calendar):
            given["session"] = regular_session(quotes)
        changes = {name: value for name, value in given.items() if value not in (None, getattr(quotes, name))}
        return quotes.replace(**changes) if changes else quotes

    return [fitted(quotes) for quotes in problem.without_faults(series)]


def _test_starts(series: list[Quotes], problem: "QuotesProblem") -> tuple[list[np.datetime64], str]:
    """When each symbol's held-out events begin, and that in words. A single day is split by its hours."""
    days = recorded.days_of(series)
    if len(days) > 1:
        day = max(recorded.first_test_day(days, problem.test_share), days[1])
        return [first_of_day(quotes, day) for quotes in series], f"the test days begin on {day}"

    def covered_seconds(quotes: Quotes) -> Array:
        times = coverage.multiples(quotes, 1_000_000)
        return times[reasons_against(quotes, times, times + MICROSECOND) == ""]

    covered = np.concatenate([covered_seconds(quotes) for quotes in series])
    covered = np.unique(covered) if len(covered) else series[0].times[:1].astype(clock.TIME)
    cut = covered[int(len(covered) * (1 - problem.test_share))]
    return [cut] * len(series), f"there is one day, and its test hours begin at {cut.astype('datetime64[s]')} UTC"


def select(problem: "QuotesProblem") -> recorded.Selection:
    series, generated = load_quotes(problem), problem.orders is None
    histories = [each.earlier if isinstance(each, chunks.Excerpt) else EarlierDays(each) for each in series]
    skipped: list[tuple[str, str]] = []
    if generated:
        every = spacing(series, problem)
        assigned = [generate_orders(earlier, problem, every) for earlier in histories]
    else:
        assigned, skipped = recorded.assign(series, problem.given_orders())
    datasets, notes = [], list(assigned[0].notes)
    if not problem.is_sized:
        notes += warn_of_unused_terms(assigned, V0, f"{V1} keeps to them.")
    if problem.split != "all":
        cuts, when = _test_starts(series, problem)
        notes.append(f"The orders are those of the {problem.split} split: {when}.")
    for number, (quotes, orders) in enumerate(zip(series, assigned, strict=True)):
        kept: Any = np.ones(len(orders), bool)
        if problem.split != "all":
            ends = orders.end + problem.latency_us * MICROSECOND
            kept = ends < cuts[number] if problem.split == "train" else orders.start >= cuts[number]
        if not generated:
            reasons = reasons_against(quotes, orders.start, orders.end)
            if not kept.all():
                reasons[~kept] = f"it is not in the {problem.split} split ({when})"
            kept = reasons == ""
            skipped += zip(orders.id[~kept], reasons[~kept], strict=True)
        if kept.any():
            datasets.append(OrderDataset(quotes, orders[kept], histories[number]))
    if not datasets:
        raise recorded.NoOrders(recorded.none_covered(skipped) if skipped else _why_none(problem), skipped)
    return recorded.Selection(datasets, skipped, notes)


def _why_none(problem: "QuotesProblem") -> str:
    if problem.orders is not None:
        return "There are no orders."
    needs = (
        " With order_share it also needs an earlier day, or daily_volume." if getattr(problem, "order_share", 0) else ""
    )
    return (
        f"No order of {problem.order_seconds:g} s fits into the {problem.split!r} split. An order needs a bid and an "
        f"ask at its start, and no halt or gap.{needs} Add quotes, or set order_seconds, session or split=all."
    )


def span_of(dataset: OrderDataset) -> dict[str, Any]:
    """The days and times that a dataset's orders cover."""
    quotes, ends = dataset.quotes, np.array([dataset.orders.start.min(), dataset.orders.end.max()])
    first_day, last_day = (coverage.day_at(quotes, time) for time in ends - [0, 1])
    return {
        "symbol": quotes.symbol,
        "first_day": str(first_day),
        "last_day": str(last_day),
        "first_time": str(ends[0]),
        "last_time": str(ends[1]),
        "session": quotes.session,
        **dataset.orders.typical(),
        "made_up": quotes.made_up,
        "first_sizes": float(quotes.bid_size[:1000] @ np.arange(min(len(quotes), 1000))),  # tells made-up markets apart
    }


def _latest_before(quotes: Quotes, time: np.datetime64) -> Quotes:
    """The events before a time, in memory: the latest days that have no more than `MOST_FITTED`, and at least one."""
    rows, day = day_rows(quotes), int(np.searchsorted(quotes.times[quotes.day_starts[:-1]], time)) - 1
    first = min(int(np.searchsorted(rows, rows[day + 1] - MOST_FITTED)), day)
    return rows_in_memory(quotes, rows[first], rows[day + 1]).before(time)


def earlier_problem(problem: "QuotesProblem", starts: int) -> "QuotesProblem | None":
    """Orders like the first one, with up to so many `starts`, on the days before it or else its day's earlier hours."""
    dataset = min(problem.selection.datasets, key=lambda each: each.orders.start.min())
    first = dataset.orders[dataset.orders.start.argmin()]
    day = coverage.day_at(dataset.quotes, first.start[0])
    seconds = (first.end - first.start)[0] / np.timedelta64(1, "s")
    own: dict[str, Any] = {}
    if problem.orders is not None and not getattr(problem, "order_share", None):
        own["order_size"] = first.quantity[0]
    if problem.is_sized and np.isfinite(first.child_size[0]):
        own |= {"child_size": None, "child_share": min(first.child_size[0] / first.quantity[0], 1)}
    like = problem.replace(orders=None, order_seconds=seconds, order_every=None, order_reading={}, **own)
    for cut in (first_of_day(dataset.quotes, day), first.start[0]):
        series = [_latest_before(each.quotes, cut) for each in problem.selection.datasets if each.quotes.times[0] < cut]
        every = spacing(series, like, starts) if series else 0
        if kept := [quotes for quotes in series if len(generate_orders(EarlierDays(quotes), like, every))]:
            return like.replace(data=kept, split="all", order_every=every / 1e6, signal=True)
    return None
