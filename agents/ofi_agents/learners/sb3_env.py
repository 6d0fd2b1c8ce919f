"""The environment as Stable-Baselines3's agents see it: with scaled rewards, and any history."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ofi_agents.history import History, grid
from ofi_agents.learners.progress import Progress

TRIAL_EPISODES = 256


def episode_size(envs: VecEnv, seed: int) -> float:
    """The mean sum of |reward| in trial episodes at the middle action, which holds for costs of either sign.

    A reward that is measured against that very action vanishes, so random actions set a floor.
    """
    space: Any = envs.action_space
    shape, generator = (envs.num_envs, *space.shape), np.random.default_rng(seed)
    if isinstance(space, spaces.Discrete):
        middle, random = np.full(shape, space.n // 2), lambda: generator.integers(space.n, size=shape)
    else:
        middle, random = np.zeros(shape, np.float32), lambda: generator.uniform(-1, 1, shape).astype(np.float32)
    return max(_trial(envs, seed, lambda: middle), 0.001 * _trial(envs, seed, random)) or 1.0


def _trial(envs: VecEnv, seed: int, act: Callable[[], np.ndarray]) -> float:
    total = 0.0
    for first in range(0, TRIAL_EPISODES, envs.num_envs):
        envs.seed(seed + first)
        envs.reset()
        running = first + np.arange(envs.num_envs) < TRIAL_EPISODES
        while running.any():
            _, rewards, dones, _ = envs.step(act())
            total += float(np.abs(rewards[running]).sum())
            running &= ~dones
    return total / TRIAL_EPISODES


class Scaled(VecEnvWrapper):
    """Scales rewards by a constant, and reports the unscaled returns."""

    def __init__(self, envs: VecEnv, scale: float, progress: Progress) -> None:
        super().__init__(envs)
        self.scale, self._progress = scale, progress
        self._returns = np.zeros(envs.num_envs)

    def reset(self) -> Any:
        self._returns[:] = 0
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._returns += rewards
        self._progress.add_episodes(-float(self._returns[dones].sum()), int(dones.sum()))
        self._returns[dones] = 0
        return observations, rewards * self.scale, dones, infos


class OnGrid(VecEnvWrapper):
    """Offers one continuous action as so many points of an even grid."""

    def __init__(self, envs: VecEnv, points: int) -> None:
        super().__init__(envs, action_space=spaces.Discrete(points))
        self._actions = grid(points)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._actions[actions])

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()


class WithHistory(VecEnvWrapper):
    _observations: Any

    def __init__(self, envs: VecEnv, history: History) -> None:
        super().__init__(envs, spaces.Box(-np.inf, np.inf, (history.observations + history.size,), np.float32))
        self._history = history

    def reset(self) -> np.ndarray:
        self._observations = self.venv.reset()
        self._past = self._history.empty(self.num_envs)
        return self._history.inputs(self._observations, self._past)

    def step_async(self, actions: np.ndarray) -> None:
        self._past = self._history.after(self._past, self._observations, actions)
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        self._observations, rewards, dones, infos = self.venv.step_wait()
        for lane in dones.nonzero()[0]:
            infos[lane]["terminal_observation"] = np.concatenate(
                [infos[lane]["terminal_observation"], self._past[lane]]
            )
        self._past[dones] = 0
        return self._history.inputs(self._observations, self._past), rewards, dones, infos
