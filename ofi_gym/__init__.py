"""Gymnasium environments for selling a position under order flow imbalance. Importing registers them."""

import importlib
from typing import TYPE_CHECKING, Any

from ofi_gym.flow import Flow
from ofi_gym.problem import Problem
from ofi_gym.registry import register_built_in, register_scenario
from ofi_gym.scenario import Scenario, load_scenario, scenario_names

if TYPE_CHECKING:
    from ofi_gym.codec import Codec
    from ofi_gym.evaluation import Decisions, Evaluation, evaluate
    from ofi_gym.policies import Transferred, codec_of

__version__ = "0.1.0"
__all__ = [
    "Codec",
    "Decisions",
    "Evaluation",
    "Flow",
    "Problem",
    "Scenario",
    "Transferred",
    "codec_of",
    "evaluate",
    "load_scenario",
    "register_scenario",
    "scenario_names",
]

# These load Numba, so they wait until they are used.
_LAZY = {
    "Codec": "codec",
    "Decisions": "evaluation",
    "Evaluation": "evaluation",
    "evaluate": "evaluation",
    "Transferred": "policies",
    "codec_of": "policies",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'ofi_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ofi_gym.{_LAZY[name]}"), name)


register_built_in()
