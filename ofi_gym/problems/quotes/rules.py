"""What happens to our order. docs/environments/quotes.md has these rules as tables.

They are written for a buy. A sell sees the market `mirrored`. Prices are whole numbers of a unit, held in floats, so
comparisons are exact. Training and backtests compile these functions, and `QuoteExecutor` calls them as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from ofi_gym.engine.compiling.jit import inline
from ofi_gym.problems.queue.rules import REST, TAKE

UNKNOWN = math.inf  # ahead of an order that lies below the best bid
_DUST = 1e-9  # what rounding leaves of a quantity


class Quote(NamedTuple):
    """A side with no orders has a size of 0, and keeps its last price."""

    bid: float
    bid_size: float
    ask: float
    ask_size: float


class Ours(NamedTuple):
    """Of what is `left`, `resting` lies at `price` behind `ahead`. `taken` is what we took of the ask's size."""

    left: float
    resting: float
    price: float
    ahead: float
    taken: float


@inline
def mirrored(quote: Quote, side: float) -> Quote:
    """The choices are apart so that they compile to no branch, which lanes of both sides would mispredict."""
    buys, (bid, bid_size, ask, ask_size) = side > 0, quote
    own, own_size = bid if buys else ask, bid_size if buys else ask_size
    far, far_size = ask if buys else bid, ask_size if buys else bid_size
    return Quote(side * own, own_size, side * far, far_size)


@inline
def mid_of(quote: Quote) -> float:
    return (quote.bid + quote.ask) / 2


@inline
def with_ahead(ours: Ours, ahead: float) -> Ours:
    return Ours(ours.left, ours.resting, ours.price, ahead, ours.taken)


@inline
def with_taken(ours: Ours, taken: float) -> Ours:
    return Ours(ours.left, ours.resting, ours.price, ours.ahead, taken)


@inline
def _less(quantity: float, fill: float) -> float:
    return quantity - fill if quantity - fill > _DUST * fill else 0.0


@inline
def after_fill(ours: Ours, fill: float, passive: bool) -> Ours:
    """After a take, a resting order keeps its place, as far as anything is left for it."""
    left = _less(ours.left, fill)
    resting = _less(ours.resting, fill) if passive else ours.resting
    return Ours(left, min(resting, left), ours.price, ours.ahead, ours.taken)


# When a decision arrives.


@inline
def child_of(ours: Ours, child_size: float) -> float:
    return min(child_size, ours.left)


@inline
def cancel(ours: Ours) -> Ours:
    return Ours(ours.left, 0.0, 0.0, 0.0, ours.taken)


@inline
def keeps_place(ours: Ours, seen: Quote) -> bool:
    """Only an order below the bid that the decision saw joins anew."""
    return seen.bid_size == 0 or (ours.resting > 0 and ours.price >= seen.bid)


@inline
def ask_reaches(quote: Quote, price: float) -> bool:
    return quote.ask_size > 0 and quote.ask <= price


@inline
def ahead_on_arrival(quote: Quote, price: float) -> float:
    if quote.bid_size == 0 or quote.bid < price:
        return 0.0
    return quote.bid_size if quote.bid == price else UNKNOWN


@inline
def rest(ours: Ours, seen: Quote, quote: Quote, child_size: float) -> Ours:
    """Join at the bid that was `seen`. An order that would trade is rejected, as a post-only order is."""
    if keeps_place(ours, seen):
        return ours
    if ask_reaches(quote, seen.bid):
        return cancel(ours)
    return Ours(ours.left, child_of(ours, child_size), seen.bid, ahead_on_arrival(quote, seen.bid), ours.taken)


@inline
def take(ours: Ours, quote: Quote, child_size: float) -> tuple[Ours, float]:
    """Buy at the ask, no more than we have left of its size. This and the next rules also give the fill."""
    fill = min(child_of(ours, child_size), _less(quote.ask_size, ours.taken))
    return with_taken(ours, ours.taken + fill), fill


@inline
def on_arrival(ours: Ours, action: int, seen: Quote, quote: Quote, child_size: float) -> tuple[Ours, float]:
    if action == TAKE:
        return take(ours, quote, child_size)
    return rest(ours, seen, quote, child_size) if action == REST else cancel(ours), 0.0


# While our order rests. Cancellations are taken to come from behind it.


@inline
def is_at_price(ours: Ours, before: Quote, price: float) -> bool:
    """At a locked price, a trade may as well have been with the ask."""
    return price == ours.price and not ask_reaches(before, price)


@inline
def trade_at_price(ours: Ours, size: float) -> tuple[Ours, float]:
    return with_ahead(ours, max(ours.ahead - size, 0.0)), min(max(size - ours.ahead, 0.0), ours.resting)


@inline
def trade_below_price(ours: Ours, size: float) -> tuple[Ours, float]:
    return with_ahead(ours, 0.0), min(size, ours.resting)


@inline
def quote_at_price(ours: Ours, quote: Quote) -> tuple[Ours, float]:
    return with_ahead(ours, min(ours.ahead, quote.bid_size)), 0.0


@inline
def quote_below_price(ours: Ours, quote: Quote) -> tuple[Ours, float]:
    return with_ahead(ours, 0.0), ours.resting if ask_reaches(quote, ours.price) else 0.0


@inline
def on_trade(ours: Ours, before: Quote, price: float, size: float) -> tuple[Ours, float]:
    if ours.resting > 0 and size > 0:
        if price < ours.price:
            return trade_below_price(ours, size)
        if is_at_price(ours, before, price):
            return trade_at_price(ours, size)
    return ours, 0.0


@inline
def replenish(ours: Ours, before: Quote, quote: Quote) -> Ours:
    """What we took is there again once the ask or its size changes."""
    return ours if (quote.ask == before.ask) & (quote.ask_size == before.ask_size) else with_taken(ours, 0.0)


@inline
def on_quote(ours: Ours, before: Quote, quote: Quote) -> tuple[Ours, float]:
    ours = replenish(ours, before, quote)
    if ours.resting > 0:
        if quote.bid_size == 0 or quote.bid < ours.price:
            return quote_below_price(ours, quote)
        if quote.bid == ours.price:
            return quote_at_price(ours, quote)
    return ours, 0.0


# At the order's end.


@inline
def sweep_price(ours: Ours, quote: Quote, usual_size: float, increment: float) -> float:
    """The mean price of all that is left: each further helping of the ask's size costs an `increment` more.

    With no ask, nothing is to be had at its last price, and the helpings have the usual size.
    """
    ask, helping = (quote.ask, quote.ask_size) if quote.ask_size > 0 else (max(quote.ask, quote.bid), usual_size)
    beyond = max(ours.left - (quote.ask_size - ours.taken), 0.0)
    whole = np.floor(beyond / helping)
    return ask + increment * (whole + 1) * (beyond - helping * whole / 2) / ours.left
