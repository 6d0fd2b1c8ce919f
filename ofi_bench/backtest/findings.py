"""What a backtest found, as far as that is the same on bars and on quotes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import polars as pl

from ofi_bench.backtest.comparing import Difference, compare_warily
from ofi_bench.backtest.job import Outcome
from ofi_bench.backtest.pieces import Coverage
from ofi_bench.backtest.policies import Named, is_bound

Array = np.ndarray
Table = tuple[list[str], list[list[str]]]

BENCHMARKS = ("vwap_slippage_bps", "close_slippage_bps")
WORST_SHARE = 0.05
_ROWS = 50_000  # of orders or children are written at a time, so that their text never fills memory


class Report(NamedTuple):
    """A backtest in words and tables, for the terminal, the page and results.json. `details` are for that file."""

    heading: str
    read: list[str]  # a description of each symbol's data
    notes: list[str]
    tables: dict[str, Table]
    assumptions: str
    verdicts: list[str]
    warnings: list[str]
    details: dict[str, Any]
    summary: str = ""  # the opening paragraph
    finding: str = ""  # its main sentence


def known_mean(values: Array) -> float:
    """The mean of the values that are numbers, or NaN."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def _known_median(values: Array) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def worst_mean(shortfalls: Array) -> float:
    """The mean of the highest twentieth, rounded up to whole orders."""
    return float(np.sort(shortfalls)[-int(np.ceil(WORST_SHARE * len(shortfalls))) :].mean())


def _with_benchmarks(rows: pl.DataFrame) -> pl.DataFrame:
    """Each benchmark is held against the price with all costs, as the arrival price is."""
    side, arrival = pl.when(side="buy").then(1).otherwise(-1), pl.col("arrival_price")
    paid = arrival * (1 + side * pl.col("shortfall_bps") / 1e4)
    return rows.with_columns(
        vwap_slippage_bps=1e4 * side * (paid / pl.col("market_vwap") - 1),
        close_slippage_bps=1e4 * side * (paid / pl.col("close_price") - 1),
        shortfall_money=pl.col("shortfall_bps") / 1e4 * arrival * pl.col("quantity"),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Findings(ABC):
    """`outcomes` has an entry for each symbol, or in a walk-forward for each fold and symbol.

    All figures come from those, and need no market data. `given_reference` names the policy that the user chose to
    compare with, and `folds` describes those of a walk-forward.
    """

    problem: Any
    policies: dict[str, Any]
    outcomes: list[Outcome]
    given_reference: str | None = None
    coverage: Coverage | None = None
    folds: tuple[dict[str, Any], ...] = ()

    kind: ClassVar[str]
    leading_columns: ClassVar[tuple[str, ...]]
    later_columns: ClassVar[tuple[str, ...]]  # new ones come last, so that none moves in a user's spreadsheet
    why_doubtful: ClassVar[str]  # as in "orders in which the market paused"

    @property
    def datasets(self) -> list[Any]:
        """For each symbol, its data and its orders. Asking for them may load all of the data."""
        return self.problem.selection.datasets

    layouts = datasets  # its name in earlier releases

    @property
    def markets(self) -> list[Any]:
        """Each symbol's bars or quotes."""
        return [getattr(dataset, self.kind) for dataset in self.datasets]

    @property
    def skipped(self) -> list[tuple[str, str]]:
        """The id of each order that the data does not cover, and the reason."""
        return (self.coverage or self.problem.selection).skipped

    @property
    def facts(self) -> list[dict[str, Any]]:
        """Those of each outcome."""
        return [outcome.facts for outcome in self.outcomes]

    @property
    def refused(self) -> dict[str, str]:
        """The baselines that could not run on this data, and why."""
        return {name: reason for facts in self.facts for name, reason in facts["refused"].items()}

    @property
    def names(self) -> list[str]:
        """The policies that took part."""
        refused = self.refused
        return [name for name in self.policies if name not in refused]

    @property
    def reference(self) -> str:
        """The policy against which savings are reported."""
        return self.given_reference or self.standard_references[-1]

    @property
    def references(self) -> list[str]:
        """All policies with which the others are compared."""
        return list(dict.fromkeys([*self.standard_references, self.reference]))

    @property
    def rivals(self) -> list[str]:
        """The policies that may save something against the reference: all others, but for bounds."""
        return [name for name in self.names if name != self.reference and not is_bound(self.policies[name])]

    @cached_property
    def leader(self) -> str | None:
        """The policy that the report opens with: the best of the user's own, or else of those that were named."""
        own = [name for name in self.rivals if not isinstance(self.policies[name], Named)]
        named = [name for name in self.rivals if name not in self.standard_references]
        return min(own or named or self.rivals, key=lambda name: self.savings[name].mean, default=None)

    @cached_property
    def parents(self) -> pl.DataFrame:
        """A row for each order: its terms, and the market while it ran."""
        return pl.concat(outcome.orders for outcome in self.outcomes)

    def column(self, name: str) -> Array:
        """One of `parents`. Times are in UTC."""
        return self.parents[name].to_numpy()

    def costs(self, policy: str, column: str = "shortfall_bps") -> Array:
        """One of a policy's results, for each order."""
        return np.concatenate([outcome.costs[policy][column].to_numpy() for outcome in self.outcomes])

    @cached_property
    def days(self) -> Array:
        """The trading day on which each order starts."""
        return self.column("day")

    @property
    def symbols(self) -> pl.Series:
        """Each order's, or words that stand for it where the data names none."""
        return self.parents["symbol"].fill_null(f"your {self.kind}")

    @cached_property
    def values(self) -> Array:
        """Each order's quantity times its arrival price."""
        return self.column("quantity") * self.column("arrival_price")

    def volume_share(self, where: Any = slice(None)) -> float:
        """The value of some orders, as a share of what the market traded while each ran. NaN if it traded nothing."""
        traded = (self.column("market_volume") * self.column("arrival_price"))[where].sum()
        return float(self.values[where].sum() / traded) if traded else np.nan

    def rows_of(self, name: str) -> pl.DataFrame:
        """One policy's rows of `orders`."""
        return pl.concat(self._rows(each.orders, each.costs[name], name) for each in self.outcomes)

    def _rows(self, orders: pl.DataFrame, costs: pl.DataFrame, name: str) -> pl.DataFrame:
        rows = _with_benchmarks(orders.hstack(costs)).with_columns(policy=pl.lit(name))
        return rows.select(*self.leading_columns, *self.later_columns, *(["fold"] if self.folds else [])).fill_nan(None)

    @cached_property
    def orders(self) -> pl.DataFrame:
        """A row for each order and policy."""
        return pl.concat(self.order_tables())

    def order_tables(self) -> Iterator[pl.DataFrame]:
        """`orders`, in pieces."""
        count = _ROWS // len(self.names) + 1
        for orders, costs, *_ in self.outcomes:
            for first in range(0, len(orders), count):
                rows = slice(first, first + count)
                tables = (self._rows(orders[rows], costs[name][rows], name).with_row_index() for name in self.names)
                yield pl.concat(tables).sort("index", maintain_order=True).drop("index")

    @property
    def children(self) -> pl.DataFrame:
        """A row for each child order on bars, or each fill on quotes: its time, its quantity and its price."""
        return pl.concat(self.child_tables())

    def child_tables(self) -> Iterator[pl.DataFrame]:
        """`children`, in pieces."""
        for name in self.names:
            for orders, _, children, *_ in self.outcomes:
                for first in range(0, max(len(children[name]), 1), _ROWS):
                    rows = children[name][first : first + _ROWS]
                    yield rows.select(orders["id"].gather(rows["order"]), policy=pl.lit(name)).hstack(
                        rows.drop("order")
                    )

    def difference(self, paired: Array, reference: str, where: Any = slice(None)) -> Difference:
        """The mean of a value for each order, or for those `where`, with its interval and its verdict."""
        blocks, span = self.blocks
        doubts = self.doubtful[where], self.why_doubtful
        found = compare_warily(paired[where], blocks[where], span, self.comparisons, *doubts)
        if self.no_verdict:
            found = replace(found, distinguishable=False, doubt="the orders are too large for a replay")
        return replace(found, reference=self.title_of(reference), unit=self.unit)

    def paired(self, name: str, reference: str | None = None, what: str = "shortfall") -> Array:
        """A policy's result minus the reference's, for each order, in basis points."""
        return self.costs(name, f"{what}_bps") - self.costs(reference or self.reference, f"{what}_bps")

    @cached_property
    def savings(self) -> dict[str, Difference]:
        """Each rival's shortfall minus the reference's, so that a saving is negative."""
        return {name: self.difference(self.paired(name), self.reference) for name in self.rivals}

    def figures_of(self, name: str, columns: tuple[str, ...]) -> dict[str, Any]:
        """The fields that a policy's summary has on either kind of data."""
        rows = self.rows_of(name)
        values = {column: rows[column].to_numpy() for column in (*columns, *BENCHMARKS)}
        return {
            "name": name,
            "kind": self.facts[0]["kinds"][name],
            "filled_share": float((rows["filled"] / rows["quantity"]).to_numpy().mean()),
            "means": {column: known_mean(each) for column, each in values.items()},
            "medians": {column: _known_median(each) for column, each in values.items()},
            "shortfall_sd": float(values["shortfall_bps"].std()),
            "shortfall_worst": worst_mean(values["shortfall_bps"]),
            "shortfall_money": float(rows["shortfall_money"].to_numpy().sum()),
        }

    def is_in_sample(self, name: str) -> bool:
        """Whether a policy is a run that was trained on some of the days of these orders."""
        return any(facts["training"].get(name, {}).get("seen") for facts in self.facts)

    def title_of(self, name: str) -> str:
        """A reference's name in a sentence."""
        return name

    @property
    def unit(self) -> str:
        """What the intervals resample."""
        return "days"

    @cached_property
    def no_verdict(self) -> str:
        """Why no difference can be trusted here, and what would help. It is empty if they can."""
        return ""

    @property
    @abstractmethod
    def standard_references(self) -> tuple[str, ...]:
        """The baselines that always take part. The last is the reference, unless another is given."""

    @property
    @abstractmethod
    def blocks(self) -> tuple[Array, int]:
        """The `unit` in which each order starts, and how many of them an order lasts."""

    @property
    @abstractmethod
    def comparisons(self) -> int:
        """How many a verdict allows for."""

    @property
    @abstractmethod
    def doubtful(self) -> Array:
        """Whether each order met a market in which a policy may win by accident."""

    @property
    @abstractmethod
    def summaries(self) -> dict[str, Any]:
        """Each policy's figures."""

    @property
    @abstractmethod
    def timings(self) -> dict[str, Difference]:
        """Each policy's timing, minus that of a policy which makes no use of the price's moves."""

    @property
    @abstractmethod
    def report(self) -> Report:
        """The summary, verdicts, warnings and tables."""

    def __repr__(self) -> str:
        return "\n".join([self.report.summary, *self.report.warnings, *self.report.verdicts])
