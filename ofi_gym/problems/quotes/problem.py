"""The keywords of both ids of OFIQuotes, and how they reach the rules."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ofi_gym import checks
from ofi_gym.engine.compiling import records
from ofi_gym.engine.problem.protocol import MAX_STEPS, Scales
from ofi_gym.market import footprint
from ofi_gym.market.data.orders import Orders
from ofi_gym.market.data.quotes import Quotes
from ofi_gym.problems import recorded
from ofi_gym.problems.quotes import cautions, stepping
from ofi_gym.problems.quotes.building import TableBuilder
from ofi_gym.problems.quotes.columns import scales_with
from ofi_gym.problems.quotes.rules import Sizing
from ofi_gym.problems.quotes.selection import read, select, span_of
from ofi_gym.problems.quotes.stepping import COST_PARTS, MOST_STEPS_OF_LATENCY, Lane
from ofi_gym.problems.quotes.tables import MOST_EXTRA, SNAPSHOT, Outlook, Snapshot, Tables, columns_of

Array = np.ndarray

_LIMITS = {
    "test_share": (0.01, 0.99),
    "order_seconds": (1e-3, 1e7),
    "order_size": (1e-12, 1e18),
    "child_size": (1e-12, 1e18),
    "order_every": (1e-3, 1e7),
    "step_seconds": (1e-3, 86_400),
    "latency_ms": (0, 1e9),
    "sweep": (0, 1e6),
}
_FEES = dict.fromkeys(("maker_bps", "taker_bps"), (-1e3, 1e3))
_SIZE_LIMITS = footprint.LIMITS | {
    "order_share": (1e-12, 100),
    "child_share": (1e-6, 1),
    "max_participation": (1e-9, 1),
    "impact_bps": (0, 1e6),
    "refill_seconds": (1e-9, 1e12),
    "level_size": (1e-12, 1e18),
    "risk_aversion": (0, 1e3),
}
_BY_SYMBOL = _FEES | dict.fromkeys(("maker_per_share", "taker_per_share"), (-1e6, 1e6))
_BY_SYMBOL |= dict.fromkeys(("lot_size", "tick_size"), (0, 1e15))


@dataclass(frozen=True)
class QuotesProblem(recorded.OnRecordedData):
    """`OFIQuotes-v0`: one small order, on recorded quotes and trades.

    - **Actions**: 0 `wait` cancels our order, 1 `rest` joins the queue at our own side's best price or keeps our
      place, and 2 `take` trades at the other side's best price.
    - **Observation**: what is left, time left, the spread, both queues and their imbalance, our place in the queue,
      and the last seconds' trades, order flow and move of the mid. Sells mirror buys.
    - **Reward**: the rewards sum to minus the shortfall against the first mid, in basis points, with fees.
    - **Start**: at the start of an order that is drawn at random, or that the reset option `order` numbers.
    - **End**: when nothing is left. At the order's end the rest is taken.

    `data` is files of quotes and trades, a dataframe or `Quotes`; without it the market is made up. `orders` is a
    file, a dataframe or `Orders`; without it they are generated. docs/environments/quotes.md has the other keywords.
    """

    data: Any = None
    orders: Any = None
    split: str = "train"
    test_share: float = 0.3
    order_seconds: float = 60.0
    order_size: float | None = None
    child_size: float | None = None
    order_every: float | None = None

    step_seconds: float = 1.0
    latency_ms: float = 5.0
    maker_bps: float = 0.0
    taker_bps: float = 0.0
    sweep: float = 1.0

    extra: tuple[str, ...] = ()
    session: str | None = None
    calendar: str | None = None
    timezone: str | None = None
    symbol: str | None = None
    reading: dict[str, Any] = field(default_factory=dict, hash=False)
    order_reading: dict[str, Any] = field(default_factory=dict, hash=False)
    signal: bool = True
    data_seed: int = 0

    recorded_spans: tuple[dict[str, Any], ...] | None = field(default=None, init=False, compare=False, repr=False)

    start: ClassVar[Any] = stepping.start
    step: ClassVar[Any] = stepping.step_v0
    fast_path: ClassVar[Any] = stepping.fast_path_v0
    observe: ClassVar[Any] = stepping.observe_v0
    is_sized: ClassVar[bool] = False
    state_type = Lane
    defining = ("latency_ms",)
    cost_parts: ClassVar[tuple[str, ...]] = COST_PARTS[:3]
    plotted: ClassVar = {"x": "quantity left", "resting": "quantity resting", "ahead": "quantity ahead of ours"}
    held_out: ClassVar[dict[str, Any]] = {"split": "test"}
    time_label = "seconds"
    shared_properties = ("selection", "builder", "tables")

    def __post_init__(self) -> None:
        self.check_numbers(_LIMITS if self.is_sized else _LIMITS | _FEES)
        if self.latency_us > MOST_STEPS_OF_LATENCY * self.step_us:
            raise ValueError(
                f"latency_ms is {self.latency_ms:g}, and can be at most {MOST_STEPS_OF_LATENCY} steps of "
                f"{self.step_seconds:g} s. Raise step_seconds."
            )
        if not isinstance(self.signal, bool):
            raise ValueError(f"signal must be true or false, not {self.signal!r}.")
        if self.data is not None and not self.signal:
            raise ValueError("signal=False takes the signal out of the made-up market. It cannot be used with data.")
        self.check_sources(Quotes, read, [each.name for each in scales_with(("",), 1, self.is_sized).columns[:-1]])
        if len(self.extra) > MOST_EXTRA:
            raise ValueError(f"There are {len(self.extra)} columns of your own, and the limit is {MOST_EXTRA}.")

    @property
    def step_us(self) -> int:
        return round(self.step_seconds * 1e6)

    @property
    def latency_us(self) -> int:
        return round(self.latency_ms * 1e3)

    @property
    def step_length(self) -> float:
        return self.step_seconds

    @property
    def n_shocks(self) -> int:
        return 0

    @cached_property
    def selection(self) -> recorded.Selection:
        return select(self)

    @cached_property
    def builder(self) -> TableBuilder:
        return TableBuilder(self.selection.datasets, self)

    @cached_property
    def tables(self) -> Tables:
        return self.builder.for_all(scale_extra=self.is_sized)

    @property
    def idle_fields(self) -> dict[str, Any]:
        return {} if self.is_sized else {"footprint": 0.0, "sizing": Sizing(), "outlook": Outlook()}

    def cautions(self) -> list[str]:
        """Why costs here may mislead. Making an environment warns of each."""
        return (cautions.of_v1 if self.is_sized else cautions.too_large_for_v0)(self.builder.setups)

    @property
    def spans(self) -> tuple[dict[str, Any], ...]:
        return self.recorded_spans or tuple(map(span_of, self.selection.datasets))

    def steps_of(self, orders: Orders) -> Array:
        """An order decides at its start, and then every step until just before its end."""
        steps = -(-(orders.end - orders.start).astype(np.int64) // self.step_us)
        if steps.max() > MAX_STEPS:
            raise ValueError(f"An order has {steps.max():,} steps, and the limit is {MAX_STEPS:,}. Raise step_seconds.")
        return steps

    def scales(self) -> Scales:
        self.share()
        datasets, skipped, _ = self.selection
        if skipped and self.orders is not None:
            warnings.warn(recorded.left_out(skipped), stacklevel=2)
        for caution in self.cautions():
            warnings.warn(caution, stacklevel=2)
        return scales_with(self.extra, max(int(self.steps_of(each.orders).max()) for each in datasets), self.is_sized)

    def constants(self, codec: Any) -> Tables:
        return self.tables

    def render_prices(self, state: Any) -> dict[str, Array]:
        """The bid, the ask and our resting order's price for each lane, in money."""
        order, datasets = state.carried, self.selection.datasets
        rows = (order.first + np.minimum(state.steps, order.steps - 1)).astype(int)
        quote = columns_of(Snapshot, self.tables.snapshots.reshape(-1, SNAPSHOT)[rows]).market.quote
        unit = np.array([each.quotes.unit for each in datasets])[self.builder.dataset_of[state.order.astype(int)]]
        ours = np.where(state.resting > 0, np.abs(state.price), np.nan)
        return {"bid": unit * quote.bid, "ask": unit * quote.ask, "our order": unit * ours}

    def reset_limits(self) -> dict[str, tuple[float, float, int | None]]:
        return {"order": (0, self.tables.n_orders - 1, None)}

    def with_options(self, state: Any, options: dict[str, Array]) -> Any:
        kept, order = np.isnan(options["order"]), np.floor(np.nan_to_num(options["order"]))
        first = stepping.first_lane(order, self.tables.orders_at(order))
        # Lanes that are not being reset have no option, and go on as they are.
        pairs = zip(records.leaves(state), records.leaves(first), strict=True)
        return records.rebuilt(state, (np.where(kept, old, new) for old, new in pairs))


@dataclass(frozen=True)
class SizedQuotesProblem(QuotesProblem):
    """`OFIQuotes-v1`: one order of any size, on recorded quotes and trades.

    It is `OFIQuotes-v0` with three changes: fills are bounded by what traded or was on offer, what we take stays
    taken, and our footprint moves the price. That impact is fitted on earlier days, unless keywords give it.

    - **Actions**: 0 `wait`, 1 `rest` and 2 `take`, each for one child.
    - **Observation**: that of v0, then the lag behind the schedule, the footprint, what is on offer, and more.
    - **Reward**: the rewards sum to minus the shortfall in basis points: spread, fees, timing and impact. With
      `risk_aversion`, each step also costs a running risk, which is no part of the shortfall.
    - **End**: when nothing is left, or at the order's end. The rest is then taken, as far as the limit price and
      `max_participation` allow, and whatever stays unfilled is charged at the last mid.

    Fees, `lot_size` and `tick_size` are one number, or a mapping with one for each symbol.
    docs/environments/quotes.md has all keywords, with their units.
    """

    maker_bps: Any = field(default=0.0, hash=False)
    taker_bps: Any = field(default=0.0, hash=False)
    maker_per_share: Any = field(default=0.0, hash=False)
    taker_per_share: Any = field(default=0.0, hash=False)
    lot_size: Any = field(default=0.0, hash=False)
    tick_size: Any = field(default=0.0, hash=False)
    order_share: float | None = None
    child_share: float | None = None
    max_participation: float | None = None

    impact_bps: float | None = None
    impact_power: float = 0.5
    half_life: float | None = None
    daily_volume: float | None = None
    refill_seconds: float | None = None
    level_size: float | None = None
    risk_aversion: float = 0.0

    step: ClassVar[Any] = stepping.step
    fast_path: ClassVar[Any] = stepping.fast_path
    observe: ClassVar[Any] = stepping.observe
    is_sized: ClassVar[bool] = True
    cost_parts: ClassVar[tuple[str, ...]] = COST_PARTS
    held_out: ClassVar[dict[str, Any]] = {"split": "test", "risk_aversion": 0.0}

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_numbers(_SIZE_LIMITS)
        for name, limits in _BY_SYMBOL.items():
            value = getattr(self, name)
            if isinstance(value, Mapping):
                vars(self)[name] = {str(key): checks.number(f"{name} of {key}", value[key], *limits) for key in value}
            else:
                vars(self)[name] = checks.number(name, value, *limits)
        for what in ("order", "child"):
            if getattr(self, f"{what}_size") and getattr(self, f"{what}_share"):
                raise ValueError(f"Give {what}_size or {what}_share, not both.")
