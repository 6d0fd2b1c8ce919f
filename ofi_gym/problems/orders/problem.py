"""OFIOrders-v0: its keywords, and how they reach the fill model."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ofi_gym import checks
from ofi_gym.engine.problem.protocol import Scales
from ofi_gym.market.data.bars import Bars
from ofi_gym.problems import recorded
from ofi_gym.problems.orders import fills, lanes
from ofi_gym.problems.orders.columns import COLUMNS, SIDE, scales_with
from ofi_gym.problems.orders.dataset import make_tables
from ofi_gym.problems.orders.selection import read_bars, select
from ofi_gym.problems.orders.tables import Tables, order_at

Array = np.ndarray

# What an agent's observations and costs depend on, besides the bars and the orders.
ASSUMPTIONS: tuple[str, ...] = ("spread_bps", "temporary_bps", "transient_bps", "half_life", "max_participation")
ASSUMPTIONS += ("max_rest_bps", "fee_bps", "lot_size", "session", "calendar")
_LIMITS = {
    "test_share": (0.01, 0.99),
    "order_share": (1e-12, 100),
    "order_minutes": (1e-6, 1e7),
    "order_every": (1e-6, 1e7),
    "spread_bps": (0, 1e4),
    "temporary_bps": (0, 1e6),
    "transient_bps": (0, 1e6),
    "half_life": (1e-9, 1e12),
    "max_participation": (1e-9, 1),
    "max_rest_bps": (0, 1e12),
    "fee_bps": (-1e3, 1e3),
    "lot_size": (0, 1e15),
    "daily_volume": (1e-12, 1e30),
    "risk_aversion": (0, 1e3),
    "signal_bps": (-100, 100),
}
_REWARDS = ("shortfall", "cost")


@dataclass(frozen=True)
class OrdersProblem(recorded.OnRecordedData):
    """One parent order, bar by bar. The rewards sum to minus its shortfall in basis points.

    `data` is files of bars, a dataframe or `Bars`; without it the market is made up. `orders` is a file, a
    dataframe or `Orders`; without it they are generated. docs/environments/orders.md has the other keywords.
    """

    data: Any = None
    orders: Any = None
    split: str = "train"
    test_share: float = 0.3
    order_share: float = 0.001
    order_minutes: float = 60.0
    order_every: float | None = None

    spread_bps: float = 2.0
    temporary_bps: float | None = None
    transient_bps: float | None = None
    half_life: float = 10.0
    max_participation: float = 0.25
    daily_volume: float | None = None

    reward: str = "shortfall"
    against_twap: bool = False
    risk_aversion: float = 0.0

    extra: tuple[str, ...] = ()
    session: str | None = None
    timezone: str | None = None
    symbol: str | None = None
    reading: dict[str, Any] = field(default_factory=dict, hash=False)
    signal_bps: float = 0.0
    data_seed: int = 0

    calendar: str | None = None
    order_reading: dict[str, Any] = field(default_factory=dict, hash=False)
    fee_bps: float = 0.0
    lot_size: float = 0.0
    max_rest_bps: float = 1000.0

    recorded_spans: tuple[dict[str, Any], ...] | None = field(default=None, init=False, compare=False, repr=False)

    start: ClassVar[Any] = lanes.start
    step: ClassVar[Any] = lanes.step
    fast_path: ClassVar[Any] = lanes.fast_path
    to_rate = fills.to_rate
    to_action = fills.to_action
    observe: ClassVar[Any] = lanes.observe
    state_type: ClassVar[type | None] = lanes.Lane
    defining = ("spread_bps",)
    cost_parts = ("spread_cost", "impact_cost", "timing_cost", "unfilled_cost", "risk_cost", "twap_credit", "fee_cost")
    plotted: ClassVar = {"left": "share left", "impact": "our impact, bp", "move": "price move against us, bp"}
    held_out: ClassVar = {"split": "test", "against_twap": False}
    time_label = "bars"

    def __post_init__(self) -> None:
        self.check_numbers(_LIMITS)
        if self.reward not in _REWARDS:
            raise checks.unknown("reward", self.reward, _REWARDS)
        if not isinstance(self.against_twap, bool):
            raise ValueError(f"against_twap must be true or false, not {self.against_twap!r}.")
        if self.data is not None and self.signal_bps:
            raise ValueError("signal_bps plants a signal in the made-up market. It cannot be used with data.")
        self.check_sources(Bars, read_bars, [column.name for column in (*COLUMNS, SIDE)])

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Any:
        problem = cls(**keywords)
        return WithColumns(**problem.parameters) if problem.extra else problem

    @cached_property
    def selection(self) -> recorded.Selection:
        return select(self)

    @cached_property
    def tables(self) -> Tables:
        return make_tables(self.selection.datasets)

    @property
    def n_shocks(self) -> int:
        return 0

    @property
    def idle_fields(self) -> dict[str, Any]:
        return {"market_volume": 0.0}  # only `pov` reads it, in backtests and the Executor

    def scales(self) -> Scales:
        self.share()
        datasets, skipped, _ = self.selection
        if skipped and self.orders is not None:
            warnings.warn(recorded.left_out(skipped), stacklevel=2)
        return scales_with(self.extra, max(int((dataset.last - dataset.first).max()) + 1 for dataset in datasets))

    def constants(self, codec: Any) -> Tables:
        return self.tables

    def reset_limits(self) -> dict[str, tuple[float, float, int | None]]:
        return {"order": (0, self.tables.n_orders - 1, None)}

    def with_options(self, state: Any, options: dict[str, Array]) -> Any:
        order = np.floor(np.where(np.isnan(options["order"]), state.order, options["order"]))
        first = fills.begin(self.tables, order)
        return lanes.carrying(first, order_at(self.tables, order)) if self.state_type else first

    @property
    def spans(self) -> tuple[dict[str, Any], ...]:
        """For each symbol, the days that the orders cover. A saved run keeps this, to tell what it has seen."""
        return self.recorded_spans or tuple(
            {
                "symbol": dataset.bars.symbol,
                "first_day": str(dataset.bars.dates[dataset.first.min()]),
                "last_day": str(dataset.bars.dates[dataset.last.max()]),
                "bar_minutes": dataset.bars.minutes,
                "session": dataset.bars.session,
                **dataset.orders.typical(),
                "made_up": dataset.bars.made_up,
                "first_close": float(dataset.bars.close[0]),  # tells made-up markets apart
            }
            for dataset in self.selection.datasets
        )


class WithColumns(OrdersProblem):
    """With the user's own columns the observation has any length, so the same functions run on arrays, uncompiled."""

    start, step, observe = fills.start, fills.step, fills.observe_with_extra
    state_type = None
