"""OFIOrders-v0: its keywords, and how they reach the fill model."""

import os
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ofi_gym import checks
from ofi_gym.engine.problem.protocol import BaseProblem, Scales
from ofi_gym.market.bars import Bars
from ofi_gym.market.orders import Orders
from ofi_gym.problems.orders import fills, lanes
from ofi_gym.problems.orders.book import make_tables
from ofi_gym.problems.orders.columns import COLUMNS, SIDE, scales_with
from ofi_gym.problems.orders.selection import Selection, as_sources, read_orders, select
from ofi_gym.problems.orders.tables import Tables, order_at

Array = np.ndarray

# What an agent's observations and costs depend on, besides the bars and the orders.
ASSUMPTIONS = ("spread_bps", "temporary_bps", "transient_bps", "half_life", "max_participation", "session")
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
    "daily_volume": (1e-12, 1e30),
    "risk_aversion": (0, 1e3),
    "signal_bps": (-100, 100),
}
_CHOICES = {"split": ("train", "test", "all"), "reward": ("shortfall", "cost")}


@dataclass(frozen=True)
class OrdersProblem(BaseProblem):
    """One parent order, bar by bar. The rewards sum to minus its shortfall in basis points.

    `data` is files of bars, a dataframe or `Bars`; without it the market is made up. `orders` is a file, a
    dataframe or `Orders`; without it they are generated. docs/orders.md has the other keywords.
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

    recorded_spans: tuple[dict[str, Any], ...] | None = field(default=None, init=False, compare=False, repr=False)

    start: ClassVar[Any] = lanes.start
    step: ClassVar[Any] = lanes.step
    to_rate = fills.to_rate
    to_action = fills.to_action
    observe: ClassVar[Any] = lanes.observe
    state_type: ClassVar[type | None] = lanes.Lane
    defining = ("spread_bps",)
    cost_parts = ("spread_cost", "impact_cost", "timing_cost", "unfilled_cost", "risk_cost", "twap_credit")
    plotted: ClassVar = {"left": "share left", "impact": "our impact, bp", "move": "price move against us, bp"}
    held_out: ClassVar = {"split": "test", "against_twap": False}
    time_label = "bars"

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            if not (getattr(self, name) is None and getattr(OrdersProblem, name) is None):
                vars(self)[name] = checks.number(name, getattr(self, name), *limits)
        for name, allowed in _CHOICES.items():
            if getattr(self, name) not in allowed:
                raise checks.unknown(name, getattr(self, name), allowed)
        if not isinstance(self.against_twap, bool):
            raise ValueError(f"against_twap must be true or false, not {self.against_twap!r}.")
        if not isinstance(self.reading, dict):
            raise ValueError(f"reading must be a dictionary of read_bars's options, not {self.reading!r}.")
        checks.integer("data_seed", self.data_seed, 0)
        names = self.extra.split(",") if isinstance(self.extra, str) else np.atleast_1d(self.extra)
        vars(self)["extra"] = tuple(dict.fromkeys(str(name).strip() for name in names))
        if self.symbol is not None:
            vars(self)["symbol"] = str(self.symbol)  # a command line reads 600519 as a number
        if self.reading and self.data is None and self.orders is None:
            raise ValueError(f"{', '.join(self.reading)} tells how to read a file, and none is given.")
        if self.data is not None:
            if self.signal_bps:
                raise ValueError("signal_bps plants a signal in the made-up market. It cannot be used with data.")
            vars(self)["data"] = as_sources(self.data, self)
            if isinstance(self.data[0], Bars) and not self.extra:
                vars(self)["extra"] = tuple(self.data[0].extra)
        if taken := set(self.extra) & {column.name for column in (*COLUMNS, SIDE)}:
            raise ValueError(f"The observation already has a column {min(taken)!r}. Give yours another name.")
        if isinstance(self.orders, str | os.PathLike):
            vars(self)["orders"] = os.fspath(self.orders)
        elif not isinstance(self.orders, Orders | None):
            vars(self)["orders"] = read_orders(self.orders, self)

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Any:
        problem = cls(**keywords)
        return WithColumns(**problem.parameters) if problem.extra else problem

    @cached_property
    def selection(self) -> Selection:
        return select(self)

    @cached_property
    def tables(self) -> Tables:
        return make_tables(self.selection.books)

    @property
    def n_shocks(self) -> int:
        return 0

    def scales(self) -> Scales:
        books, skipped, _ = self.selection
        if skipped and self.orders is not None:
            warnings.warn(
                f"{len(skipped):,} orders are left out. Order {skipped[0][0]}: {skipped[0][1]}.", stacklevel=2
            )
        return scales_with(self.extra, max(int((book.order.last - book.first).max()) + 1 for book in books))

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
                "symbol": book.bars.symbol,
                "first_day": str(book.bars.dates[book.first.min()]),
                "last_day": str(book.bars.dates[book.order.last.max()]),
                "bar_minutes": book.bars.minutes,
                "session": book.bars.session,
                "made_up": book.bars.made_up,
                "first_close": float(book.bars.close[0]),  # tells made-up markets apart
            }
            for book in self.selection.books
        )

    def to_record(self) -> dict[str, Any]:
        return super().to_record() | {"spans": list(self.spans)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        problem = super().from_record({name: value for name, value in record.items() if name != "spans"})
        vars(problem)["recorded_spans"] = tuple(record["spans"])
        return problem


class WithColumns(OrdersProblem):
    """With the user's own columns the observation has any length, so the same functions run on arrays, uncompiled."""

    start, step, observe = fills.start, fills.step, fills.observe_with_extra
    state_type = None
