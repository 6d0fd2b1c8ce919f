"""Real market data: reading it, measures of imbalance, and calibration. Polars loads when a name first needs it."""

from typing import TYPE_CHECKING

from ofi_gym.lazy import lazy_names

if TYPE_CHECKING:
    from ofi_gym.market.bars import Bars
    from ofi_gym.market.calendar import Calendar
    from ofi_gym.market.calibration import Calibration, OuFit, calibrate, fit_ou
    from ofi_gym.market.impact import estimate_impact
    from ofi_gym.market.made_up import synthetic_bars
    from ofi_gym.market.measures import bucket_imbalance, daily_summary, ewma_imbalance, vpin
    from ofi_gym.market.orders import Orders, generate_orders
    from ofi_gym.market.quotes.kinds import kind_of
    from ofi_gym.market.quotes.reading import read_quotes
    from ofi_gym.market.quotes.record import Quotes
    from ofi_gym.market.readers.bars import read_bars
    from ofi_gym.market.readers.orders import read_orders
    from ofi_gym.market.readers.trades import read_trades
    from ofi_gym.market.synthetic import synthetic_trades
    from ofi_gym.market.tape import Reading, Tape

__all__ = [
    "Bars",
    "Calendar",
    "Calibration",
    "Orders",
    "OuFit",
    "Quotes",
    "Reading",
    "Tape",
    "bucket_imbalance",
    "calibrate",
    "daily_summary",
    "estimate_impact",
    "ewma_imbalance",
    "fit_ou",
    "generate_orders",
    "kind_of",
    "read_bars",
    "read_orders",
    "read_quotes",
    "read_trades",
    "synthetic_bars",
    "synthetic_trades",
    "vpin",
]

__getattr__ = lazy_names(
    __name__,
    {
        "bars": ["Bars"],
        "calendar": ["Calendar"],
        "calibration": ["Calibration", "OuFit", "calibrate", "diagnostics", "fit_ou"],
        "impact": ["estimate_impact"],
        "made_up": ["synthetic_bars"],
        "measures": ["bucket_imbalance", "daily_summary", "ewma_imbalance", "vpin"],
        "orders": ["Orders", "generate_orders"],
        "quotes.kinds": ["kind_of"],
        "quotes.reading": ["read_quotes"],
        "quotes.record": ["Quotes"],
        "readers.bars": ["read_bars"],
        "readers.orders": ["read_orders"],
        "readers.trades": ["read_trades"],
        "synthetic": ["synthetic_trades"],
        "tape": ["Reading", "Tape"],
    },
)
