"""What a backtest on bars found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ofi_bench.backtest.bars.job import IMPACT_FACTORS, PARTS, TWAP
from ofi_bench.backtest.bars.robustness import Robustness
from ofi_bench.backtest.comparing import Difference
from ofi_bench.backtest.findings import Findings
from ofi_bench.backtest.policies import is_bound
from ofi_gym.problems.orders.dataset import OrderDataset

Array = np.ndarray

COMPARED = ("shortfall", "cost", "timing")


@dataclass(frozen=True)
class Summary:
    """One policy's figures over the orders, in basis points.

    `against` has its shortfall, cost and timing minus those of each reference, and `against_twap` those for TWAP.
    `by_impact` has its cost and shortfall at each factor. `shortfall_worst` is the mean of the worst 5% of orders, and
    `shortfall_money` the sum of all, in the currency of the prices.
    """

    name: str
    kind: str
    filled_share: float
    means: dict[str, float]
    shortfall_sd: float
    against_twap: dict[str, Difference]
    by_impact: dict[float, dict[str, float]]
    medians: dict[str, float]
    against: dict[str, dict[str, Difference]]
    shortfall_worst: float
    shortfall_money: float


class BarFindings(Findings):
    kind = "bars"
    leading_columns = (
        *("id", "policy", "filled", "arrival_price", "cost_bps", "shortfall_bps"),
        *(*PARTS[:-1], "vwap_slippage_bps"),
    )
    later_columns = (
        *("symbol", "side", "start", "end", "quantity", "market_vwap", "assumed_temporary_bps"),
        *("assumed_transient_bps", "mean_price", "fee_bps", "close_price", "close_slippage_bps", "market_volume"),
        "shortfall_money",
    )
    why_doubtful = "the market paused, closed early or was very thin"

    @property
    def books(self) -> list[OrderDataset]:
        """Another name for `datasets`."""
        return self.datasets

    @cached_property
    def doubts(self) -> list[Robustness]:
        """For each symbol, the orders in which the market paused, closed early or was thin."""
        return [Robustness(dataset) for dataset in self.datasets]

    @property
    def standard_references(self) -> tuple[str, ...]:
        """TWAP alone."""
        return (TWAP,)

    def title_of(self, name: str) -> str:
        """A reference's name in a sentence."""
        return "TWAP" if name == TWAP else name

    @cached_property
    def blocks(self) -> tuple[Array, int]:
        """The day of each order's start, and how many days an order lasts."""
        return self.days, 1 + int(np.quantile(self.column("later_days"), 0.9, method="higher"))

    @property
    def comparisons(self) -> int:
        """Each rival with the reference."""
        return max(len(self.rivals), 1)

    @cached_property
    def doubtful(self) -> Array:
        """Whether the market paused, closed early or was thin during each order."""
        return self.column("interrupted") | self.column("in_thin_hours") | self.column("in_short_bars")

    @property
    def timings(self) -> dict[str, Difference]:
        """Each policy's timing minus TWAP's."""
        compared = {name: summary.against_twap for name, summary in self.summaries.items()}
        return {name: found["timing"] for name, found in compared.items() if "timing" in found}

    def rest_is_held(self, name: str) -> Array:
        """Whether the charge for each order's unfilled rest was held to `max_rest_bps`."""
        return self.costs(name, "rest_is_held")

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        """Each policy's means, medians and differences from TWAP and from the reference."""
        return {name: self._summary(name) for name in self.names}

    def _summary(self, name: str) -> Summary:
        bound, totals = is_bound(self.policies[name]), ("cost_bps", "shortfall_bps")
        against = {
            reference: {
                what: self.difference(self.paired(name, reference, what), reference)
                for what in (("cost",) if bound else COMPARED)
            }
            for reference in self.references
            if reference != name
        }
        suffixes = {} if bound else {1.0: ""} | {factor: f" × {factor:g}" for factor in IMPACT_FACTORS}
        by_impact = {
            factor: {column: float(self.costs(name, column + suffix).mean()) for column in totals}
            for factor, suffix in sorted(suffixes.items())
        }
        figures = self.figures_of(name, ("shortfall_bps", "cost_bps", *PARTS))
        return Summary(**figures, against=against, against_twap=against.get(TWAP, {}), by_impact=by_impact)
