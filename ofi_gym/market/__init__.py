"""From real trades to a scenario: reading, imbalance measures and calibration. Importing this loads Polars."""

from ofi_gym.market.calibration import Calibration, calibrate
from ofi_gym.market.fitting import OuFit, fit_ou
from ofi_gym.market.measures import bucket_imbalance, daily_summary, ewma_imbalance, vpin
from ofi_gym.market.reading import read_trades
from ofi_gym.market.synthetic import synthetic_trades
from ofi_gym.market.tape import Reading, Tape

__all__ = [
    "Calibration",
    "OuFit",
    "Reading",
    "Tape",
    "bucket_imbalance",
    "calibrate",
    "daily_summary",
    "ewma_imbalance",
    "fit_ou",
    "read_trades",
    "synthetic_trades",
    "vpin",
]
