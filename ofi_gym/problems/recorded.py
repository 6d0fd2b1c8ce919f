"""What the problems of real orders share, on bars and on quotes: their sources, symbols, splits and records."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from ofi_gym import checks, forks, market
from ofi_gym.engine.problem.codec import Codec
from ofi_gym.engine.problem.protocol import BaseProblem
from ofi_gym.market.data import ranges
from ofi_gym.market.data.faults import refuse_faults
from ofi_gym.market.data.orders import Orders
from ofi_gym.problems import sharing

SPLITS = ("train", "test", "all")


class NoOrders(ValueError):
    """The data covers no order. `skipped` has the id of each that was given, with the reason."""

    def __init__(self, message: str, skipped: Sequence[tuple[str, str]] = ()) -> None:
        super().__init__(message)
        self.skipped = list(skipped)


class Selection(NamedTuple):
    """A dataset for each symbol with orders, and the reason for each order that is in none."""

    datasets: list[Any]
    skipped: list[tuple[str, str]]
    notes: list[str]

    @property
    def layouts(self) -> list[Any]:
        """The name of `datasets` in earlier releases."""
        return self.datasets


@dataclass(frozen=True, kw_only=True)
class _WithinDays(BaseProblem):
    """The first and the last trading day of the data to keep. All else is as if the data had no others."""

    first_day: str | None = None
    last_day: str | None = None


class OnRecordedData(_WithinDays):
    """A problem with the keywords data, orders, split, extra, symbol, reading, order_reading and data_seed.

    Its `spans` say which days its orders cover. A saved run keeps them, to tell what it has seen.
    """

    shared_properties: ClassVar[tuple[str, ...]] = ("selection", "tables")

    if TYPE_CHECKING:
        data: Any
        orders: Any
        split: str
        extra: tuple[str, ...]
        symbol: str | None
        reading: dict[str, Any]
        order_reading: dict[str, Any]
        data_seed: int

        @property
        def spans(self) -> tuple[dict[str, Any], ...]: ...

        @property
        def selection(self) -> Selection: ...

    @cached_property
    def fingerprints(self) -> dict[str, dict[str, str]]:
        """For each symbol with orders, the fingerprint of each day of its data, in any split. None of a made-up one."""
        series = [dataset.bars if hasattr(dataset, "bars") else dataset.quotes for dataset in self.selection.datasets]
        return {each.symbol or "": ranges.fingerprints_of(each) for each in series if not each.made_up}

    def share(self) -> None:
        """Take the `shared_properties` from a problem that was made alike, or work them out for those to come."""
        if not all(name in vars(self) for name in self.shared_properties):
            found = sharing.shared_by(self)
            vars(self).update(found, _shared=found)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes, and its tables are large

    def check_numbers(self, limits: Mapping[str, tuple[float, float]]) -> None:
        """A keyword whose default is None may be None."""
        for name, (low, high) in limits.items():
            if not (getattr(self, name) is None and getattr(type(self), name) is None):
                vars(self)[name] = checks.number(name, getattr(self, name), low, high)

    def check_sources(self, kind: type, read: Callable[[Any, Any], list[Any]], taken: Sequence[str]) -> None:
        """`kind` is Bars or Quotes, `read(data, problem)` gives a list of them, and `taken` are our own columns."""
        what = kind.__name__.lower()
        if self.split not in SPLITS:
            raise checks.unknown("split", self.split, SPLITS)
        if not isinstance(self.reading, dict):
            raise ValueError(f"reading must be a dictionary of read_{what}'s options, not {self.reading!r}.")
        if not isinstance(self.order_reading, dict):
            raise ValueError(
                f"order_reading must be a dictionary of read_orders's options, not {self.order_reading!r}."
            )
        checks.integer("data_seed", self.data_seed, 0)
        names = (
            self.extra.split(",")
            if isinstance(self.extra, str)
            else np.atleast_1d(() if self.extra is None else self.extra)
        )
        vars(self)["extra"] = tuple(dict.fromkeys(str(name).strip() for name in names))
        if self.symbol is not None:
            vars(self)["symbol"] = str(self.symbol)  # a command line reads 600519 as a number
        if self.reading and self.data is None and self.orders is None:
            raise ValueError(f"{', '.join(self.reading)} tells how to read a file, and none is given.")
        days = ranges.DayRange.of(self.first_day, self.last_day)
        vars(self).update(first_day=days.first, last_day=days.last)
        if days and self.data is None:
            raise ValueError("first_day and last_day, or --from and --to, choose days of data, and none is given.")
        if self.data is not None:
            vars(self)["data"] = _as_sources(self.data, kind, lambda data: read(data, self))
            if isinstance(self.data[0], kind):
                vars(self)["data"] = tuple(days.cut_all(self.data))
            if isinstance(self.data[0], kind) and not self.extra:
                vars(self)["extra"] = tuple(self.data[0].extra)  # type: ignore[attr-defined]
        if clashes := set(self.extra) & set(taken):
            raise ValueError(f"The observation already has a column {min(clashes)!r}. Give yours another name.")
        if isinstance(self.orders, str | os.PathLike):
            vars(self)["orders"] = os.fspath(self.orders)
        elif self.orders is not None:
            vars(self)["orders"] = self.given_orders()

    def read_options(self, own: Sequence[str]) -> dict[str, Any]:
        """For the reader of the data: `reading`, the days, and those of its `own` keywords that are set."""
        given = {name: getattr(self, name) for name in (*own, "first_day", "last_day")}
        return {name: value for name, value in given.items() if value} | self.reading

    def without_faults(self, series: list[Any]) -> list[Any]:
        """The same bars or quotes, unless one has failed a check that is not to be ignored."""
        refuse_faults(series, self.reading.get("ignore_checks", False))
        return series

    def given_orders(self) -> Orders:
        if isinstance(self.orders, Orders):
            return self.orders
        shared = {name: value for name, value in self.reading.items() if name in ("date_order", "decimal", "encoding")}
        return _read_orders(self.orders, **shared | self.order_reading)

    def to_record(self) -> dict[str, Any]:
        unset = [name for name in ("first_day", "last_day") if getattr(self, name) is None]  # unknown to release 0.3
        record = {name: value for name, value in super().to_record().items() if name not in unset}
        return record | {"spans": list(self.spans)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        # Data in memory is not recorded, and without it nothing is left to read or to choose days of.
        idle = ["spans"] if record.get("data") else ["spans", "first_day", "last_day"]
        idle += [] if record.get("data") or record.get("orders") else ["reading"]
        problem = super().from_record({name: value for name, value in record.items() if name not in idle})
        vars(problem)["recorded_spans"] = tuple(record["spans"])
        return problem


@forks.uses_polars
def _read_orders(source: Any, **options: Any) -> Orders:
    return market.read_orders(source, **options)


def _as_sources(data: Any, kind: Any, read: Callable[[Any], list[Any]]) -> tuple[Any, ...]:
    """Paths stay unread, so that a saved run opens without them."""
    parts = list(data.values()) if isinstance(data, Mapping) else data if isinstance(data, list | tuple) else [data]
    if not parts:
        raise ValueError(f"data is empty. Give files of {kind.__name__.lower()}, or leave it out for a made-up market.")
    if all(isinstance(part, str | os.PathLike) for part in parts):
        return tuple(str(Path(part).expanduser()) for part in parts)
    if not all(isinstance(part, kind) for part in parts):
        return tuple(read(data))
    if isinstance(data, Mapping):
        return tuple(each if each.symbol == name else each.replace(symbol=name) for name, each in data.items())
    return tuple(parts)


def _key(symbol: str | None) -> str:
    return (symbol or "").strip().casefold()


def of_symbol(series: Sequence[Any], symbol: str | None, extra: Sequence[str]) -> list[Any]:
    """Of bars or quotes that are already read, those of `symbol`, or all. Each must have the `extra` columns."""
    what = type(series[0]).__name__.lower()
    chosen = [each for each in series if not symbol or _key(each.symbol) == _key(symbol)]
    if not chosen:
        raise ValueError(f"The {what} have no symbol {symbol!r}.")
    if len({_key(each.symbol) for each in chosen}) < len(chosen):
        raise ValueError(f"Several sets of {what} have the same symbol, or none. Give each a symbol of its own.")
    if missing := [name for each in chosen for name in extra if name not in each.extra]:
        raise ValueError(f"The {what} have no column {missing[0]!r}. Add it with {what}.with_columns.")
    return chosen


def assign(series: Sequence[Any], orders: Orders) -> tuple[list[Orders], list[tuple[str, str]]]:
    """The orders of each symbol's bars or quotes, in UTC, and the reason for each order that has none."""
    wanted, known = [_key(each) for each in orders.symbol], {_key(each.symbol): k for k, each in enumerate(series)}
    named = set(wanted) - {""}
    if len(series) == 1:
        known |= dict.fromkeys({"", *named} if "" in known and len(named) == 1 else {""}, 0)
    home = np.array([known.get(name, -1) for name in wanted], int)
    listing = ", ".join(each.symbol or "one that is not named" for each in series[:10]) + ", …" * (len(series) > 10)
    strays = orders[home < 0]
    skipped = [
        (name, f"{f'the data has no symbol {symbol}' if symbol else 'it names no symbol'} (the data has {listing})")
        for name, symbol in zip(strays.id, strays.symbol, strict=True)
    ]
    return [orders[home == k].in_utc(each.timezone) for k, each in enumerate(series)], skipped


def days_of(series: Sequence[Any]) -> np.ndarray:
    """Of all symbols. They move together, so one's training days would give away another's test days."""
    return np.unique(np.concatenate([each.days for each in series]))


def first_test_day(days: np.ndarray, test_share: float) -> np.datetime64:
    return days[min(round(len(days) * (1 - test_share)), len(days) - 1)]


def none_covered(skipped: list[tuple[str, str]]) -> str:
    listed = "".join(f"\n  {name}: {reason}" for name, reason in skipped[:20])
    return f"The data covers none of the {len(skipped):,} orders:{listed}" + "\n  …" * (len(skipped) > 20)


def left_out(skipped: list[tuple[str, str]]) -> str:
    return f"{len(skipped):,} orders are left out. Order {skipped[0][0]}: {skipped[0][1]}."


def problem_of(policy: Any, kind: type, what: str, env_id: str) -> Any:
    """The problem that a baseline or a saved run was made for, which must be of this `kind`. Otherwise None."""
    codec = getattr(policy, "codec", None)
    if not isinstance(codec, Codec):
        return None
    if not isinstance(codec.problem, kind):
        raise ValueError(f"{policy!r} was not made for orders on {what}. Train one with --env {env_id}.")
    return codec.problem
