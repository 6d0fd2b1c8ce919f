"""The two tables that the fill model reads: a row for each bar, and a row for each order."""

from typing import Any, NamedTuple

import numpy as np

from ofi_gym.engine.compiling.jit import inline
from ofi_gym.engine.compiling.maths import where
from ofi_gym.problems.orders.prefetch import prefetch

Array = np.ndarray


class Bar(NamedTuple):
    """What is known as a bar opens. Its own price and volume come in the next row."""

    clock: Any  # in microseconds of trading time
    day: Any  # counts trading days
    minute: Any  # of its close, since the day's opening
    share: Any  # of a day's volume, expected by then
    expected_volume: Any
    last_volume: Any
    recent_volume: Any
    last_imbalance: Any
    recent_imbalance: Any
    last_return: Any
    recent_return: Any
    traded_price: Any  # these three are the bar's before
    traded_close: Any
    traded_volume: Any


class Order(NamedTuple):
    """`last`, `per_arrival` and `mean_volume` come from the order's own bars, and are never observed."""

    last: Any
    per_arrival: Any  # reciprocals, since division is slow
    side: Any
    quantity: Any
    per_quantity: Any
    deadline: Any  # on the bars' clock
    per_duration: Any
    bar_length: Any
    kept: Any  # the share of our impact that outlasts a bar
    temporary: Any
    push: Any  # basis points for each unit filled
    size: Any
    expected_impact: Any
    volatility: Any
    profile: Any  # for an order of several days, where its first day's row of `Tables.profiles` begins. Else −1
    end_day: Any
    end_share: Any  # of a day's volume, by the deadline's time of day
    per_volume: Any  # 1/(expected volume, in days), or 0 with no profile
    variance: Any  # of a bar's return
    first: Any
    mean_volume: Any


_BAR_WIDTH, _ORDER_WIDTH = len(Bar._fields), len(Order._fields)


class Tables(NamedTuple):
    """Flat arrays, so that a lane's row lies together in memory. `extra` has a row for each user's column."""

    bars: Array
    orders: Array
    profiles: Array
    extra: Array
    n_orders: int
    half_spread: float
    max_participation: float
    timing_weight: float
    risk_aversion: float
    against_twap: bool
    several_days: float  # no flag, or the engine would compile the problem for each value
    quick: bool = False  # the engine's: it takes a last step again


@inline
def bar_at(tables: Tables, row: Any) -> Bar:
    t, k = tables.bars, np.int64(row) * _BAR_WIDTH
    # fmt: off
    return Bar(
        t[k], t[k + 1], t[k + 2], t[k + 3], t[k + 4], t[k + 5], t[k + 6], t[k + 7], t[k + 8], t[k + 9], t[k + 10],
        t[k + 11], t[k + 12], t[k + 13],
    )
    # fmt: on


@inline
def prefetch_bar(tables: Tables, bar: Any) -> None:
    for entry in (5, _BAR_WIDTH - 1):
        prefetch(tables.bars, np.int64(bar) * _BAR_WIDTH + entry)


@inline
def order_at(tables: Tables, row: Any) -> Order:
    t, k = tables.orders, np.int64(row) * _ORDER_WIDTH
    # fmt: off
    return Order(
        t[k], t[k + 1], t[k + 2], t[k + 3], t[k + 4], t[k + 5], t[k + 6], t[k + 7], t[k + 8], t[k + 9], t[k + 10],
        t[k + 11], t[k + 12], t[k + 13], t[k + 14], t[k + 15], t[k + 16], t[k + 17], t[k + 18], t[k + 19], t[k + 20],
    )
    # fmt: on


@inline
def share_by(profiles: Array, row_start: Any, minute: Any) -> Any:
    """The share of a day's volume that is expected by a minute of it, which is at most 1,440."""
    whole = np.int64(where(minute < 1439, minute, 1439.0))
    k = np.int64(row_start) + whole
    return profiles[k] + (minute - whole) * (profiles[k + 1] - profiles[k])
