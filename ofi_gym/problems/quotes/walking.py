"""Go through events one by one with our order, and keep count of its fills."""

from typing import Any, NamedTuple

from ofi_gym.engine.compiling.jit import inline
from ofi_gym.problems.quotes import rules
from ofi_gym.problems.quotes.rules import Ours, Quote, mid_of, mirrored
from ofi_gym.problems.quotes.tables import EVENT, Order, Tables, load_quote, load_trade

COST_PARTS = ("spread_cost", "fee_cost", "timing_cost")


class Fill(NamedTuple):
    """Prices are mirrored. `mid` is as it stood just after the event that filled us."""

    time: float
    price: float
    quantity: float
    passive: float
    mid: float


class Tally(NamedTuple):
    """Sums over a step's fills: of quantity × (price − mid), quantity × mid, and the quantities made and taken."""

    spread: float
    at_mid: float
    made: float
    taken: float


class Walk(NamedTuple):
    """How far a step has come: the next event, the quote that stands, our order, and its fills."""

    event: int
    quote: Quote
    ours: Ours
    tally: Tally


FILL = len(Fill._fields)


@inline
def write_fill(log: Any, fill: Fill) -> None:
    """A log is None, or flat: a count, and then the fills. It counts on when it is full."""
    if log is not None:
        first = 1 + FILL * int(log[0])
        log[0] += 1
        for place in range(FILL if first + FILL <= len(log) else 0):
            log[first + place] = fill[place]


@inline
def filled(walk: Walk, time: float, price: float, quantity: float, passive: bool, log: Any) -> Walk:
    if quantity <= 0:
        return walk
    mid, (spread, at_mid, made, taken) = mid_of(walk.quote), walk.tally
    write_fill(log, Fill(time, price, quantity, 1.0 * passive, mid))
    made, taken = (made + quantity, taken) if passive else (made, taken + quantity)
    tally = Tally(spread + quantity * (price - mid), at_mid + quantity * mid, made, taken)
    return Walk(walk.event, walk.quote, rules.after_fill(walk.ours, quantity, passive), tally)


@inline
def follow(tables: Tables, side: float, walk: Walk, until: float, log: Any) -> Walk:
    """Go through the events up to and including `until`, or until nothing is left."""
    events, harsher = tables.events, tables.harsher
    while walk.ours.left > 0 and events[walk.event * EVENT] <= until:
        trade, quote = load_trade(events, walk.event * EVENT), walk.quote
        if trade.minus_price < 0:
            size = (trade.harsh_for_buy if side > 0 else trade.harsh_for_sell) if harsher else trade.size
            ours, fill = rules.on_trade(walk.ours, quote, -side * trade.minus_price, size)
        else:
            quote = mirrored(load_quote(events, walk.event * EVENT).quote, side)
            ours, fill = rules.on_quote(walk.ours, walk.quote, quote)
        walk = filled(Walk(walk.event + 1, quote, ours, walk.tally), trade.time, ours.price, fill, True, log)
    return walk


@inline
def arrive(walk: Walk, action: int, seen: Quote, child_size: float, time: float, log: Any) -> Walk:
    ours, fill = rules.on_arrival(walk.ours, action, seen, walk.quote, child_size)
    return filled(Walk(walk.event, walk.quote, ours, walk.tally), time, walk.quote.ask, fill, False, log)


@inline
def costs_of(tables: Tables, order: Order, walk: Walk, first_mid: float) -> tuple[float, float, float]:
    """What is left is marked to the mid, which puts a move of the price into the step that bore it."""
    spread, at_mid, made, taken = walk.tally
    timing = at_mid - (made + taken) * first_mid + walk.ours.left * (mid_of(walk.quote) - first_mid)
    fees = (made * tables.maker_bps + taken * tables.taker_bps) / order.terms.quantity
    return spread * order.per_value, fees, timing * order.per_value
