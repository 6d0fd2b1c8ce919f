"""What benchmarks, backtests, sweeps and the suite share."""
