"""Most steps only move a resting order up its queue. Two numbers say how far, which spares reading their events.

Between two decisions, trades take from what is ahead and quotes cap it. However they are mixed, they act as one trade
and then one quote. If something is still ahead after those two, nothing can have filled us on the way.
"""

import numpy as np

from ofi_gym.engine.compiling.jit import inline, kernel
from ofi_gym.problems.queue.rules import REST, WAIT
from ofi_gym.problems.quotes import rules
from ofi_gym.problems.quotes.rules import UNKNOWN, Ours, Quote, mirrored
from ofi_gym.problems.quotes.tables import EVENT, MOMENT, Moment, Passage, load_moment, load_quote, load_trade, put

Array = np.ndarray


@inline
def _passage(events: Array, row: int, until: float, side: float, first: Quote) -> Passage:
    """Send an order at the bid through the rules, from so far back that only the quotes cap what is ahead of it."""
    quote, traded = mirrored(first, side), 0.0
    probe = Ours(1.0, 1.0, quote.bid, UNKNOWN, 0.0)
    while probe.ahead > 0 and events[row * EVENT] <= until:
        trade = load_trade(events, row * EVENT)
        if trade.minus_price < 0:
            price = -side * trade.minus_price
            probe, _ = rules.on_trade(probe, quote, price, trade.size)
            if rules.is_at_price(probe, quote, price):
                # A sum of fractions would round otherwise than the trades do one by one.
                traded += trade.size if trade.size % 1 == 0 else np.inf
        else:
            before, quote = quote, mirrored(load_quote(events, row * EVENT).quote, side)
            probe, _ = rules.on_quote(probe, before, quote)
        row += 1
    return Passage(traded, probe.ahead)


@kernel
def write_passages(events: Array, moments: Array, ends: Array) -> None:
    """Fill in each moment's last four numbers, from its events up to the end of its step."""
    for row in range(len(moments)):
        now = load_moment(moments, row * MOMENT)
        for_buy = _passage(events, int(now.event), ends[row], 1.0, now.market.quote)
        for_sell = _passage(events, int(now.event), ends[row], -1.0, now.market.quote)
        put(moments[row, -4:], for_buy[:] + for_sell[:])


@inline
def passage_of(moment: Moment, side: float) -> Passage:
    buys, buy, sell = side > 0, moment.for_buy, moment.for_sell
    return Passage(buy.traded if buys else sell.traded, buy.most_ahead if buys else sell.most_ahead)


@inline
def after_calm_step(ours: Ours, action: float, seen: Quote, passage: Passage) -> tuple[Ours, bool]:
    """Our order after a step, and whether that holds: the action changes nothing, and no event can have filled us."""
    ahead = min(ours.ahead - passage.traded, passage.most_ahead)
    stays_out = (action == WAIT) & (ours.resting == 0)
    stays_in = (action == REST) & (ours.resting > 0) & (ours.price == seen.bid) & (ahead > 0) & (ours.ahead < UNKNOWN)
    return rules.with_ahead(ours, ahead if stays_in else ours.ahead), (stays_out | stays_in) & (ours.taken == 0)
