"""The observation. Its scales are fixed, so that an agent reads every symbol and every day alike."""

from ofi_gym.engine.compiling.jit import inline
from ofi_gym.engine.problem.protocol import Column, Scales
from ofi_gym.problems.queue.rules import CHOICES, NO_ORDER
from ofi_gym.problems.quotes.rules import Ours, child_of, mirrored
from ofi_gym.problems.quotes.tables import Terms
from ofi_gym.problems.quotes.watching import View

_LONGEST_QUEUE = 8.0  # usual sizes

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
SIDE = Column("side", 0, 1, -1, 1)


def scales_with(extra: tuple[str, ...], steps: int) -> Scales:
    """A user's column is not mirrored, so the side comes with it."""
    return Scales((*COLUMNS, SIDE, *map(Column, extra)) if extra else COLUMNS, steps=steps, choices=CHOICES)


@inline
def values_of(terms: Terms, ours: Ours, view: View, time: float, step: float) -> tuple[float, ...]:
    """Those of `COLUMNS`, and the side. Imbalances and the move are positive when the market comes our way."""
    quote, usual = mirrored(view.quote, terms.side), view.usual_size
    own, far, spread = quote.bid_size, quote.ask_size, quote.ask - quote.bid
    ahead, place = NO_ORDER, 1.0
    if ours.resting > 0:
        ahead = min(ours.ahead / usual, _LONGEST_QUEUE)
        if own == 0 or ours.price >= quote.bid:
            place = ours.ahead / own if ours.ahead > 0 else 0.0
    return (
        ours.left / terms.quantity,
        far / usual,
        own / usual,
        ahead,
        -terms.side * view.trade_imbalance,
        (terms.end - time) / step,
        (terms.end - time) / (terms.end - terms.start),
        child_of(ours, terms.child_size) / usual,
        spread / terms.tick,
        spread / view.usual_spread,
        (far - own) / (far + own) if far + own > 0 else 0.0,
        place,
        -terms.side * view.flow_imbalance,
        -terms.side * view.move,
        terms.side,
    )
