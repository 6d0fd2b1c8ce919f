"""What a backtest on bars found."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from ofi_bench.backtest import policies as chosen
from ofi_bench.backtest.bars.doubts import Doubts
from ofi_bench.backtest.bars.job import IMPACT_FACTORS, REFERENCE
from ofi_bench.backtest.comparing import Difference, compare_warily
from ofi_bench.backtest.findings import CHILD_ROWS, Findings, order_columns, text_column, time_column
from ofi_gym.problems.orders.layout import Layout

Array = np.ndarray

PARTS = ("spread_bps", "impact_bps", "timing_bps", "unfilled_bps", "fee_bps")
COMPARED = ("shortfall", "cost", "timing")


@dataclass(frozen=True)
class Summary:
    """One policy's means over orders, in basis points. `by_impact` has its cost and shortfall at each factor."""

    name: str
    kind: str
    filled_share: float
    means: dict[str, float]
    shortfall_sd: float
    against_twap: dict[str, Difference]
    by_impact: dict[float, dict[str, float]]
    medians: dict[str, float] = field(default_factory=dict)


def _totals(costs: Array) -> dict[str, Array]:
    spread, impact, timing, unfilled, fee = costs
    cost = spread + impact + unfilled + fee
    return {"cost_bps": cost, "shortfall_bps": cost + timing}


class BarFindings(Findings):
    kind = "bars"
    leading_columns = (
        *("id", "policy", "filled", "arrival_price", "cost_bps", "shortfall_bps"),
        *(*PARTS[:-1], "vwap_slippage_bps"),  # fees come last, so that no column moves in a user's spreadsheet
    )

    @property
    def books(self) -> list[Layout]:
        """Another name for `layouts`."""
        return self.layouts

    @cached_property
    def doubts(self) -> list[Doubts]:
        """For each symbol, the orders in which the market paused, closed early or was thin."""
        return [Doubts(layout) for layout in self.layouts]

    @cached_property
    def days(self) -> Array:
        """The trading day on which each order starts."""
        return np.concatenate([layout.bars.dates[layout.first] for layout in self.layouts])

    @cached_property
    def _parents(self) -> pl.DataFrame:
        def of(layout: Layout) -> pl.DataFrame:
            bars, orders = layout.bars, layout.orders
            return pl.DataFrame(
                order_columns(orders, bars.symbol)
                | {
                    "arrival_price": bars.open[layout.first],
                    "market_vwap": layout.total(bars.price * bars.volume) / layout.total(bars.volume),
                    "assumed_temporary_bps": layout.impact("temporary"),
                    "assumed_transient_bps": layout.impact("transient"),
                }
            )

        return pl.concat(map(of, self.layouts))

    def rows_of(self, name: str) -> pl.DataFrame:
        """One policy's rows of `orders`."""
        replays = [outcome.replays[name] for outcome in self.outcomes]
        costs = np.hstack([each.costs for each in replays])
        side, paid, vwap = pl.when(side="buy").then(1).otherwise(-1), pl.col("mean_price"), pl.col("market_vwap")
        return (
            self._parents.with_columns(policy=pl.lit(name), filled=np.concatenate([each.filled for each in replays]))
            .with_columns(**_totals(costs), **dict(zip(PARTS, costs, strict=True)))
            .with_columns(mean_price=pl.col("arrival_price") * (1 + side * pl.col("shortfall_bps") / 1e4))
            .with_columns(vwap_slippage_bps=1e4 * side * (paid / vwap - 1))
            .select(pl.exclude("fee_bps"), "fee_bps")
        )

    def child_tables(self) -> Iterator[pl.DataFrame]:
        """`children`, in pieces."""
        for layout, outcome in zip(self.layouts, self.outcomes, strict=True):
            counts, ids = layout.last + 1 - layout.first, text_column(layout.orders.id)
            parent = np.repeat(np.arange(len(counts)), counts)
            bar = np.arange(len(parent)) + (layout.first - (np.cumsum(counts) - counts))[parent]
            for name in self.names:
                done = outcome.replays[name]
                asked = np.flatnonzero(done.child > 0)
                for rows in np.array_split(asked, len(asked) // CHILD_ROWS + 1):
                    which = {"id": ids.gather(parent[rows]), "time": time_column(layout.bars.times[bar[rows]])}
                    table = pl.DataFrame(
                        which | {part: getattr(done, part)[rows] for part in ("child", "fill", "price")}
                    )
                    yield table.insert_column(1, pl.lit(name).alias("policy"))

    @property
    def timings(self) -> dict[str, Difference]:
        """Each policy's timing minus TWAP's."""
        compared = {name: summary.against_twap for name, summary in self.summaries.items()}
        return {name: found["timing"] for name, found in compared.items() if "timing" in found}

    def rest_is_held(self, name: str) -> Array:
        """Whether the charge for each order's unfilled rest was held to `max_rest_bps`."""
        rows = self.rows_of(name)
        closes = np.concatenate([layout.bars.close[layout.last] for layout in self.layouts])
        rest = ((1 - rows["filled"] / rows["quantity"]) / rows["arrival_price"]).to_numpy() * closes
        return (rest > 0) & (rows["unfilled_bps"].to_numpy() >= rest * self.problem.max_rest_bps * (1 - 1e-6))

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        """Each policy's means, medians and differences from TWAP."""
        twap = self.rows_of(REFERENCE)
        doubtful = np.concatenate([each.interrupted | each.in_thin_hours | each.in_short_bars for each in self.doubts])
        spans = np.concatenate([layout.history.day[layout.last] - layout.day for layout in self.layouts])
        span = 1 + int(np.quantile(spans, 0.9, method="higher"))
        comparisons = max(sum(name in self.outcomes[0].stressed for name in self.names) - 1, 1)

        def summary(name: str) -> Summary:
            rows, policy = self.rows_of(name), self.policies[name]
            columns = ("shortfall_bps", "cost_bps", *PARTS, "vwap_slippage_bps")
            means = {column: float(rows[column].to_numpy().mean()) for column in columns}
            compared = () if name == REFERENCE else ("cost",) if chosen.is_bound(policy) else COMPARED
            paired = {what: (rows[f"{what}_bps"] - twap[f"{what}_bps"]).to_numpy() for what in compared}
            differences = {
                what: compare_warily(paired[what], self.days, span, comparisons, doubtful) for what in paired
            }
            medians = {column: float(np.median(rows[column].to_numpy())) for column in columns}
            by_impact = {}
            if not chosen.is_bound(policy):
                by_impact[1.0] = {column: means[column] for column in ("cost_bps", "shortfall_bps")}
                for k, factor in enumerate(IMPACT_FACTORS):
                    totals = _totals(np.hstack([outcome.stressed[name][k] for outcome in self.outcomes]))
                    by_impact[factor] = {column: float(values.mean()) for column, values in totals.items()}
            filled = float((rows["filled"] / rows["quantity"]).to_numpy().mean())
            deviation = float(rows["shortfall_bps"].to_numpy().std())
            kind = chosen.kind_of(policy)
            return Summary(name, kind, filled, means, deviation, differences, dict(sorted(by_impact.items())), medians)

        return {name: summary(name) for name in self.names}
