"""Solvers for the ofi-gym environments, the fixed policies made from them, and an exact grade for any other."""

from ofi_baselines.catalog import BASELINES, make
from ofi_baselines.curves import AlmgrenChriss, MyopicQuadratic, Vwap, elo_horizon
from ofi_baselines.dp import Dp
from ofi_baselines.hjb import Hjb, NotConverged
from ofi_baselines.policy import Baseline
from ofi_baselines.regret import Grade, RegretMap, grade
from ofi_baselines.riccati import GatheralSchied, Riccati
from ofi_baselines.search import NoFiniteHorizon, NoSolution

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
