"""What a policy knows of the market. It is kept up event by event, so it cannot hold anything that comes later."""

import math
from typing import NamedTuple

from ofi_gym.engine.compiling.jit import inline
from ofi_gym.problems.quotes.rules import Quote, mid_of

SECOND = 1e6  # times are whole microseconds since 1970, which floats hold exactly
RECENT = 5 * SECOND  # what happened so long ago counts 1/e
USUAL = 600 * SECOND  # the same for the usual queue and spread
_LONGEST_STAND = 60 * SECOND  # a quote counts for no longer, so that a night does not


class Recent(NamedTuple):
    """Sums that fade: of trades by their sign, of all trades, of order flow imbalance, and of the mid's moves."""

    bought: float
    traded: float
    flow: float
    move: float


class Usual(NamedTuple):
    """Sums over time that fade slowly. Divided by `weight`, they are means."""

    size: float
    spread: float
    weight: float


class Watch(NamedTuple):
    time: float
    quote: Quote
    recent: Recent
    usual: Usual


class View(NamedTuple):
    """The market at a decision. The last three are positive when buyers press."""

    quote: Quote
    usual_size: float
    usual_spread: float
    trade_imbalance: float
    flow_imbalance: float
    move: float


NOTHING_SEEN = Watch(0.0, Quote(0.0, 0.0, 0.0, 0.0), Recent(0.0, 0.0, 0.0, 0.0), Usual(0.0, 0.0, 0.0))


@inline
def is_two_sided(quote: Quote) -> bool:
    return quote.bid_size > 0 and quote.ask_size > 0


@inline
def _mean_size(quote: Quote) -> float:
    return (quote.bid_size + quote.ask_size) / 2


@inline
def aged(watch: Watch, time: float) -> Watch:
    """The watch at a later time, with no event in between."""
    if time <= watch.time:
        return watch
    quote, (bought, traded, flow, move), (size, spread, weight) = watch.quote, watch.recent, watch.usual
    kept = math.exp((watch.time - time) / RECENT)
    new = min(time - watch.time, _LONGEST_STAND) / USUAL if is_two_sided(quote) else 0.0
    size, spread = size + new * (_mean_size(quote) - size), spread + new * (quote.ask - quote.bid - spread)
    recent = Recent(kept * bought, kept * traded, kept * flow, kept * move)
    return Watch(time, quote, recent, Usual(size, spread, weight + new * (1 - weight)))


@inline
def order_flow(before: Quote, quote: Quote) -> float:
    """Cont, Kukanov and Stoikov's e: what a change of quote adds to the demand, less what it adds to the supply."""
    demand = (quote.bid >= before.bid) * quote.bid_size - (quote.bid <= before.bid) * before.bid_size
    supply = (quote.ask <= before.ask) * quote.ask_size - (quote.ask >= before.ask) * before.ask_size
    return demand - supply


@inline
def after_quote(watch: Watch, time: float, given: Quote) -> Watch:
    time, before, (bought, traded, flow, move), usual = aged(watch, time)
    bid, ask = given.bid if given.bid_size > 0 else before.bid, given.ask if given.ask_size > 0 else before.ask
    quote = Quote(bid, given.bid_size, ask, given.ask_size)
    if before.bid > 0 and before.ask > 0:
        flow, move = flow + order_flow(before, quote), move + (mid_of(quote) - mid_of(before))
    return Watch(time, quote, Recent(bought, traded, flow, move), usual)


@inline
def after_trade(watch: Watch, time: float, price: float, size: float, side: float) -> Watch:
    """A trade whose `side` is 0, for unknown, is a buy above the mid and a sell below it."""
    time, quote, (bought, traded, flow, move), usual = aged(watch, time)
    if side == 0 and is_two_sided(quote):
        side = 1.0 * (price > mid_of(quote)) - 1.0 * (price < mid_of(quote))
    return Watch(time, quote, Recent(bought + side * size, traded + size, flow, move), usual)


@inline
def view_of(watch: Watch, time: float, tick: float) -> View:
    """There must have been a quote with both sides."""
    _, quote, recent, usual = aged(watch, time)
    size, spread = _mean_size(quote), quote.ask - quote.bid
    if usual.weight > 0:
        size, spread = usual.size / usual.weight, usual.spread / usual.weight
    size, spread = size if size > 0 else 1.0, max(spread, tick)
    # The usual queue below the line keeps a lone small trade from looking like a one-sided market.
    return View(quote, size, spread, recent.bought / (recent.traded + size), recent.flow / size, recent.move / spread)
