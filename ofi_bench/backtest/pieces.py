"""How a backtest is cut up, so that it never needs all of the data at once."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ofi_bench.backtest.job import Outcome
from ofi_gym.market.data.store.outline import Outline
from ofi_gym.problems.quotes.stepping import MOST_STEPS_OF_LATENCY

_AFTERMATH = np.timedelta64(2, "m")  # the mid is followed for a minute after a fill, and a day may begin a minute late
# The keywords of the made-up market, as they must be when data is given.
_WITH_DATA: dict[str, dict[str, Any]] = {"bars": {"signal_bps": 0}, "quotes": {"signal": True}}


class Coverage(NamedTuple):
    """The id of each order that is left out, with the reason, and notes on how the orders were chosen."""

    skipped: list[tuple[str, str]]
    notes: list[str]


def split_by_symbol(problem: Any, kind: str) -> tuple[list[Any], Coverage]:
    """A problem for each symbol that has orders. `kind` is bars or quotes."""
    datasets, skipped, notes = problem.selection
    problems = [
        problem.replace(data=getattr(dataset, kind), orders=dataset.orders, split="all", **_WITH_DATA[kind])
        for dataset in datasets
    ]
    return problems, Coverage(skipped, notes)


def in_pieces(problem: Any) -> Iterator[Any]:
    """One symbol's problem on quotes, as problems that share its orders out and hold the whole days of their own."""
    (dataset,) = problem.selection.datasets
    if not isinstance(dataset.quotes, Outline):
        yield problem
        return
    margin = np.timedelta64(MOST_STEPS_OF_LATENCY * problem.step_us, "us") + _AFTERMATH
    for places, quotes in dataset.pieces(margin):
        yield problem.replace(data=quotes, orders=dataset.orders[places])


def in_given_order(outcome: Outcome, problem: Any) -> Outcome:
    """The joined outcome of a problem's pieces, with its orders as the problem has them, and not by piece."""
    (dataset,) = problem.selection.datasets
    places = np.argsort(dataset.chunks.chunk_of(dataset.orders.start), kind="stable")
    if (np.diff(places) > 0).all():
        return outcome

    def renumbered(table: pl.DataFrame) -> pl.DataFrame:
        numbers = pl.Series("order", places[table["order"].to_numpy()], table["order"].dtype)
        return table.with_columns(numbers).sort("order", maintain_order=True)

    rows = np.argsort(places)
    return outcome._replace(
        orders=outcome.orders[rows],
        costs={name: table[rows] for name, table in outcome.costs.items()},
        children={name: renumbered(table) for name, table in outcome.children.items()},
        example={name: renumbered(table) if name == "order" else table for name, table in outcome.example.items()},
    )
