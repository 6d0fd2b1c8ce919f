"""Build the tables of a problem from its datasets."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ofi_gym.market import clock
from ofi_gym.market.data.quotes import Quotes
from ofi_gym.problems.quotes import sizing
from ofi_gym.problems.quotes.chunks import first_state
from ofi_gym.problems.quotes.coverage import last_events
from ofi_gym.problems.quotes.dataset import OrderDataset
from ofi_gym.problems.quotes.earlier_days import EVEN_PROFILE
from ofi_gym.problems.quotes.events import SnapshotReader, event_columns, has_row, write_events
from ofi_gym.problems.quotes.fast_path import write_queue_moves
from ofi_gym.problems.quotes.features import Features
from ofi_gym.problems.quotes.rules import Sizing, Terms, mid_of
from ofi_gym.problems.quotes.stepping import MOST_STEPS_OF_LATENCY
from ofi_gym.problems.quotes.tables import (
    EVENT,
    MOST_EXTRA,
    SNAPSHOT,
    Order,
    OrderRow,
    Outlook,
    Settlement,
    Snapshot,
    Tables,
    columns_of,
    rows_of,
)

if TYPE_CHECKING:
    from ofi_gym.problems.quotes.problem import QuotesProblem

Array = np.ndarray

MOST_SNAPSHOTS = 50_000_000


class OrderSetup(NamedTuple):
    """One symbol's orders as they start: an `OrderRow` of arrays, and the market then. `estimates` is None under v0."""

    rows: Any
    profiles: Array
    first: Features
    estimates: sizing.Estimates | None


def tick_for(dataset: OrderDataset, problem: Any) -> float:
    """In units. It is 0 where the tick follows the recent prices. Under v0 it is one for all the data."""
    if not problem.is_sized:
        return float(dataset.quotes.tick)
    return round(sizing.for_symbol(problem, "tick_size", dataset.quotes.symbol) / dataset.quotes.unit, 6)


def set_up_orders(dataset: OrderDataset, problem: Any, reader: "SnapshotReader | _DatasetReader") -> OrderSetup:
    """Their `first` snapshots are still to be set."""
    orders = dataset.orders
    start, end = orders.start.astype(np.int64), orders.end.astype(np.int64)
    first, last = (columns_of(Snapshot, rows).market for rows in np.split(reader.at(np.append(start, end)), 2))
    child: Any = problem.child_size or orders.quantity
    fees, size, outlook, profiles, known = (
        [problem.maker_bps, problem.taker_bps],
        Sizing(),
        Outlook(),
        EVEN_PROFILE,
        None,
    )
    if problem.is_sized:
        known, child = sizing.estimate(dataset, problem, first), sizing.child_sizes(dataset, problem)
        fees, size = sizing.fees_bps(dataset, problem, first), sizing.sizing_of(dataset, problem, first, known)
        outlook, profiles = sizing.outlook_of(dataset, first, known)
    terms: Any = (start, end, orders.side, orders.quantity, child)
    order = Order(Terms(*terms), 0.0, problem.steps_of(orders), 1e4 / (mid_of(first.quote) * orders.quantity))
    row = OrderRow(order, size, outlook, Settlement(fees[0], fees[1], last.volume - first.volume))
    return OrderSetup(columns_of(OrderRow, rows_of(row)), profiles, first, known)


class DecisionTimes:
    """The times at which some orders decide, in microseconds. Orders that decide at the same times share them.

    `firsts` says where each order's `steps` times begin among the `count` different ones.
    """

    def __init__(self, starts: Array, steps: Array, step: int) -> None:
        self._origin, self._step = starts.min(), step
        slots, phases = np.divmod(starts - self._origin, step)
        self._phases, phase = np.unique(phases, return_inverse=True)
        self._span = (slots + steps).max()
        by_key = np.argsort(phase * self._span + slots)
        keys = (phase * self._span + slots)[by_key]
        reach = np.maximum.accumulate(keys + steps[by_key])
        self._new = reach - np.maximum(keys, np.append(0, reach[:-1]))
        self._skipped, self.firsts, self.count = reach - self._new.cumsum(), np.empty_like(keys), int(self._new.sum())
        self.firsts[by_key] = keys - self._skipped

    def times(self) -> Array:
        if self.count > MOST_SNAPSHOTS:
            raise ValueError(
                f"These orders decide at {self.count:,} different times, and the limit for training is "
                f"{MOST_SNAPSHOTS:,} for a symbol. Raise step_seconds, or give fewer days or orders."
            )
        phase, slots = np.divmod(np.arange(self.count) + self._skipped.repeat(self._new), self._span)
        return self._origin + self._phases[phase] + slots * self._step


class _DatasetReader:
    """Writes the events that can bear on a dataset's orders at any latency, and reads snapshots, chunk by chunk."""

    def __init__(self, dataset: OrderDataset, tick: float, step: int) -> None:
        self._chunks, self._tick, orders = dataset.chunks, tick, dataset.orders
        margin = np.timedelta64(MOST_STEPS_OF_LATENCY * step, "us")
        self._reach = np.array([orders.start.min(), orders.end.max() + margin])
        first, last = self._chunks.chunk_of(self._reach)
        self._first_rows = dict.fromkeys(range(first, last + 1), 0)
        self.most_rows = 1 + int(np.diff(self._chunks.rows[[self._chunks.bounds[k] for k in (first, last + 1)]])[0])
        self._in_memory: SnapshotReader | None = None

    def write_events(self, events: Array, row: int) -> int:
        """From `row` on. Returns the next free one."""
        for k in self._first_rows:
            self._first_rows[k], quotes = row, self._chunks.with_state(k)
            first, stop = map(int, last_events(quotes, self._reach) + 1)
            reader = SnapshotReader(quotes, self._tick, first, row, first_state(quotes))
            quote = reader.first_state.quote
            write_events(event_columns(quotes), quote, first, stop, quotes.names_venues, events[row:])
            row += int(np.count_nonzero(has_row(quotes.kind[first:stop])))  # the next chunk overwrites the closing row
        self._in_memory = reader if quotes is self._chunks.quotes else None
        return row + 1

    def at(self, times: Array, out: Array | None = None) -> Array:
        """As `SnapshotReader.at`."""
        if self._in_memory:
            return self._in_memory.at(times, out)
        out = np.empty((len(times), SNAPSHOT)) if out is None else out
        for k, places in self._chunks.by_chunk(times.astype(clock.TIME)):
            quotes = self._chunks.with_state(k)
            first = int(last_events(quotes, self._reach[0])) + 1
            reader = SnapshotReader(quotes, self._tick, first, self._first_rows[k], first_state(quotes))
            out[places] = reader.at(times[places])
        return out


class TableBuilder:
    """Has the events and the orders of a problem in `base`, and adds the snapshots of all decisions, or of some.

    Orders are numbered through the datasets, and `setups` has an entry for each dataset.
    """

    def __init__(self, datasets: list[OrderDataset], problem: "QuotesProblem") -> None:
        self._datasets, self._step, self._extra = datasets, problem.step_us, problem.extra
        self._readers = [_DatasetReader(each, tick_for(each, problem), self._step) for each in datasets]
        # The pages that stay unwritten take no memory.
        events, row = np.empty((sum(each.most_rows for each in self._readers), EVENT)), 0
        for reader in self._readers:
            row = reader.write_events(events, row)
        self.setups = [
            set_up_orders(each, problem, reader) for each, reader in zip(datasets, self._readers, strict=True)
        ]
        for setup, before in zip(
            self.setups, np.cumsum([0, *(len(each.profiles) for each in self.setups)]), strict=False
        ):
            setup.rows.outlook.profile[:] += before
        self.dataset_of = np.repeat(np.arange(len(datasets)), [len(each.orders) for each in datasets])
        self.base = Tables(
            events=events[:row].ravel(),
            snapshots=np.empty(0),
            extra=np.empty(0),
            orders=np.concatenate([rows_of(each.rows) for each in self.setups]).ravel(),
            profiles=np.concatenate([each.profiles for each in self.setups]),
            n_extra=len(problem.extra),
            n_orders=len(self.dataset_of),
            step=float(self._step),
            latency=float(problem.latency_us),
            sweep=problem.sweep,
            level_size=getattr(problem, "level_size", None) or 0.0,
            risk_aversion=getattr(problem, "risk_aversion", 0.0),
        )

    def _decision_times(self, numbers: Array, first_step: int, stop: float) -> list[tuple[int, Array, DecisionTimes]]:
        """For each dataset with some of these orders: its number, their places, and the times of those steps."""
        orders, found = self.base.orders_at(numbers).order, []
        starts = orders.terms.start.astype(np.int64) + first_step * self._step
        steps = (np.minimum(orders.steps, stop) - first_step).astype(np.int64)
        for k in np.unique(self.dataset_of[numbers]):
            places = np.flatnonzero(self.dataset_of[numbers] == k)
            found.append((k, places, DecisionTimes(starts[places], steps[places], self._step)))
        return found

    @cached_property
    def snapshot_count(self) -> int:
        """How many snapshots all decisions need."""
        return sum(times.count for *_, times in self._decision_times(np.arange(self.base.n_orders), 0, np.inf))

    def for_steps(self, numbers: Array, first_step: int, stop: float, scale_extra: bool) -> tuple[Tables, Array]:
        """Tables that serve the steps from `first_step` up to `stop` of some orders, and those orders' `first` rows."""
        found, firsts, extra = self._decision_times(numbers, first_step, stop), np.empty(len(numbers)), []
        snapshots, row = np.zeros((sum(min(each.count, MOST_SNAPSHOTS) for *_, each in found), SNAPSHOT)), 0
        for k, places, decisions in found:
            firsts[places], times = decisions.firsts + row - first_step, decisions.times()
            own = self._readers[k].at(times, snapshots[row : row + len(times)])
            write_queue_moves(self.base.events, own, times.astype(float) + self._step)
            extra.append(self._extra_rows(self._datasets[k], times.astype(clock.TIME), scale_extra))
            row += len(times)
        extra.append(np.zeros(MOST_EXTRA))
        return self.base._replace(snapshots=snapshots.ravel(), extra=np.concatenate(extra)), firsts

    def for_all(self, scale_extra: bool) -> Tables:
        """Tables that serve every step of every order."""
        tables, firsts = self.for_steps(np.arange(self.base.n_orders), 0, np.inf, scale_extra)
        tables.all_orders.order.first[:] = firsts
        return tables

    def _extra_rows(self, dataset: OrderDataset, times: Array, scale: bool) -> Array:
        if not self._extra:
            return np.empty(0)

        def own_columns(quotes: Quotes, rows: Array) -> Array:
            return np.array([quotes.extra[name][rows] for name in self._extra])

        columns = dict(zip(self._extra, dataset.chunks.look_up(times, own_columns, len(self._extra)), strict=True))
        if scale:
            columns = {name: dataset.earlier.scaled(name, times, values) for name, values in columns.items()}
        return np.nan_to_num(np.column_stack(list(columns.values()))).ravel()
