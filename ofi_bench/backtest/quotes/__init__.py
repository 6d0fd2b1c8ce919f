"""The backtest on quotes: policies against taking at once and against resting, at recorded prices."""
