"""Fit `OFIFitted-v0` to recorded quotes. docs/environments/fitted.md gives the method and its reasons."""

from typing import Any, NamedTuple

import numpy as np

from ofi_baselines.core.policy import View
from ofi_baselines.core.protocol import NoSolution
from ofi_baselines.fitted.dp import FittedDp, always
from ofi_baselines.fitted.sampling import Sampler, Steps, joined, small_orders
from ofi_gym.problems.fitted.chain import FILLED, Chain
from ofi_gym.problems.fitted.grid import ALL_COLUMNS, MOST_STEPS, Grid
from ofi_gym.problems.fitted.problem import Fitted
from ofi_gym.problems.queue.rules import REST
from ofi_gym.problems.quotes.problem import QuotesProblem
from ofi_gym.problems.quotes.selection import earlier_problem

Array = np.ndarray

STARTS = 10_000  # of pairs of orders, at most
FEWEST_STARTS = 250
_QUEUE_EDGES = np.array([0.1, 0.2, 0.35, 0.55, 0.85, 1.3, 2.0])  # usual queues
_IMBALANCE_EDGES = np.array([-0.1, 0.1])
_PLACE_EDGES = np.array([0.0, 0.15, 0.4, 0.8])
_SPREAD_QUANTILES = (1 / 3, 2 / 3, 0.97)
_ROUNDS = 3  # the first always rests, and each later one follows the optimum so far
_LARGEST_MOVE = 3  # classes on each side of none


class Fit(NamedTuple):
    """The fitted `problem`, and the `earlier` problem of OFIQuotes whose orders it was fitted on."""

    problem: Fitted
    earlier: QuotesProblem


def fit(problem: QuotesProblem) -> Fit:
    """Fit a market to the quotes that come before a problem's orders, with its step, latency and fees.

    An episode is as long as the problem's usual order, and at most 120 steps. It raises `NoSolution` if it cannot fit.
    """
    if problem.latency_us >= problem.step_us:
        raise NoSolution(
            "In a fitted market a decision arrives within its step. Lower latency_ms, or raise step_seconds."
        )
    lengths = np.concatenate([problem.steps_of(each.orders) for each in problem.selection.datasets])
    steps = min(int(np.median(lengths)), MOST_STEPS)
    earlier = earlier_problem(problem, STARTS)
    sampler = earlier and Sampler(earlier, steps)
    if not earlier or not sampler or sampler.tables.n_orders < 2 * FEWEST_STARTS:
        raise NoSolution(
            f"A market is fitted on the quotes before the first order, where {FEWEST_STARTS} orders must be able to "
            "start a step apart. Add earlier quotes, lower step_seconds, or use split=test."
        )
    fees = sampler.tables.all_orders.settlement
    terms: dict[str, Any] = {"steps": steps, "step_seconds": problem.step_seconds, "latency_ms": problem.latency_ms}
    terms |= {name: round(float(getattr(fees, name).mean()), 9) for name in ("maker_bps", "taker_bps")}

    grid, parts = _grid_for(sampler.first), []
    means = _CellMeans(grid)
    means.add(grid.cell_of(sampler.first), sampler.first)
    starts = means.counts.copy()
    rule = always(REST)
    for _ in range(_ROUNDS):
        for part, waited in sampler.follow(rule, grid):
            parts.append(part)
            means.add(part.next_cell, waited)
        fitted = Fitted(_counted(grid, starts, means.values(), joined(parts)).to_text(), **terms)
        rule = FittedDp(fitted).choose
    return Fit(fitted, small_orders(earlier, steps))


def _grid_for(view: View) -> Grid:
    spreads = np.round(view["spread"])
    widest = np.unique(np.quantile(spreads, _SPREAD_QUANTILES, method="lower"))
    return Grid(_QUEUE_EDGES, _QUEUE_EDGES, widest[widest < spreads.max()] + 0.5, _IMBALANCE_EDGES, _PLACE_EDGES)


class _CellMeans:
    def __init__(self, grid: Grid) -> None:
        self.counts, self._sums = np.zeros(grid.n_cells, np.int32), np.zeros((len(ALL_COLUMNS), grid.n_cells))

    def add(self, cells: Array, view: View) -> None:
        self.counts += np.bincount(cells, minlength=len(self.counts))
        self._sums += [np.bincount(cells, view[name], len(self.counts)) for name in ALL_COLUMNS]

    def values(self) -> Array:
        return (self._sums / np.maximum(self.counts, 1)).T.astype(np.float32)


def _mean_by(keys: Array, values: Array, size: int) -> Array:
    return (np.bincount(keys, values, size) / np.maximum(np.bincount(keys, minlength=size), 1)).astype(np.float32)


def _counted(grid: Grid, starts: Array, means: Array, steps: Steps) -> Chain:
    """Moves are put in classes of size, and replaced by each class's mean. That keeps every state's mean cost."""
    states, classes, is_filled = grid.n_states, 2 * _LARGEST_MOVE + 1, steps.next_place == FILLED
    usual = np.sqrt(np.sum(steps.move**2) / max(np.count_nonzero(steps.move), 1)) or 1.0
    size = np.sign(steps.move) * np.clip(np.round(np.abs(steps.move) / usual), 1, _LARGEST_MOVE)
    move_class = size.astype(int) + _LARGEST_MOVE
    # Steps that fill us have classes of their own, which keeps the mean move after a fill.
    move_class += classes * is_filled
    classes *= 2

    shape = (states, grid.n_cells, grid.back + 2, classes)
    keys = np.ravel_multi_index((steps.state, steps.next_cell, steps.next_place - FILLED, move_class), shape)
    keys, count = np.unique(keys, return_counts=True)
    state, next_cell, next_place, size_class = (each.astype(np.int16) for each in np.unravel_index(keys, shape))
    met = np.sort(steps.moment * states + steps.state)
    return Chain(
        grid,
        starts,
        means,
        distinct=np.bincount(met[np.diff(met, prepend=-1) > 0] % states, minlength=states).astype(np.int32),
        take=_mean_by(steps.state, steps.take, states),
        fill=_mean_by(steps.state[is_filled], steps.fill[is_filled], states),
        moves=_mean_by(steps.state * classes + move_class, steps.move, states * classes).reshape(states, classes),
        state=state,
        next_cell=next_cell,
        next_place=next_place + FILLED,
        move_class=size_class,
        count=count.astype(np.int32),
    )
