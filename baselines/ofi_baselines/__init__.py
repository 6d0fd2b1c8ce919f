"""Solvers for the ofi-gym environments, the fixed policies made from them, and an exact grade for any other."""

from ofi_baselines.core.catalog import make, summaries
from ofi_baselines.core.policy import Baseline
from ofi_baselines.core.protocol import NoSolution, NotConverged
from ofi_baselines.core.regret import Grade, RegretMap, grade
from ofi_baselines.execution.hjb import Hjb
from ofi_baselines.flow.curves import AlmgrenChriss, MyopicQuadratic, Vwap, elo_horizon
from ofi_baselines.flow.dp import Dp
from ofi_baselines.flow.riccati import GatheralSchied, Riccati
from ofi_baselines.flow.strategy import NoFiniteHorizon

BASELINES = summaries()
"""The name of each baseline, with a line on what it does."""

__all__ = [
    "BASELINES",
    "AlmgrenChriss",
    "Baseline",
    "Dp",
    "GatheralSchied",
    "Grade",
    "Hjb",
    "MyopicQuadratic",
    "NoFiniteHorizon",
    "NoSolution",
    "NotConverged",
    "RegretMap",
    "Riccati",
    "Vwap",
    "elo_horizon",
    "grade",
    "make",
]
