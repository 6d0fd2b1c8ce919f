"""Trades once they are read, and the options and the account of reading them."""

from dataclasses import dataclass, field

import numpy as np

from ofi_gym import checks

Array = np.ndarray

SOURCES = ("lobster", "binance", "databento", "tardis", "table")


@dataclass(frozen=True)
class ReadOptions:
    """What detection cannot know. A column is given by its name, or by its number from 1."""

    source: str | None = None
    time_column: str | None = None
    size_column: str | None = None
    side_column: str | None = None
    price_column: str | None = None
    signed_column: str | None = None
    symbol_column: str | None = None
    symbol: str | None = None
    buy_value: str | None = None
    sell_value: str | None = None
    flip_side: bool = False
    decimal: str | None = None
    date_order: str | None = None
    timezone: str = "UTC"
    limit_orders: bool = False

    def __post_init__(self) -> None:
        for name, allowed in (("source", SOURCES), ("decimal", (".", ",")), ("date_order", ("dmy", "mdy"))):
            if getattr(self, name) not in (None, *allowed):
                raise checks.unknown(name, getattr(self, name), map(repr, allowed))
        if (self.buy_value is None) != (self.sell_value is None):
            raise ValueError("Give both --buy-value and --sell-value, or neither.")


@dataclass
class Reading:
    """How one file was understood."""

    name: str
    source: str
    convention: str = ""
    rows: int = 0
    trades: int = 0
    symbol: str | None = None
    left_out: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def reasons(self) -> str:
        return "; ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())

    def describe(self) -> list[str]:
        return [
            f"{self.name}: {self.source}, {self.rows:,} rows, {self.trades:,} trades",
            f"  Side: {self.convention}",
            f"  Left out: {sum(self.left_out.values()):,} rows" + (f" ({self.reasons()})" if self.left_out else ""),
            *(f"  {note}" for note in self.notes),
        ]


@dataclass(frozen=True, eq=False)
class Day:
    """Signed volumes in order of time, positive for buying pressure.

    With limit orders, `is_trade` tells the trades from them. `orders` holds the count and the volume of the
    other messages, where the source has them.
    """

    label: str
    volumes: Array
    is_trade: Array | None = None
    orders: dict[str, tuple[int, float]] = field(default_factory=dict)

    @property
    def trades(self) -> Array:
        return self.volumes if self.is_trade is None else self.volumes[self.is_trade]


@dataclass(frozen=True, eq=False)
class Tape:
    """One symbol's days, in order."""

    days: list[Day]
    readings: list[Reading]

    @property
    def volumes(self) -> Array:
        """The signed volumes of all days."""
        return np.concatenate([day.volumes for day in self.days])

    @property
    def trades(self) -> int:
        return sum(len(day.trades) for day in self.days)

    @property
    def buy_volume(self) -> float:
        return float(sum(np.maximum(day.trades, 0).sum() for day in self.days))

    @property
    def sell_volume(self) -> float:
        return abs(float(sum(np.minimum(day.trades, 0).sum() for day in self.days)))

    def describe(self) -> str:
        return "\n".join(line for reading in self.readings for line in reading.describe())

    def __repr__(self) -> str:
        return (
            f"{self.describe()}\n{len(self.days)} day(s): {self.buy_volume:,.10g} bought, {self.sell_volume:,.10g} sold"
        )
