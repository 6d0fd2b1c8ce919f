"""The order book as a Markov chain: every book has a number, and the rules become a sparse matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from ofi_baselines.core.protocol import NoSolution
from ofi_gym.problems.queue import rules
from ofi_gym.problems.queue.problem import Queue
from ofi_gym.problems.queue.rules import NO_ORDER, Book

Array = np.ndarray

MAX_BOOKS = 3_000_000
MAX_STATES = 100_000_000
MAX_UPDATES = 5_000_000_000


def _ask_number(a: Any, ahead: Any) -> Any:
    """Counts the pairs (a, ahead), in which ahead runs from −1 to a."""
    return a * (a + 3) / 2 + ahead + 1


def _refuse_if_too_large(books: int, problem: Queue) -> None:
    sizes = (
        ("books, which grow as x0·depth³·memory", books, MAX_BOOKS),
        ("states, which are books × steps", books * problem.steps, MAX_STATES),
        ("updates, which are books × steps × events", books * problem.steps * problem.events, MAX_UPDATES),
    )
    for what, size, limit in sizes:
        if size > limit:
            raise NoSolution(f"The state space is too large to solve: {size:,} {what}. The limit is {limit:,}.")


def _among(books: Book, chosen: Array) -> Book:
    return Book._make([*(field[chosen] for field in books[:5]), 0.0, 0.0])


def cost_of(book: Book) -> Array:
    return book.spread_cost + book.price_cost


class Chain:
    """Values here are arrays with an entry for each book. That includes books with a queue that has just emptied.

    `open` are the books in which a decision can fall: a lot is left, and neither queue is empty.
    """

    def __init__(self, problem: Queue) -> None:
        self.problem, depth = problem, problem.depth
        self._shape = (problem.x0 + 1, 2 * problem.memory + 1, depth + 1, int(_ask_number(depth, depth)) + 1)
        self.size = int(np.prod(self._shape))
        _refuse_if_too_large(self.size, problem)
        books = self._all_books()
        is_open = (books.x > 0) & (books.b > 0) & (books.a > 0)
        self.open, self._open_numbers = _among(books, is_open), np.flatnonzero(is_open)
        self._matrix, self._event_costs = self._one_event()
        has_emptied = (books.x > 0) & ~is_open
        self._emptied_numbers, emptied = np.flatnonzero(has_emptied), _among(books, has_emptied)
        moved = rules.move_price(problem, emptied, 0.0)
        self._move_costs = cost_of(moved)
        self._moves = tuple(each.astype(int) for each in (emptied.b > 0, moved.x, moved.y + problem.memory))

    def _all_books(self) -> Book:
        asks = [(a, ahead) for a in range(self.problem.depth + 1) for ahead in range(-1, a + 1)]
        x, y, b, ask = np.indices(self._shape).reshape(4, -1)
        a, ahead = np.array(asks, float)[ask].T
        return Book(1.0 * x, 1.0 * b, a, ahead, 1.0 * y - self.problem.memory, 0.0, 0.0)

    def number(self, book: Book) -> Array:
        _, imbalances, bids, asks = self._shape
        row = (book.x * imbalances + book.y + self.problem.memory) * bids + book.b
        return (row * asks + _ask_number(book.a, book.ahead)).astype(np.int32)

    def _one_event(self) -> tuple[sparse.csr_array, Array]:
        """The probabilities of going from each open book to each book, and the expected cost on the way."""
        events = rules.events(self.problem, self.open)
        events += ((1 - sum(probability for probability, _ in events), self.open),)
        count = len(self._open_numbers)
        probabilities = np.column_stack([np.broadcast_to(probability, count) for probability, _ in events])
        numbers = np.column_stack([self.number(after) for _, after in events])
        possible = probabilities > 0  # an impossible event may lead to a book that does not exist
        entries = probabilities[possible], (np.nonzero(possible)[0].astype(np.int32), numbers[possible])
        costs: Any = sum(probability * cost_of(after) for probability, after in events)
        return sparse.csr_array(entries, shape=(count, self.size)), costs

    def for_all_books(self, open_values: Array) -> Array:
        """From the values of the open books: one that is sold out has none, and an empty queue moves the price."""
        values = np.zeros(self.size)
        values[self._open_numbers] = open_values
        no_order = _ask_number(np.arange(self.problem.depth + 1), NO_ORDER).astype(int)
        by_queues, half = values.reshape(self._shape)[..., no_order], int(rules.lower_half(self.problem))
        short, long = slice(1, half + 1), slice(half + 1, None)
        after_fall_and_rise = np.mean(by_queues[..., long, short], (2, 3)), np.mean(by_queues[..., short, long], (2, 3))
        values[self._emptied_numbers] = self._move_costs + np.array(after_fall_and_rise)[self._moves]
        return values

    def before_events(self, open_values: Array) -> Array:
        """The expected cost from just after a decision, given that from the next decision on."""
        values = self.for_all_books(open_values)
        for _ in range(self.problem.events):
            values = self.for_all_books(self._event_costs + self._matrix @ values)
        return values

    def outcomes(self, books: Book) -> tuple[Array, Array]:
        """With a row for each choice: what it costs at once, and the number of the book that it leaves."""
        after = [rules.act(self.problem, books, choice) for choice in range(len(rules.CHOICES))]
        costs = [np.broadcast_to(cost_of(each), np.shape(books.x)) for each in after]
        return np.array(costs), np.array([self.number(each) for each in after])
