"""Stable-Baselines3 agents. They see observations and rewards, and nothing else of the problem."""

import inspect
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.noise import ActionNoise, VectorizedActionNoise
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ofi_agents import runs
from ofi_agents.layers import activation_class, check_widths
from ofi_agents.network import Network
from ofi_agents.progress import Progress, Trained
from ofi_agents.settings import Settings
from ofi_agents.vec_env import ExecutionVecEnv
from ofi_gym import checks, files

CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3, "a2c": A2C, "dqn": DQN}
MAX_BUFFER = 200_000_000
_OWN = ("steps", "n_envs", "episode_cost", "final_learning_rate", "final_log_std", "activation", "action_noise")
_POLICY = ("net_arch", "log_std_init", "ortho_init", "n_critics")
_LOWEST = {"gradient_steps": -1, "sde_sample_freq": -1, "verbose": 0, "learning_starts": 0}
_RESERVED = ("self", "policy", "env", "seed", "tensorboard_log", "_init_setup_model")


class Falling:
    """A value that falls linearly through training. Archives name this class, so it must stay where it is."""

    def __init__(self, first: float, last: float) -> None:
        self.first, self.last = first, last

    def __call__(self, remaining: float) -> float:
        return self.last + (self.first - self.last) * max(remaining, 0.0)


class BatchNoise(VectorizedActionNoise):
    """Gaussian exploration in one draw; SB3's own makes a call for each environment. Archives name this too."""

    def __init__(self, sd: float, n_envs: int) -> None:
        ActionNoise.__init__(self)
        self.sd, self.n_envs = sd, n_envs

    def reset(self, indices: Any = None) -> None:
        """Independent draws have no state to reset."""

    def __call__(self) -> np.ndarray:
        return self.sd * torch.randn(self.n_envs, 1).numpy()

    def __repr__(self) -> str:
        return f"BatchNoise(sd={self.sd})"


class _Scaled(VecEnvWrapper):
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


class _Reporting(BaseCallback):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        points = len(self._progress.curve)
        self._progress.reach(self.model.num_timesteps, self._save)
        if len(self._progress.curve) > points:
            self.logger.dump(self.model.num_timesteps)

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _save(self, path: Path) -> None:
        vars(self.model)["ofi_progress"] = self._progress.snapshot()
        self.model.save(path)


class _NarrowingExploration(BaseCallback):
    """Moves the log standard deviation linearly. Left to learn it, the policy stops exploring too early."""

    def __init__(self, first: float, last: float, total: int) -> None:
        super().__init__()
        self._log_std, self._total = Falling(first, last), total

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        log_std: Any = self.model.policy.log_std
        log_std.requires_grad_(False).fill_(self._log_std(1 - self.model.num_timesteps / self._total))


def check(settings: Settings) -> None:
    values = settings.hyperparameters
    arguments = [name for name in inspect.signature(CLASSES[settings.algorithm]).parameters if name not in _RESERVED]
    checks.known_keys(f"hyperparameter of {settings.algorithm}", values, dict.fromkeys([*_OWN, *_POLICY, *arguments]))
    _check_types(settings)
    for name in ("learning_rate", "episode_cost"):
        checks.number(name, values[name], 1e-12, 1e6)
    checks.number("final_learning_rate", values["final_learning_rate"], 0, 1e6)
    activation_class(values["activation"])
    if values.get("final_log_std", "learned") != "learned":
        if settings.algorithm not in ("ppo", "a2c"):
            raise ValueError(f"final_log_std is for ppo and a2c, not {settings.algorithm}.")
        checks.number("final_log_std (or 'learned')", values["final_log_std"], -20, 2)
    for name, width in (("buffer_size", 1), ("n_steps", values["n_envs"])):
        checks.integer(name, values.get(name, 1), 1, MAX_BUFFER // width)


def _check_types(settings: Settings) -> None:
    """SB3 finds a value of the wrong type only deep in training. Its annotations tell what is meant."""
    for name, parameter in inspect.signature(CLASSES[settings.algorithm]).parameters.items():
        value = settings.hyperparameters.get(name)
        if value is None:
            continue
        if parameter.annotation is int:
            checks.integer(name, value, _LOWEST.get(name, 1))
        elif parameter.annotation is float or name == "clip_range":
            checks.number(name, value, 0, 1 if name in ("gamma", "gae_lambda", "tau") else 1e9)
    architecture = settings.hyperparameters["net_arch"]
    for widths in architecture.values() if isinstance(architecture, dict) else [architecture]:
        check_widths(widths)


def _reward_scale(settings: Settings, seed: int) -> float:
    """The factor that makes a trial episode, at the middle action, cost `episode_cost`."""
    envs = ExecutionVecEnv(settings.env, 256, seed, **settings.keywords)
    envs.reset()
    grid = envs.codec.rates
    actions = np.zeros((256, 1), np.float32) if grid is None else np.full(256, len(grid) // 2)
    cost, running = 0.0, np.ones(256, bool)
    while running.any():
        _, rewards, dones, _ = envs.step(actions)
        cost -= float(rewards[running].sum()) / 256
        running &= ~dones
    return settings.hyperparameters["episode_cost"] / cost if cost > 0 else 1.0


def _new_model(settings: Settings, envs: VecEnv) -> Any:
    values = settings.hyperparameters
    arguments = {name: value for name, value in values.items() if name not in (*_OWN, *_POLICY)}
    policy = {name: values[name] for name in _POLICY if name in values}
    policy["activation_fn"] = activation_class(values["activation"])
    arguments["policy_kwargs"] = policy | arguments.get("policy_kwargs", {})
    arguments["learning_rate"] = Falling(values["learning_rate"], values["final_learning_rate"])
    if "action_noise" in values:
        arguments["action_noise"] = BatchNoise(
            checks.number("action_noise", values["action_noise"], 0, 10), envs.num_envs
        )
    if isinstance(arguments.get("train_freq"), list):
        arguments["train_freq"] = tuple(arguments["train_freq"])
    try:
        return CLASSES[settings.algorithm]("MlpPolicy", envs, seed=settings.seed, **{"device": "cpu"} | arguments)
    except (TypeError, AssertionError) as error:
        raise ValueError(f"{settings.algorithm} refuses these hyperparameters: {error}") from error


def _resumed_model(settings: Settings, envs: VecEnv, progress: Progress) -> Any:
    try:
        model = CLASSES[settings.algorithm].load(progress.checkpoint, envs, device="cpu")
        progress.restore(model.ofi_progress)
    except (ValueError, AttributeError, RuntimeError, AssertionError, zipfile.BadZipFile):
        raise runs.damaged(progress.folder, f"{runs.CHECKPOINT} cannot be read") from None
    model.set_random_seed(progress.training_seed(settings.seed) % 2**32)
    if "learning_starts" in settings.hyperparameters:
        # The replay buffer is not stored, so it is filled again as at the start.
        model.learning_starts = model.num_timesteps + settings.hyperparameters["learning_starts"]
    return model


def _plain_weights(algorithm: str, policy: Any) -> Network:
    if algorithm == "dqn":
        return Network.from_torch(policy.q_net.q_net)
    if algorithm == "td3":
        return Network.from_torch(policy.actor.mu)
    if algorithm == "sac":
        return Network.from_torch(policy.actor.latent_pi, policy.actor.mu, *_squash(policy))
    return Network.from_torch(policy.mlp_extractor.policy_net, policy.action_net, *_squash(policy))


def _squash(policy: Any) -> list[torch.nn.Module]:
    return [torch.nn.Tanh()] if policy.squash_output else []


def train(settings: Settings, progress: Progress) -> Trained:
    scale = _reward_scale(settings, progress.training_seed(settings.seed) - 256)
    inner = ExecutionVecEnv(settings.env, settings.hyperparameters["n_envs"], **settings.keywords)
    envs = _Scaled(inner, scale, progress)
    model = _resumed_model(settings, envs, progress) if progress.checkpoint.exists() else _new_model(settings, envs)
    _plain_weights(settings.algorithm, model.policy)  # so that a network that cannot be stored is refused now
    envs.seed(progress.training_seed(settings.seed))
    model.set_logger(configure(str(progress.logs), ["tensorboard"]))
    values, callbacks = settings.hyperparameters, list[BaseCallback]([_Reporting(progress)])
    if values.get("final_log_std", "learned") != "learned" and inner.codec.rates is None:
        callbacks.append(_NarrowingExploration(values["log_std_init"], values["final_log_std"], progress.total))
    try:
        model.learn(progress.total - progress.steps, callbacks, None, reset_num_timesteps=False)
    finally:
        model.logger.close()
    vars(model).pop("ofi_progress", None)
    with files.atomic_path(progress.folder / runs.ARCHIVE) as scratch:
        model.save(scratch)
    return Trained(_plain_weights(settings.algorithm, model.policy), scale)
