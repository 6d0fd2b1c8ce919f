"""The observation. Its scales are fixed, so that an agent reads every symbol and every day alike."""

import math
from typing import Any

import numpy as np

from ofi_gym.engine.compiling.jit import inline
from ofi_gym.engine.problem.protocol import Column, Scales
from ofi_gym.market.calendar.sessions import MINUTES_A_DAY
from ofi_gym.problems.queue.rules import CHOICES, NO_ORDER
from ofi_gym.problems.quotes import rules
from ofi_gym.problems.quotes.features import SECOND, Features
from ofi_gym.problems.quotes.rules import OrderState, Sizing, Terms, mirrored
from ofi_gym.problems.quotes.tables import Outlook

MOST_MARKET_VOLUME = 100.0  # times the order's quantity
_LONGEST_QUEUE = 8.0  # usual sizes
_FAR_FROM_LIMIT = 20.0  # usual spreads
_WILDEST_SIGNAL = 10.0  # standard deviations

# The first six are those of OFIQueue-v0, which sells: so `a` is the queue on our own side, and `b` the other.
COLUMNS = (
    Column("x", 0.5, 0.5, 0, 1),
    Column("b", 1, 1, 0, _LONGEST_QUEUE),
    Column("a", 1, 1, 0, _LONGEST_QUEUE),
    Column("ahead", 0, 1, NO_ORDER, _LONGEST_QUEUE),
    Column("y", 0, 0.5, -1, 1),
    Column("steps_left", 30, 30, 0, 120),
    Column("time_left", 0.5, 0.5, 0, 1),
    Column("child", 0, 1, 0, _LONGEST_QUEUE),
    Column("spread", 1, 2, -4, 20),
    Column("relative_spread", 1, 1, -4, 8),
    Column("queue_imbalance", 0, 0.5, -1, 1),
    Column("place", 1, 0.5, 0, 1),
    Column("flow_imbalance", 0, 2, -10, 10),
    Column("move", 0, 1, -5, 5),
)
# OFIQuotes-v1 adds these.
SIZE_COLUMNS = (
    Column("lag", 0, 0.25, -1, 1),
    Column("volume_lag", 0, 0.25, -1, 1),
    Column("market_volume", 0, 25, 0, MOST_MARKET_VOLUME),
    Column("footprint", 0.25, 0.5, 0, 1),
    Column("impact", 1, 4, 0, 20),
    Column("volatility", 4, 8, 0, 40),
    Column("on_offer", 1, 1, 0, _LONGEST_QUEUE),
    Column("left_in_queues", 0, 4, 0, 20),
    Column("to_limit", _FAR_FROM_LIMIT, 10, -4, _FAR_FROM_LIMIT),
)
SIDE = Column("side", 0, 1, -1, 1)


def scales_with(extra: tuple[str, ...], steps: int, is_sized: bool = False) -> Scales:
    """The spaces of v0, or if `is_sized` of v1. A user's column is not mirrored, so the side comes with it."""
    own = [Column(name, 0, 1, -_WILDEST_SIGNAL, _WILDEST_SIGNAL) if is_sized else Column(name) for name in extra]
    columns = (*COLUMNS, *(SIZE_COLUMNS if is_sized else ()), *([SIDE, *own] if own else ()))
    return Scales(columns, steps=steps, choices=CHOICES)


@inline
def common_values(terms: Terms, state: OrderState, market: Features, time: float, step: float) -> tuple[float, ...]:
    """Those of `COLUMNS`. Imbalances and the move are positive when the market comes our way."""
    quote, usual = mirrored(market.quote, terms.side), market.usual_size
    own, far, spread = quote.bid_size, quote.ask_size, quote.ask - quote.bid
    ahead, place = NO_ORDER, 1.0
    if state.resting > 0:
        ahead = min(state.ahead / usual, _LONGEST_QUEUE)
        if own == 0 or state.price >= quote.bid:
            place = state.ahead / own if state.ahead > 0 else 0.0
    return (
        state.left / terms.quantity,
        far / usual,
        own / usual,
        ahead,
        -terms.side * market.trade_imbalance,
        (terms.end - time) / step,
        (terms.end - time) / (terms.end - terms.start),
        rules.child_of(state, terms) / usual,
        spread / market.tick,
        spread / market.usual_spread,
        (far - own) / (far + own) if far + own > 0 else 0.0,
        place,
        -terms.side * market.flow_imbalance,
        -terms.side * market.move,
    )


@inline
def expected_volume(profiles: Any, profile: Any, minute: Any) -> Any:
    """The share of a day's volume that has usually traded by a `minute` of the clock. Later days add one each.

    `profiles[profile + m]` is that share by the whole minute m, from 0 to 1,440. It takes numbers or arrays.
    """
    days = np.floor(minute / MINUTES_A_DAY)
    minute = minute - days * MINUTES_A_DAY
    entry = np.int64(profile + np.floor(minute))
    return days + profiles[entry] + (minute - np.floor(minute)) * (profiles[entry + 1] - profiles[entry])


@inline
def size_values(
    terms: Terms, sizing: Sizing, outlook: Outlook, state: OrderState, market: Features, time: float, profiles: Any
) -> tuple[float, ...]:
    """Those of `SIZE_COLUMNS`. A lag is positive when we are behind."""
    quote, done = mirrored(market.quote, terms.side), 1 - state.left / terms.quantity
    elapsed = min(time, terms.end) - terms.start
    expected = expected_volume(profiles, outlook.profile, outlook.minute + elapsed / (60 * SECOND))
    to_limit = _FAR_FROM_LIMIT
    if sizing.limit < math.inf:
        to_limit = (sizing.limit - quote.ask - rules.displacement(state.footprint, terms, sizing)) / market.usual_spread
    return (
        elapsed / (terms.end - terms.start) - done,
        (expected - outlook.expected_before) / outlook.expected_during - done,
        (market.volume - outlook.first_volume) / terms.quantity,
        state.footprint / terms.quantity,
        sizing.impact / market.usual_spread,
        outlook.volatility / market.usual_spread,
        rules.on_offer(state, quote) / market.usual_size,
        state.left / market.usual_size,
        to_limit,
    )
