"""Baselines for real orders on quotes."""

from typing import Any, NoReturn

import numpy as np

from ofi_baselines.core.protocol import Catalog, NoSolution, Recipe
from ofi_baselines.quotes.fitted_dp import FittedTable
from ofi_baselines.quotes.policies import Imbalance, Market, Passive, PassivePov, PassiveTwap, PassiveVwap, Twap

__all__ = ["CATALOG"]

_SCHEDULE = ("band", "threshold")


def _no_optimum(problem: Any) -> NoReturn:
    is_made_up = any(span["made_up"] for span in problem.spans)
    label = "This market is made up, and says nothing about a real one. " if is_made_up else ""
    raise NoSolution(f"{label}Recorded quotes have no known optimum. `ofi-gym backtest` compares policies on them.")


def _overlap(problem: Any, horizon: float) -> tuple[str, int]:
    """Orders are numbered as they start, or as their file has them. So many at most start during any one."""
    busiest = 1
    for dataset in problem.selection.datasets:
        orders = dataset.orders
        first, stop = np.searchsorted(np.sort(orders.start), [orders.start, orders.end])
        busiest = max(busiest, (stop - first).max())
    return "order", int(busiest)


CATALOG = Catalog(
    {
        "market": Recipe("Take at once", Market),
        "twap": Recipe("Take evenly in time", Twap),
        "passive": Recipe("Always rest in the queue", Passive),
        "imbalance": Recipe("Rest, but take when our own queue is much the longer", Imbalance, ("threshold",)),
        "passive-twap": Recipe("Rest, and take when too far behind an even schedule", PassiveTwap, _SCHEDULE),
        "passive-vwap": Recipe("The same behind the volume profile of earlier days", PassiveVwap, _SCHEDULE),
        "passive-pov": Recipe("The same behind a rate of the market's volume", PassivePov, (*_SCHEDULE, "rate")),
        "fitted-dp": Recipe("The optimum of a market fitted to earlier days", FittedTable, ("band",)),
    },
    _no_optimum,
    overlap=_overlap,
)
