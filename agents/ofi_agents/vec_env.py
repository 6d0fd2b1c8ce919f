"""The natively batched environment, as a Stable-Baselines3 `VecEnv`."""

from typing import Any, Self

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ofi_gym import Codec
from ofi_gym.engine.envs.autoreset import AutoresetMode
from ofi_gym.engine.envs.vector import ExecutionVectorEnv
from ofi_gym.scenario import DEFAULT_ENV


class ExecutionVecEnv(VecEnv):
    """A `VecEnv` for Stable-Baselines3 that steps `n_envs` environments in one compiled call.

    It behaves like a `DummyVecEnv` of single environments, except that they all share one object. So attributes and
    methods are that object's, and cannot differ between them.
    """

    def __init__(self, env_id: str = DEFAULT_ENV, n_envs: int = 1, seed: int | None = None, **keywords: Any) -> None:
        envs = gym.make_vec(env_id, n_envs, "vector_entry_point", autoreset_mode=AutoresetMode.SAME_STEP, **keywords)
        if not isinstance(envs, ExecutionVectorEnv):
            raise ValueError(f"{env_id} is not an ofi-gym environment.")
        self._adapt(envs)
        if seed is not None:
            self.seed(seed)

    @classmethod
    def from_codec(cls, codec: Codec, n_envs: int, shared_noise: int = 1) -> Self:
        """Lanes of the environment that `codec` belongs to. Any data that it has read is not read again."""
        adapter = cls.__new__(cls)
        adapter._adapt(ExecutionVectorEnv.from_codec(codec, n_envs, AutoresetMode.SAME_STEP, shared_noise))
        return adapter

    def _adapt(self, envs: ExecutionVectorEnv) -> None:
        self.envs, self.codec, self.num_envs = envs, envs.codec, envs.num_envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._actions: np.ndarray | None = None
        self._info_keys = (*envs.simulator.summary_names, "TimeLimit.truncated", "terminal_observation")

    def reset(self) -> np.ndarray:
        options = None
        if any(self._options):
            lanes = [self.envs.simulator.checked_options(each, 1) for each in self._options]
            options = {name: np.concatenate([lane[name] for lane in lanes]) for name in lanes[0]}
        observations = self.envs.restart(self._seeds, options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        outcome = self.envs.advance(self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if outcome.endings:
            ended = outcome.flags[2].nonzero()[0]
            truncated, finals = outcome.flags[1].take(ended).tolist(), outcome.final_observations.take(ended, axis=0)
            columns = (*outcome.summary.T.take(ended, axis=0).T.tolist(), truncated, finals)
            for lane, values in zip(ended.tolist(), zip(*columns, strict=True), strict=True):
                infos[lane].update(zip(self._info_keys, values))  # noqa: B905 (the check would double its time)
        return outcome.observations, outcome.rewards.astype(np.float32), outcome.flags[2], infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.envs.render())

    def render(self, mode: str | None = None) -> Any:
        return "".join(self.envs.render()) if self.render_mode == "ansi" else super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        if attr_name in self.envs.problem.parameters:
            raise AttributeError(f"{attr_name} is fixed. Make a new environment with {attr_name}={value!r}.")
        setattr(self.envs, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name == "render":
            frames = self.envs.render()
            return [frames and frames[lane] for lane in self._get_indices(indices)]
        self._require_all(indices)
        return [getattr(self.envs, method_name)(*arguments, **keywords)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("The lanes are one object. To treat them apart, use SB3's own make_vec_env.")
