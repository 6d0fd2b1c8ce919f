"""The rules of the simulated order book, a function for each.

They take one book in compiled code, and arrays of books in Python, which is how the solver calls them. None has a
branch, so that many books advance in one instruction. `p` holds the parameters of `Queue`.
"""

from typing import Any, NamedTuple

import numpy as np

from ofi_gym.engine.compiling.jit import inline
from ofi_gym.engine.compiling.maths import where
from ofi_gym.problems.queue.folding import fold

CHOICES = ("wait", "rest", "take")
WAIT, REST, TAKE = range(3)
NO_ORDER = -1.0
HALF_SPREAD = 0.5


class Book(NamedTuple):
    """Our lots, the two queues, the lots before our order, the imbalance of trades, and what the step has cost."""

    x: Any
    b: Any
    a: Any
    ahead: Any
    y: Any
    spread_cost: Any
    price_cost: Any


# Changes to a book


@inline
def either(condition: Any, yes: Book, no: Book) -> Book:
    return Book(
        where(condition, yes.x, no.x),
        where(condition, yes.b, no.b),
        where(condition, yes.a, no.a),
        where(condition, yes.ahead, no.ahead),
        where(condition, yes.y, no.y),
        where(condition, yes.spread_cost, no.spread_cost),
        where(condition, yes.price_cost, no.price_cost),
    )


@inline
def with_queues(book: Book, b: Any, a: Any, ahead: Any) -> Book:
    return Book(book.x, b, a, ahead, book.y, book.spread_cost, book.price_cost)


@inline
def with_imbalance(p: Any, book: Book, y: Any) -> Book:
    y = at_most(at_least(y, -p.memory), p.memory)
    return Book(book.x, book.b, book.a, book.ahead, y, book.spread_cost, book.price_cost)


@inline
def at_most(value: Any, limit: Any) -> Any:
    return where(value > limit, limit, value)


@inline
def at_least(value: Any, limit: Any) -> Any:
    return where(value < limit, limit, value)


# Our actions


@inline
def wait(book: Book) -> Book:
    return with_queues(book, book.b, book.a, NO_ORDER)


@inline
def rest(book: Book) -> Book:
    """Join the back of the ask. An order that is already there keeps its place."""
    return with_queues(book, book.b, book.a, where(book.ahead == NO_ORDER, book.a, book.ahead))


@inline
def take(p: Any, book: Book) -> Book:
    """Sell a lot at the bid. A resting order keeps its place, if a lot is left for it."""
    x, b, a, ahead, y, spread_cost, price_cost = book
    sold = Book(x - 1, b - 1, a, where(x > 1, ahead, NO_ORDER), y, spread_cost + HALF_SPREAD, price_cost)
    return with_imbalance(p, sold, y - p.leakage)


@inline
def act(p: Any, book: Book, choice: Any) -> Book:
    return either(choice == TAKE, take(p, book), either(choice == REST, rest(book), wait(book)))


# What others do


@inline
def our_lot_is_sold(book: Book) -> Book:
    return Book(book.x - 1, book.b, book.a, NO_ORDER, book.y, book.spread_cost - HALF_SPREAD, book.price_cost)


@inline
def market_buy(p: Any, book: Book) -> Book:
    """It takes the first lot of the ask, which may be ours."""
    return with_imbalance(p, either(book.ahead == 0, our_lot_is_sold(book), lot_ahead_leaves(book)), book.y + 1)


@inline
def market_sell(p: Any, book: Book) -> Book:
    return with_imbalance(p, lot_leaves_bid(book), book.y - 1)


@inline
def lot_joins_bid(p: Any, book: Book) -> Book:
    return with_queues(book, at_most(book.b + 1, p.depth), book.a, book.ahead)


@inline
def lot_joins_ask(p: Any, book: Book) -> Book:
    return with_queues(book, book.b, at_most(book.a + 1, p.depth), book.ahead)


@inline
def lot_leaves_bid(book: Book) -> Book:
    return with_queues(book, book.b - 1, book.a, book.ahead)


@inline
def lot_ahead_leaves(book: Book) -> Book:
    return with_queues(book, book.b, book.a - 1, at_least(book.ahead - 1, NO_ORDER))


@inline
def other_lot_leaves_ask(book: Book) -> Book:
    return with_queues(book, book.b, book.a - 1, book.ahead)


@inline
def imbalance_fades(p: Any, book: Book) -> Book:
    return with_imbalance(p, book, book.y - at_most(at_least(book.y, -1.0), 1.0))


@inline
def events(p: Any, book: Book) -> tuple[tuple[Any, Book], ...]:
    """Each event's probability, and the book after it. The remaining probability changes nothing."""
    tilt, ahead = p.excitation / p.memory * book.y, at_least(book.ahead, 0.0)
    return (
        (p.market * (1 + tilt), market_buy(p, book)),
        (p.market * (1 - tilt), market_sell(p, book)),
        (p.limit, lot_joins_bid(p, book)),
        (p.limit, lot_joins_ask(p, book)),
        (p.cancel * book.b, lot_leaves_bid(book)),
        (p.cancel * ahead, lot_ahead_leaves(book)),
        (p.cancel * (book.a - ahead), other_lot_leaves_ask(book)),
        (p.fade / p.memory * np.abs(book.y), imbalance_fades(p, book)),
    )


@inline
def _consider(draw: Any, so_far: tuple[Any, Book], event: tuple[Any, Book]) -> tuple[Any, Book]:
    (passed, chosen), (probability, after) = so_far, event
    return passed + probability, either(draw >= passed, after, chosen)


@inline
def random_event(p: Any, book: Book, draw: Any) -> Book:
    """The events lie side by side on [0, 1), and the one under `draw` happens. Once all is sold, none does."""
    total, chosen = fold(_consider, draw, (0.0, book), events(p, book))
    return either((draw < total) & (book.x > 0), chosen, book)


# When a queue empties


@inline
def lower_half(p: Any) -> Any:
    """The longest queue in the lower half of 1…depth. The middle of an odd depth belongs to the upper half."""
    return np.floor(p.depth / 2)


@inline
def new_queues(p: Any, draw: Any) -> tuple[Any, Any]:
    """A short queue and a long one. The first uses the whole part of the scaled draw, and the second its fraction."""
    half = lower_half(p)
    whole = np.floor(draw * half)
    return 1 + whole, half + 1 + np.floor((draw * half - whole) * (p.depth - half))


@inline
def price_falls(book: Book, short: Any, long: Any) -> Book:
    """What we hold loses a tick, and our order is gone."""
    return Book(book.x, long, short, NO_ORDER, book.y, book.spread_cost, book.price_cost + book.x)


@inline
def price_rises(book: Book, short: Any, long: Any) -> Book:
    """A resting lot is sold first, and what we still hold gains a tick."""
    book = either(book.ahead == NO_ORDER, book, our_lot_is_sold(book))
    return Book(book.x, short, long, NO_ORDER, book.y, book.spread_cost, book.price_cost - book.x)


@inline
def move_price(p: Any, book: Book, draw: Any) -> Book:
    short, long = new_queues(p, draw)
    return either(
        book.b == 0, price_falls(book, short, long), either(book.a == 0, price_rises(book, short, long), book)
    )


@inline
def one_event(p: Any, book: Book, draw: Any) -> Book:
    """A draw has 53 bits. The first 26 all but settle the event, so the others are free for any new queues."""
    shifted = draw * 2.0**26
    return move_price(p, random_event(p, book, draw), shifted - np.floor(shifted))


# After the last step


@inline
def closing_costs(p: Any, x: Any) -> tuple[Any, Any]:
    """What is left crosses the spread, and each lot costs `sweep` more than the one before."""
    return HALF_SPREAD * x, p.sweep * x * (x - 1) / 2
