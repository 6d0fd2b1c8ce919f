"""Run a policy through every order of a problem once, and keep its costs, its fills, and some orders' decisions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ofi_gym.engine.compiling.jit import kernel
from ofi_gym.market import clock
from ofi_gym.market.data.quotes import TIME
from ofi_gym.problems.quotes.deciding import ALL_NAMES, Decider, decider
from ofi_gym.problems.quotes.features import SECOND
from ofi_gym.problems.quotes.matching import FILL, Fill
from ofi_gym.problems.quotes.problem import QuotesProblem
from ofi_gym.problems.quotes.rules import mid_of
from ofi_gym.problems.quotes.stepping import MOST_STEPS_OF_LATENCY, Lane, advance, first_lane, is_running, observe
from ofi_gym.problems.quotes.tables import Tables, columns_of, loader, put, rows_of, width

Array = np.ndarray

_LANES = 1024
MOST_HELD = 500_000  # snapshots. Orders that need more are replayed a quarter of so many at a time
_ONE_FILL = 0.1 * SECOND
_load_lane, _LANE = loader(Lane), width(Lane)


class Fills(NamedTuple):
    """An entry for each fill, by order and then by time. Times are in UTC, and prices in money, before any impact.

    `mid` is as it stood just after the event that filled us. Under v1 with steps shorter than 0.1 s, an order's takes
    at one price within a tenth of a second are one entry.
    """

    order: Array
    time: Array
    price: Array
    quantity: Array
    passive: Array
    mid: Array


class Trace(NamedTuple):
    """An entry for each decision: the action, and our order as the decision found it.

    With nothing resting, `price` and `ahead` are NaN. `ahead` is infinite while it is unknown.
    """

    order: Array
    time: Array
    action: Array
    left: Array
    resting: Array
    price: Array
    ahead: Array


@dataclass(frozen=True, eq=False)
class Replay:
    """Arrays with an entry for each order. Orders are numbered through the problem's datasets.

    `costs` has a row each for spread, fees and timing, and under v1 for impact, in basis points. `unfilled` is the
    quantity that a limit left, and `steps` counts the decisions. `arrival` is the mid at the start, in money, and
    `queue_size` the usual size of a queue then. `market_volume` traded on the exchanges between the start and the end.
    """

    costs: Array
    unfilled: Array
    steps: Array
    arrival: Array
    queue_size: Array
    market_volume: Array
    fills: Fills
    decisions: Trace

    @property
    def shortfall(self) -> Array:
        return self.costs.sum(axis=0)

    @property
    def passive_share(self) -> Array:
        """Of what was filled. It is 0 where nothing was."""
        fills, count = self.fills, len(self.arrival)
        made, filled = (np.bincount(fills.order, fills.quantity * kept, count) for kept in (fills.passive, 1))
        return made / np.where(filled > 0, filled, 1)

    def trace(self, order: int) -> Trace:
        first, stop = np.searchsorted(self.decisions.order, [order, order + 1])
        return Trace(*(values[first:stop] for values in self.decisions))


@kernel
def _observe(tables: Tables, lanes: Array, running: Array, out: Array) -> None:
    for i in running:
        values = observe(tables, _load_lane(lanes, i * _LANE))
        for column in range(out.shape[1]):
            out[i, column] = values[column]


@kernel
def _advance(tables: Tables, lanes: Array, actions: Array, after: Array, costs: Array, log: Array, ends: Array) -> None:
    """`ends` gets the count of fills in the `log` after each lane."""
    for i in range(len(lanes)):
        lane, parts, _, _ = advance(tables, _load_lane(lanes, i * _LANE), actions[i], log)
        put(after[i], lane[:-3])
        put(costs[i], parts[:4])
        ends[i] = log[0]


def _step(tables: Tables, lanes: Array, actions: Array, impact_scale: float) -> tuple[Array, Array, Array]:
    """The lanes after a step, its costs, and its fills: a row of the order's number and a `Fill` for each."""
    after, costs, ends = lanes.copy(), np.empty((len(lanes), 4)), np.empty(len(lanes), np.int64)
    lanes[:, _IMPACT] *= impact_scale
    room, count = -1, 2 * len(lanes)
    while count > room:  # a step changes nothing but its outputs, so it can be taken again with a longer log
        room, log = count, np.zeros(1 + FILL * count)
        _advance(tables, lanes, actions, after, costs, log, ends)
        count = int(log[0])
    orders = lanes[:, 0].repeat(np.diff(ends, prepend=0))
    return after, costs, np.column_stack([orders, log[1 : 1 + FILL * count].reshape(-1, FILL)])


_IMPACT = int(columns_of(Lane, np.arange(_LANE)).sizing.impact)


def _merged(fills: Array) -> Array:
    """By order, with the takes at one price in a tenth of a second as one. A refilling ask gives one a step."""
    fills = fills[np.argsort(fills[:, 0], kind="stable")]
    fill = columns_of(Fill, fills[:, 1:])
    keys = np.column_stack([fills[:, 0], fill.time // _ONE_FILL, fill.price, fill.mid, fill.passive])
    firsts = np.flatnonzero((np.diff(keys, axis=0, prepend=np.nan) != 0).any(axis=1) | (fill.passive > 0))
    fill.quantity[firsts] = np.add.reduceat(fill.quantity, firsts)
    return fills[firsts]


class _Worker:
    """Works batches of orders, and gathers what comes of them."""

    def __init__(self, problem: QuotesProblem, policy: Decider, changes: dict[str, Any], traced: Any) -> None:
        self.problem, self.builder, self._policy, self._changes = problem, problem.builder, policy, changes
        count = self.builder.base.n_orders
        self.costs, self.unfilled, self.steps = np.zeros((count, 4)), np.zeros(count), np.zeros(count, int)
        self.fills, self.decisions = [np.empty((0, 1 + FILL))], [np.empty((0, _LANE + 1))]
        self._is_traced = np.full(count, True) if traced is None else np.isin(np.arange(count), traced)
        self._whole = None
        if self.builder.snapshot_count <= MOST_HELD:
            is_own = policy.scales_extra == problem.is_sized or not problem.extra
            self._whole = problem.tables if is_own else self.builder.for_all(policy.scales_extra)

    def batches(self) -> Iterator[Array]:
        """A batch runs for as long as its longest order, so like goes with like."""
        kinds = np.log2(self.builder.base.all_orders.order.steps).astype(int)
        for kind in np.unique(kinds):
            alike = np.flatnonzero(kinds == kind)
            yield from np.array_split(alike, -(-len(alike) // _LANES))

    def _tables_from(self, lane: Any, running: Array, step: int) -> tuple[Tables, float]:
        """Tables for the running lanes, and the step up to which they serve."""
        if self._whole is not None:
            return self._whole._replace(**self._changes), np.inf
        stop, first = step + max(MOST_HELD // 4 // len(running), 1), max(step - MOST_STEPS_OF_LATENCY, 0)
        tables, firsts = self.builder.for_steps(
            lane.order[running].astype(int), first, stop + 1, self._policy.scales_extra
        )
        lane.carried.first[running] = firsts
        return tables._replace(**self._changes), stop

    def work(self, orders: Array, impact_scale: float) -> None:
        lanes = rows_of(first_lane(orders, self.builder.base.orders_at(orders)))
        lane, memory, step, stop, fills = columns_of(Lane, lanes), None, 0, 0.0, []
        # Lanes that have ended stay in the batch, since a policy's memory has a row for each.
        values = np.empty((len(lanes), len(ALL_NAMES) + len(self.problem.extra)))
        while len(running := np.flatnonzero(is_running(lane))):
            if step >= stop:
                tables, stop = self._tables_from(lane, running, step)
            _observe(tables, lanes, running, values)
            actions, memory = self._policy.decide(values, memory)
            actions = np.asarray(actions, float)
            if len(traced := running[self._is_traced[orders[running]]]):
                self.decisions.append(np.column_stack([lanes[traced], actions[traced]]))
            lanes[running], costs, new = _step(tables, lanes[running], actions[running], impact_scale)
            self.costs[orders[running]] += costs
            fills += [new] if len(new) else []
            step += 1
            if len(fills) >= 256:
                self._keep(fills)
        self._keep(fills)
        self.unfilled[orders], self.steps[orders] = lane.x, lane.steps

    def _keep(self, fills: list[Array]) -> None:
        if fills:
            merges = self.problem.is_sized and self.problem.step_us < _ONE_FILL
            self.fills.append(_merged(np.concatenate(fills)) if merges else np.concatenate(fills))
            fills.clear()


def replay(
    problem: QuotesProblem,
    policy: Any,
    *,
    latency_ms: float | None = None,
    conservative: bool = False,
    impact_scale: float = 1.0,
    traced: Sequence[int] | None = None,
    as_v0: bool = False,
) -> Replay:
    """Work each order with a baseline, a saved run, or anything else that `evaluate` takes.

    `latency_ms` takes the place of the problem's. Under the `conservative` queue only trades on the quoted venue count
    where the data names venues, and otherwise half of each trade. `impact_scale` multiplies the impact. The policy sees
    the same market either way. Decisions are kept for the orders numbered in `traced`, by default all. With `as_v0`, a
    policy that knows no spaces of its own sees the columns of OFIQuotes-v0.
    """
    latency = (problem if latency_ms is None else problem.replace(latency_ms=latency_ms)).latency_us
    changes = {"latency": float(latency), "conservative": float(conservative)}
    worker = _Worker(problem, decider(policy, problem, as_v0), changes, traced)
    for orders in worker.batches():
        worker.work(orders, impact_scale)
    return _gathered(worker)


def _gathered(worker: _Worker) -> Replay:
    problem, builder = worker.problem, worker.builder
    rows, units = builder.base.all_orders, np.array([each.quotes.unit for each in problem.selection.datasets])
    terms = rows.order.terms
    money = terms.side * units[builder.dataset_of]

    def by_order(parts: list[Array]) -> tuple[Array, Array]:
        joined = np.concatenate(parts)
        joined = joined[np.argsort(joined[:, 0], kind="stable")]
        return joined[:, 0].astype(int), joined

    def as_times(microseconds: Array) -> Array:
        return microseconds.astype(np.int64).astype(clock.TIME).astype(TIME)

    order, joined = by_order(worker.fills)
    fill = columns_of(Fill, joined[:, 1:])
    prices, mids = fill.price * money[order], fill.mid * money[order]
    fills = Fills(order, as_times(fill.time), prices, fill.quantity.copy(), fill.passive > 0, mids)

    order, joined = by_order(worker.decisions)
    lane, actions = columns_of(Lane, joined), joined[:, -1].astype(np.int8)
    times = as_times(terms.start[order] + lane.steps * builder.base.step)
    price, ahead = np.where(lane.resting > 0, [lane.price * money[order], lane.ahead], np.nan)
    decisions = Trace(order, times, actions, lane.x.copy(), lane.resting.copy(), price, ahead)

    arrival = np.concatenate([mid_of(each.first.quote) for each in builder.setups]) * np.abs(money)
    queue_size = np.concatenate([each.first.usual_size for each in builder.setups])
    costs, volume = worker.costs.T[: 4 if problem.is_sized else 3], rows.settlement.volume.copy()
    return Replay(costs, worker.unfilled, worker.steps, arrival, queue_size, volume, fills, decisions)
