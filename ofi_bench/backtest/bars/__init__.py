"""The backtest on bars: policies against TWAP, with an assumed impact."""
