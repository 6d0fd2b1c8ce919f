"""Gymnasium environments for selling a position under order flow imbalance. Importing registers them."""

from typing import TYPE_CHECKING

from ofi_gym.flow import Flow
from ofi_gym.lazy import lazy_names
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
__getattr__ = lazy_names(
    __name__,
    {
        "codec": ["Codec"],
        "evaluation": ["Decisions", "Evaluation", "evaluate"],
        "policies": ["Transferred", "codec_of"],
    },
)

register_built_in()
