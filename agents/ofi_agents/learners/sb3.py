"""Stable-Baselines3 agents. They see observations and rewards, and nothing else of the problem."""

import inspect
import zipfile
from pathlib import Path
from typing import Any

import stable_baselines3
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecEnv

from ofi_agents import records
from ofi_agents.learners import sb3_env, waves
from ofi_agents.learners.base import Learner, NotApplicable, Trained, check_widths
from ofi_agents.learners.progress import Progress
from ofi_agents.learners.torch_parts import activation_class, one_thread
from ofi_agents.model_free import BatchNoise, Falling, TorchSoap, WaveFeatures
from ofi_agents.network import Network
from ofi_agents.settings import require_training_extra
from ofi_agents.vec_env import ExecutionVecEnv
from ofi_gym import checks, files

RECURRENT = "recurrent-ppo"
MAX_BUFFER = 200_000_000
_OWN = (
    "steps", "n_envs", "history", "episode_cost", "final_learning_rate", "final_log_std", "activation", "action_noise",
    "optimizer", "critic_rate_factor", *waves.NAMES,
)  # fmt: skip
_POLICY = ("net_arch", "log_std_init", "ortho_init", "n_critics")
_LSTM = ("lstm_hidden_size", "n_lstm_layers")
_REPLACED = {"activation": "activation_fn", "optimizer": "optimizer_class"}
_LOWEST = {"gradient_steps": -1, "sde_sample_freq": -1, "verbose": 0, "learning_starts": 0}
_RESERVED = ("self", "policy", "env", "seed", "tensorboard_log", "_init_setup_model")


def model_class(algorithm: str) -> Any:
    if algorithm != RECURRENT:
        return getattr(stable_baselines3, algorithm.upper())
    require_training_extra("sb3_contrib")
    from sb3_contrib import RecurrentPPO

    return RecurrentPPO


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


class Sb3(Learner):
    @property
    def _class(self) -> Any:
        return model_class(self.settings.algorithm)

    def names(self) -> list[str]:
        arguments = [name for name in inspect.signature(self._class).parameters if name not in _RESERVED]
        return [*_OWN, *_POLICY, *(_LSTM if self.settings.algorithm == RECURRENT else ()), *arguments]

    def check(self) -> None:
        values, algorithm = self.values, self.settings.algorithm
        if algorithm in ("sac", "td3"):
            self.require_continuous_actions(algorithm)
        if algorithm == "dqn" and not self.history.choices:
            raise NotApplicable(f"dqn needs a grid of rates, and {self.settings.env} has continuous actions.")
        self._check_types()
        checks.number("episode_cost", values["episode_cost"], 1e-12, 1e6)
        activation_class(values["activation"])
        checks.known_keys("optimizer", [values.get("optimizer", "adam")], ["adam", "soap"])
        if values.get("final_log_std", "learned") != "learned":
            if algorithm not in ("ppo", "a2c", RECURRENT):
                raise ValueError(f"final_log_std is for ppo, {RECURRENT} and a2c, not {algorithm}.")
            checks.number("final_log_std (or 'learned')", values["final_log_std"], -20, 2)
        if "critic_rate_factor" in values:
            checks.number("critic_rate_factor", values["critic_rate_factor"], 1e-6, 1e6)
            if algorithm not in ("ppo", "a2c") or values.get("optimizer") != "soap":
                raise ValueError("critic_rate_factor is for ppo and a2c, with optimizer=soap.")
        self.waves = waves.Waves.of(values, self.history, self.settings.seed)
        if self.waves and algorithm not in ("ppo", "a2c"):
            raise ValueError(f"waves are for paired, ppo and a2c, not {algorithm}.")
        # The limit is for observations of up to ten numbers, and falls in proportion above that.
        transitions = min(MAX_BUFFER, 10 * MAX_BUFFER // (self.history.observations + self.history.size))
        for name, width in (("buffer_size", 1), ("n_steps", values["n_envs"])):
            checks.integer(name, values.get(name, 1), 1, transitions // width)
        for name, limit in zip(_LSTM, (8192, 16), strict=True):
            checks.integer(name, values.get(name, 1), 1, limit)

    def _check_types(self) -> None:
        """SB3 finds a value of the wrong type only deep in training. Its annotations tell what is meant."""
        for name, parameter in inspect.signature(self._class).parameters.items():
            value = self.values.get(name)
            if value is None:
                continue
            if parameter.annotation is int:
                checks.integer(name, value, _LOWEST.get(name, 1))
            elif parameter.annotation is float or name == "clip_range":
                checks.number(name, value, 0, 1 if name in ("gamma", "gae_lambda", "tau") else 1e9)
        architecture = self.values["net_arch"]
        for widths in architecture.values() if isinstance(architecture, dict) else [architecture]:
            check_widths(widths)

    def idle(self) -> dict[str, str]:
        values, algorithm = self.values, self.settings.algorithm
        idle = waves.idle(values)
        if not values.get("use_sde"):
            for_sde = ("sde_sample_freq", "use_sde_at_warmup", *["log_std_init"] * (algorithm == "sac"))
            idle |= dict.fromkeys(for_sde, "use_sde is off")
        if self.history.choices:
            idle |= dict.fromkeys(("log_std_init", "final_log_std"), "the actions are not continuous")
        if algorithm == "sac" and not isinstance(values.get("ent_coef", "auto"), str):
            idle["target_entropy"] = "ent_coef is fixed"
        if values.get("optimizer") == "soap":
            idle |= dict.fromkeys(("use_rms_prop", "rms_prop_eps"), "the optimizer is soap")
        elif values.get("use_rms_prop"):
            idle["optimizer"] = "use_rms_prop is on"
        else:
            idle["rms_prop_eps"] = "use_rms_prop is off"
        for name, own in (_REPLACED | {name: name for name in (*_POLICY, *_LSTM)}).items():
            if own in values.get("policy_kwargs", {}):
                idle[name] = f"policy_kwargs sets {own}"
        return idle

    @one_thread()
    def train(self, progress: Progress) -> Trained:
        values, seed = self.values, self.settings.seed
        trial_seed = progress.training_seed(seed) - sb3_env.TRIAL_EPISODES
        envs: VecEnv = ExecutionVecEnv.from_codec(self.codec, values["n_envs"])
        scale = values["episode_cost"] / sb3_env.episode_size(envs, trial_seed)
        envs = sb3_env.Scaled(envs, scale, progress)
        if self.history.length:
            envs = sb3_env.WithHistory(envs, self.history)
        model = self._resumed_model(envs, progress) if progress.checkpoint.exists() else self._new_model(envs)
        self._plain_weights(model.policy)  # so that a network that cannot be stored is refused now
        if "critic_rate_factor" in values:
            critic = torch.nn.Sequential(model.policy.mlp_extractor.value_net, model.policy.value_net)
            model.policy.optimizer.rate_factors = dict.fromkeys(critic.parameters(), values["critic_rate_factor"])
        envs.seed(progress.training_seed(seed))
        model.set_logger(configure(str(progress.logs), ["tensorboard"]))
        callbacks: list[BaseCallback] = [_Reporting(progress)]
        if values.get("final_log_std", "learned") != "learned" and not self.history.choices:
            callbacks.append(_NarrowingExploration(values["log_std_init"], values["final_log_std"], progress.total))
        try:
            model.learn(progress.total - progress.steps, callbacks, None, reset_num_timesteps=False)
        finally:
            model.logger.close()
        vars(model).pop("ofi_progress", None)
        with files.atomic_path(progress.folder / records.ARCHIVE) as scratch:
            model.save(scratch)
        return Trained(self._plain_weights(model.policy), scale)

    def _new_model(self, envs: VecEnv) -> Any:
        values, algorithm = self.values, self.settings.algorithm
        arguments = {name: value for name, value in values.items() if name not in (*_OWN, *_POLICY, *_LSTM)}
        policy = {name: values[name] for name in (*_POLICY, *_LSTM) if name in values}
        policy["activation_fn"] = activation_class(values["activation"])
        if values.get("optimizer") == "soap":
            policy["optimizer_class"] = TorchSoap
        if self.waves:
            policy |= {"features_extractor_class": WaveFeatures, "features_extractor_kwargs": self.waves._asdict()}
        arguments["policy_kwargs"] = policy | arguments.get("policy_kwargs", {})
        arguments["learning_rate"] = Falling(values["learning_rate"], values["final_learning_rate"])
        if "action_noise" in values:
            sd = checks.number("action_noise", values["action_noise"], 0, 10)
            arguments["action_noise"] = BatchNoise(sd, envs.num_envs, self.history.actions)
        if isinstance(arguments.get("train_freq"), list):
            arguments["train_freq"] = tuple(arguments["train_freq"])
        kind = "MlpLstmPolicy" if algorithm == RECURRENT else "MlpPolicy"
        try:
            return self._class(kind, envs, seed=self.settings.seed, **{"device": "cpu"} | arguments)
        except (TypeError, AssertionError) as error:
            raise ValueError(f"{algorithm} refuses these hyperparameters: {error}") from error

    def _resumed_model(self, envs: VecEnv, progress: Progress) -> Any:
        try:
            model = self._class.load(progress.checkpoint, envs, device="cpu")
            progress.restore(model.ofi_progress)
        except (ValueError, AttributeError, RuntimeError, AssertionError, zipfile.BadZipFile):
            raise progress.unreadable_checkpoint() from None
        model.set_random_seed(progress.training_seed(self.settings.seed) % 2**32)
        if "learning_starts" in self.values:
            # The replay buffer is not stored, so it is filled again as at the start.
            model.learning_starts = model.num_timesteps + self.values["learning_starts"]
        return model

    def _plain_weights(self, policy: Any) -> Network:
        algorithm, squash = self.settings.algorithm, [torch.nn.Tanh()] if policy.squash_output else []
        if algorithm == "dqn":
            layers = [policy.q_net.q_net]
        elif algorithm == "td3":
            layers = [policy.actor.mu]
        elif algorithm == "sac":
            layers = [policy.actor.latent_pi, policy.actor.mu, *squash]
        else:
            memory = [policy.lstm_actor] if algorithm == RECURRENT else []
            layers = [*memory, policy.mlp_extractor.policy_net, policy.action_net, *squash]
        plain = Network.from_torch(*layers, discrete=bool(self.history.choices), history_length=self.history.length)
        return self.waves.before(plain) if self.waves else plain
