"""Policies on real orders and recorded bars or quotes, in basis points."""

from ofi_bench.backtest.result import Backtest, QuoteBacktest
from ofi_bench.backtest.running import backtest

__all__ = ["Backtest", "QuoteBacktest", "backtest"]
