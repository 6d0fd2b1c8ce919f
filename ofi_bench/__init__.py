"""Benchmarks, sweeps, reports, the paper's figures and the `ofi-gym` command."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ofi_bench.figures import FIGURES
    from ofi_bench.paths import sample_paths
    from ofi_bench.results import save
    from ofi_bench.scoring import Benchmark, Score, benchmark

__all__ = ["FIGURES", "Benchmark", "Score", "benchmark", "sample_paths", "save"]

# Loaded on first use, so that the command starts quickly.
_LAZY = {
    "FIGURES": "figures",
    "Benchmark": "scoring",
    "Score": "scoring",
    "benchmark": "scoring",
    "sample_paths": "paths",
    "save": "results",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'ofi_bench' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ofi_bench.{_LAZY[name]}"), name)
