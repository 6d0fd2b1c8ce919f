"""Baselines for real orders on bars."""

from typing import Any, NoReturn

from ofi_baselines.core.protocol import Catalog, NoSolution, Recipe
from ofi_baselines.orders.almgren_chriss import AlmgrenChriss
from ofi_baselines.orders.flow_aware import FlowAware
from ofi_baselines.orders.hindsight import hindsight
from ofi_baselines.orders.planted import planted_optimum
from ofi_baselines.orders.schedules import Hyperbolic, Pov, Twap, Vwap

__all__ = ["CATALOG", "AlmgrenChriss", "hindsight", "planted_optimum"]


def _no_optimum(problem: Any) -> NoReturn:
    raise NoSolution("Real bars have no known law, and so no optimum. `ofi-gym backtest` compares policies with TWAP.")


CATALOG = Catalog(
    {
        "twap": Recipe("The straight line in time", Twap),
        "vwap": Recipe("The volume profile of earlier days", Vwap),
        "pov": Recipe("A share of the volume, or as fast as the cap on participation allows", Pov, ("rate",)),
        "almgren-chriss": Recipe("Early trading, to cut the risk of the price", Hyperbolic, ("risk_aversion",)),
        "flow-aware": Recipe("The paper's policy with a deadline", FlowAware, ("weight",)),
    },
    _no_optimum,
    overlap=lambda problem, horizon: ("bar", int(horizon) + 1),
)
"""The baselines of `OFIOrders-v0`, as `ofi_baselines.make` finds them."""
