"""From a problem's keywords to its bars, and to the orders that they cover."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ofi_gym import market
from ofi_gym.market.data.bars import Bars
from ofi_gym.market.data.orders import Orders, generate_orders, warn_of_unused_terms
from ofi_gym.market.synthetic import synthetic_bars
from ofi_gym.problems import recorded
from ofi_gym.problems.orders.dataset import OrderDataset, reasons_against
from ofi_gym.problems.recorded import Selection

if TYPE_CHECKING:
    from ofi_gym.problems.orders.problem import OrdersProblem

# Keywords of the problem. The reader's other options go in `reading`.
OWN_READ_OPTIONS = ("timezone", "session", "calendar", "symbol", "extra", "first_day", "last_day")
_MOST_GENERATED = 200_000  # with more bars than this, training orders start less often than every bar
_made_up = functools.lru_cache(2)(synthetic_bars)


def read_bars(data: Any, problem: "OrdersProblem") -> list[Bars]:
    found = market.read_bars(data, **problem.read_options(OWN_READ_OPTIONS))
    return [found] if isinstance(found, Bars) else list(found.values())


def _load_bars(problem: "OrdersProblem") -> list[Bars]:
    data = problem.data or (_made_up(seed=problem.data_seed, signal_bps=problem.signal_bps),)
    if isinstance(data[0], str):
        return read_bars(list(data), problem)
    return [fitted_to(bars, problem) for bars in recorded.of_symbol(data, problem.symbol, problem.extra)]


def fitted_to(bars: Bars, problem: "OrdersProblem") -> Bars:
    """Bars that are already read, on the problem's clock and in its hours."""
    if problem.calendar not in (None, bars.exchange):
        bars = bars.on_exchange(str(problem.calendar))
    if problem.timezone not in (None, bars.timezone) and not bars.exchange:
        bars = bars.replace(timezone=problem.timezone)
    return bars.in_session(problem.session) if problem.session and problem.session != bars.session else bars


def _generate(series: list[Bars], problem: "OrdersProblem") -> list[Orders]:
    stride, lot = math.ceil(sum(map(len, series)) / _MOST_GENERATED), problem.lot_size
    generated = [
        generate_orders(
            bars,
            problem.order_share,
            problem.order_minutes,
            every=problem.order_every or stride * bars.minutes,
            daily_volume=problem.daily_volume,
            seed=problem.data_seed + number,
        )
        for number, bars in enumerate(series)
    ]
    return [each.replace(quantity=np.round(each.quantity / lot).clip(1) * lot) if lot else each for each in generated]


def select(problem: "OrdersProblem") -> Selection:
    series, skipped = problem.without_faults(_load_bars(problem)), list[tuple[str, str]]()
    if problem.orders is None:
        assigned = _generate(series, problem)
    else:
        assigned, skipped = recorded.assign(series, problem.given_orders())
    days = recorded.days_of(series)
    cut = recorded.first_test_day(days, problem.test_share)
    datasets, notes = [], list(assigned[0].notes)
    notes += warn_of_unused_terms(assigned, "a replay of bars", "Quotes and trades can keep to them.")
    for bars, orders in zip(series, assigned, strict=True):
        outside = _outside_split(bars, orders, problem.split, cut)
        reasons = reasons_against(bars, orders, problem)
        reasons[outside] = f"it is not in the {problem.split} split (the test days begin on {cut})"
        listed = (reasons != "") & ~(outside & (problem.orders is None))
        skipped += zip(orders.id[listed], reasons[listed], strict=True)
        if (reasons == "").any():
            datasets.append(OrderDataset(bars, orders[reasons == ""], problem))
    if problem.split != "all":
        notes.append(f"The orders are those of the {problem.split} split: the test days begin on {cut}.")
    if not datasets:
        raise recorded.NoOrders(_why_none(problem, skipped, len(days)), skipped)
    return Selection(datasets, skipped, notes)


def _outside_split(bars: Bars, orders: Orders, split: str, cut: np.datetime64) -> np.ndarray:
    first, stop = np.searchsorted(bars.times, [orders.start, orders.end])
    held_out = np.searchsorted(bars.dates, cut)
    return (stop > held_out if split == "train" else first < held_out) & (split != "all")


def _why_none(problem: "OrdersProblem", skipped: list[tuple[str, str]], days: int) -> str:
    if skipped:
        return recorded.none_covered(skipped)
    if problem.orders is not None:
        return "There are no orders."
    return (
        f"No order of {problem.order_minutes:g} minutes fits into the {problem.split!r} split of {days} day(s). "
        "An order needs an earlier day, or daily_volume. Add bars, or set order_minutes or split=all."
    )
