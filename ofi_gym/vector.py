"""The natively batched environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofi_gym import checks, rendering
from ofi_gym.codec import Codec
from ofi_gym.kernel import layout as at
from ofi_gym.simulator import Outcome, Simulator
from ofi_gym.variants import make_problem

Array = np.ndarray

_KERNEL_MODES = {
    AutoresetMode.NEXT_STEP: at.NEXT_STEP,
    AutoresetMode.SAME_STEP: at.SAME_STEP,
    AutoresetMode.DISABLED: at.NO_RESET,
}
_SUMMARY_ROWS = tuple(enumerate(at.SUMMARY))
_MASK_KEYS = tuple(f"_{key}" for key in at.SUMMARY)


class ExecutionVectorEnv(VectorEnv):
    """Many `ExecutionEnv`s in one compiled step. After `reset(seed=s)`, lane i equals one seeded s + i.

    `autoreset_mode` is any of Gymnasium's three. `max_episode_steps` sets the time limit in steps.
    """

    metadata: dict[str, Any] = rendering.METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        variant: str | None = None,
        normalize: bool = True,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        self.problem = make_problem(variant, **keywords)
        if max_episode_steps is not None:
            if self.problem.horizon is not None:
                raise ValueError("max_episode_steps has no meaning with a deadline. Set horizon.")
            steps = checks.integer("max_episode_steps", max_episode_steps, 1)
            self.problem = self.problem.replace(time_limit=steps * self.problem.dt)
        self.codec = Codec(self.problem, normalize)
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = rendering.checked_mode(render_mode)
        self.simulator = Simulator(self.codec, num_envs, _KERNEL_MODES[self.autoreset_mode])
        self.num_envs = self.simulator.lanes
        self.single_observation_space = self.codec.observation_space
        self.single_action_space = self.codec.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._trail = rendering.Trail(self.simulator) if render_mode else None
        self._waiting: Array | None = np.ones(self.num_envs, bool)  # lanes that need a reset, if any do

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """`options` may hold `reset_mask`, and `x0` and `y0` as one number or one for each lane."""
        options = dict(options or {})
        mask = options.pop("reset_mask", None)
        if mask is not None:
            mask = np.asarray(mask)
            if mask.dtype != bool or mask.shape != (self.num_envs,):
                raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},).")
        starts = self.simulator.starts(options, mask)
        self.simulator.seed_lanes(seed, mask)
        if isinstance(seed, int):
            super().reset(seed=seed)
        observations = self.simulator.reset(starts)
        left = None if mask is None or self._waiting is None else self._waiting & ~mask
        self._waiting = left if left is not None and left.any() else None
        if self._trail:
            self._trail.record()
        return observations, {}

    def advance(self, actions: Any) -> Outcome:
        """A step with no `info` built, for adapters to other vector interfaces."""
        if self._waiting is not None:
            raise gym.error.ResetNeeded(
                f"Environment {np.argmax(self._waiting)} has no running episode. Call reset() before step(), "
                "with options={'reset_mask': ...} to restart only some."
            )
        outcome = self.simulator.step(self.codec.checked_actions(actions, self.num_envs))
        if outcome.endings and self.autoreset_mode is AutoresetMode.DISABLED:
            self._waiting = outcome.flags[2].copy()
        if self._trail:
            self._trail.record()
        return outcome

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observations, rewards, flags, summary, final, endings = self.advance(actions)
        terminated, truncated, ended = flags[0], flags[1], flags[2]
        if not endings:
            return observations, rewards, terminated, truncated, {}
        info = dict.fromkeys(_MASK_KEYS, ended)
        for row, key in _SUMMARY_ROWS:
            info[key] = summary[row]
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            final_obs = np.empty(self.num_envs, object)
            final_obs[ended] = np.fromiter(final[ended], object, endings)
            same_step = {"final_obs": final_obs, "_final_obs": ended, "final_info": info, "_final_info": ended}
            return observations, rewards, terminated, truncated, same_step
        return observations, rewards, terminated, truncated, info

    def render(self) -> Any:
        return self._trail.draw(self.render_mode) if self._trail else None


def _checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise checks.unknown("autoreset_mode", mode, [each.value for each in AutoresetMode]) from None
