"""The natively batched environment."""

from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from ofi_gym import checks
from ofi_gym.engine.envs import rendering
from ofi_gym.engine.envs.autoreset import AutoresetMode
from ofi_gym.engine.envs.states import States, load_states
from ofi_gym.engine.problem.codec import Codec
from ofi_gym.engine.problem.registry import make_problem
from ofi_gym.engine.simulating import bookkeeping
from ofi_gym.engine.simulating.base import Outcome
from ofi_gym.engine.simulating.factory import make_simulator

Array = np.ndarray

KERNEL_MODES = {
    AutoresetMode.NEXT_STEP: bookkeeping.NEXT_STEP,
    AutoresetMode.SAME_STEP: bookkeeping.SAME_STEP,
    AutoresetMode.DISABLED: bookkeeping.NO_RESET,
}


class ExecutionVectorEnv(VectorEnv):
    """Many `ExecutionEnv`s in one compiled step. After `reset(seed=s)`, lane i equals one seeded s + i.

    `autoreset_mode` is any of Gymnasium's three. `max_episode_steps` sets the time limit in steps. With
    `shared_noise=k`, each run of k lanes has the seed of its first, and so one start and noise, episode by episode.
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
        shared_noise: int = 1,
        **keywords: Any,
    ) -> None:
        codec = Codec(make_problem(variant, **keywords), normalize)
        if max_episode_steps not in (None, codec.spec_steps):
            steps = checks.integer("max_episode_steps", max_episode_steps, 1)
            codec = Codec(codec.problem.limited_to(steps), normalize)
        self._set_up(codec, num_envs, _checked_mode(autoreset_mode), render_mode, shared_noise)

    @classmethod
    def from_codec(cls, codec: Codec, num_envs: int, mode: AutoresetMode, shared_noise: int = 1) -> Self:
        """A batch with the problem and the spaces of a codec that is already at hand."""
        envs = cls.__new__(cls)
        envs._set_up(codec, num_envs, mode, shared_noise=shared_noise)
        return envs

    def _set_up(
        self, codec: Codec, num_envs: int, mode: AutoresetMode, render_mode: str | None = None, shared_noise: int = 1
    ) -> None:
        self.problem, self.codec, self.autoreset_mode = codec.problem, codec, mode
        self._manual = mode is AutoresetMode.DISABLED  # an enum's member is slow to look up
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = rendering.checked_mode(render_mode)
        self.simulator = make_simulator(self.codec, num_envs, KERNEL_MODES[self.autoreset_mode])
        self.num_envs = self.simulator.lanes
        self.shared_noise = checks.integer("shared_noise", shared_noise, 1)
        if self.num_envs % shared_noise:
            raise ValueError(f"shared_noise must divide the {self.num_envs} environments, and {shared_noise} does not.")
        self._info_keys = [(row, key, f"_{key}") for row, key in enumerate(self.simulator.summary_names)]
        self.single_observation_space = self.codec.observation_space
        self.single_action_space = self.codec.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._trail = rendering.Trail(self.simulator) if render_mode else None
        self._waiting: Array | None = np.ones(self.num_envs, bool)  # lanes that need a reset, if any do

    @property
    def np_random(self) -> np.random.Generator:
        """Assign a generator to get new noise from then on, as a copy needs. Drawing from it changes no episode."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.simulator.renew_noise(generator, self.shared_noise)
        self._np_random, self._np_random_seed = generator, -1

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """`options` may hold `reset_mask`, and the problem's own, each once for all lanes or once for each."""
        options = dict(options or {})
        mask = options.pop("reset_mask", None)
        if mask is not None:
            mask = np.asarray(mask)
            if mask.dtype != bool or mask.shape != (self.num_envs,):
                raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},).")
        return self.restart(seed, self.simulator.checked_options(options) if options else None, mask), {}

    def restart(self, seed: Any, starts: dict[str, Array] | None, mask: Array | None = None) -> Array:
        """A reset with options that are already checked, for adapters to other vector interfaces."""
        self.simulator.seed_lanes(seed, mask, self.shared_noise)
        if isinstance(seed, int):
            super().reset(seed=seed)
        observations = self.simulator.reset(starts, mask)
        left = None if mask is None or self._waiting is None else self._waiting & ~mask
        self._waiting = left if left is not None and left.any() else None
        if self._trail:
            self._trail.record()
        return observations

    def advance(self, actions: Any) -> Outcome:
        """A step with no `info` built, for adapters to other vector interfaces."""
        if self._waiting is not None:
            raise gym.error.ResetNeeded(
                f"Environment {np.argmax(self._waiting)} has no running episode. Call reset() before step(), "
                "with options={'reset_mask': ...} to restart only some."
            )
        outcome = self.simulator.step(self.codec.checked_actions(actions, self.num_envs))
        if self._manual and outcome.endings:
            self._waiting = outcome.flags[2].copy()
        if self._trail:
            self._trail.record()
        return outcome

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observations, rewards, flags, summary, final, endings = self.advance(actions)
        terminated, truncated, ended = flags[0], flags[1], flags[2]
        if not endings:
            return observations, rewards, terminated, truncated, {}
        info = {}
        for row, key, mask_key in self._info_keys:
            info[key], info[mask_key] = summary[row], ended
        if self.simulator.rules.same_step:
            final_obs = _of_ended_lanes(final, ended)
            same_step = {"final_obs": final_obs, "_final_obs": ended, "final_info": info, "_final_info": ended}
            return observations, rewards, terminated, truncated, same_step
        return observations, rewards, terminated, truncated, info

    def get_state(self) -> States:
        """Where each lane's episode stands, for `set_state` or a `Model`."""
        self._require_reset()
        return States.of(self.simulator)

    def set_state(self, states: States) -> Array:
        """Go on from these states, one for each lane, with the lanes' own noise. It returns the observations."""
        self._require_reset()
        load_states(self.simulator, states)
        self._waiting = states.ended if self._manual and states.ended.any() else None
        if self._trail:
            self._trail.record()
        return self.simulator.observe()

    def _require_reset(self) -> None:
        if not self.simulator.has_started:
            raise gym.error.ResetNeeded("There is no state yet. Call reset() first.")

    def render(self) -> Any:
        return self._trail.draw(self.render_mode) if self._trail else None


def _of_ended_lanes(observations: Array, ended: Array) -> Array:
    """Gymnasium's `final_obs`: an array of objects, with an observation for each lane that ended, and else None."""
    lanes, entries = ended.nonzero()[0], np.empty(len(ended), object)
    entries[lanes] = np.fromiter(observations.take(lanes, 0), object, len(lanes))
    return entries


def _checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise checks.unknown("autoreset_mode", mode, [each.value for each in AutoresetMode]) from None
