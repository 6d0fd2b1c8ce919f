"""Learning agents. Training needs the extra `[agents]`; loading and running a saved agent does not."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ofi_agents.runs import Run, load
from ofi_agents.settings import preset_names, require_training_extra
from ofi_agents.training import train

if TYPE_CHECKING:
    from ofi_agents.differentiable import DifferentiableSimulator
    from ofi_agents.vec_env import ExecutionVecEnv

__all__ = ["RL_ZOO_CONFIG", "DifferentiableSimulator", "ExecutionVecEnv", "Run", "load", "preset_names", "train"]

RL_ZOO_CONFIG = Path(__file__).with_name("rl_zoo_ppo.yml")

_NEED_TORCH = {"DifferentiableSimulator": "differentiable", "ExecutionVecEnv": "vec_env"}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module 'ofi_agents' has no attribute {name!r}")
    require_training_extra()
    return getattr(importlib.import_module(f"ofi_agents.{_NEED_TORCH[name]}"), name)
