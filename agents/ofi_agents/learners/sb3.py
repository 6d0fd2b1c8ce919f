"""Stable-Baselines3 agents. They see observations and rewards, and nothing else of the problem."""

import dataclasses
import functools
import inspect
import warnings
import zipfile
from pathlib import Path
from typing import Any

import stable_baselines3
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecEnv

from ofi_agents import records
from ofi_agents.groups import GroupBuffer
from ofi_agents.learners import fourier_features, sb3_callbacks, sb3_env, sb3_parts
from ofi_agents.learners.base import Learner, NotApplicable, Trained, check_widths
from ofi_agents.learners.heads import nearest_point
from ofi_agents.learners.progress import Progress
from ofi_agents.learners.torch_parts import activation_class, one_thread
from ofi_agents.model_free import BatchNoise, Falling, TorchSoap, WaveFeatures
from ofi_agents.network import Network
from ofi_agents.parabola import ParabolaPolicy
from ofi_agents.settings import require_training_extra
from ofi_agents.vec_env import ExecutionVecEnv
from ofi_gym import checks, files

RECURRENT = "recurrent-ppo"
MAX_BUFFER = 200_000_000
_OWN = (
    "steps", "n_envs", "history", "episode_cost", "final_learning_rate", "final_log_std", "activation", "action_noise",
    "optimizer", "critic_rate_factor", "policy_rate_factor", "warm_up", "init_gain", "final_action_noise",
    "shared_noise", *fourier_features.NAMES,
)  # fmt: skip
_GRID = ("n_rates", "parabola")
_RANGES = {
    "episode_cost": (1e-12, 1e6), "critic_rate_factor": (1e-6, 1e6), "policy_rate_factor": (1e-6, 1e6),
    "warm_up": (0, 0.5), "init_gain": (1e-3, 1e3), "action_noise": (0, 10), "final_action_noise": (0, 10),
    "log_std_init": (-20, 20),
}  # fmt: skip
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


def load_model(algorithm: str, path: Path, envs: VecEnv | None = None) -> Any:
    with warnings.catch_warnings():
        # SB3 takes the n-step buffer that it chose itself for a user's. The archive holds that buffer's settings.
        warnings.filterwarnings("ignore", r"`n_steps=\d+` is ignored .* \(`NStepReplayBuffer`\)")
        return model_class(algorithm).load(path, envs, device="cpu")


class Sb3(Learner):
    @property
    def _class(self) -> Any:
        return model_class(self.settings.algorithm)

    def names(self) -> list[str]:
        arguments = [name for name in inspect.signature(self._class).parameters if name not in _RESERVED]
        return [*_OWN, *_POLICY, *{RECURRENT: _LSTM, "dqn": _GRID}.get(self.settings.algorithm, ()), *arguments]

    @functools.cached_property
    def active(self) -> dict[str, Any]:
        """The hyperparameters that have an effect."""
        idle = self.idle()
        return {name: value for name, value in self.values.items() if name not in idle}

    @property
    def on_grid(self) -> bool:
        """Whether the agent picks a continuous action from a grid."""
        return self.settings.algorithm == "dqn" and self.codec.rates is None

    def check(self) -> None:
        values, algorithm = self.values, self.settings.algorithm
        if algorithm in ("sac", "td3"):
            self.require_continuous_actions(algorithm)
        if self.on_grid:
            self._make_grid()
        self._check_types()
        for name in _RANGES.keys() & values.keys():
            checks.number(name, values[name], *_RANGES[name])
        activation_class(values["activation"])
        checks.known_keys("optimizer", [values.get("optimizer", "adam")], ["adam", "soap"])
        if values.get("final_log_std", "learned") != "learned":
            if algorithm not in ("ppo", "a2c", RECURRENT):
                raise ValueError(f"final_log_std is for ppo, {RECURRENT} and a2c, not {algorithm}.")
            checks.number("final_log_std (or 'learned')", values["final_log_std"], -20, 2)
        if "final_action_noise" in values and "action_noise" not in values:
            raise ValueError("final_action_noise needs action_noise.")
        if not isinstance(values.get("parabola", False), bool):
            raise ValueError(f"parabola must be true or false, not {values['parabola']!r}.")
        self.features = fourier_features.FourierFeatures.of(values, self.history, self.settings.seed)
        if self.features and algorithm not in ("ppo", "a2c"):
            raise ValueError(f"fourier_features are for paired, ppo and a2c, not {algorithm}.")
        # The limit is for observations of up to ten numbers, and falls in proportion above that.
        transitions = min(MAX_BUFFER, 10 * MAX_BUFFER // (self.history.observations + self.history.size))
        for name, width in (("buffer_size", 1), ("n_steps", values["n_envs"])):
            checks.integer(name, values.get(name, 1), 1, transitions // width)
        for name, limit in zip(_LSTM, (8192, 16), strict=True):
            checks.integer(name, values.get(name, 1), 1, limit)
        if checks.integer("shared_noise", values.get("shared_noise", 1), 1) > 1:
            self._check_groups(transitions)
            self.shared_noise = True

    def _check_groups(self, transitions: int) -> None:
        lanes, group, steps = self.values["n_envs"], self.values["shared_noise"], self.codec.scales.steps
        if self.settings.algorithm != "ppo":
            raise ValueError(f"shared_noise is for ppo, not {self.settings.algorithm}.")
        if lanes % group:
            raise ValueError(f"shared_noise is {group}, and must divide n_envs, which is {lanes}. Change either.")
        if lanes * steps > transitions:
            raise ValueError(
                f"With shared_noise a rollout holds a whole episode of {steps:,} steps for each lane, so n_envs can be "
                f"at most {transitions // steps:,}, not {lanes:,}."
            )

    def _make_grid(self) -> None:
        if self.history.actions > 1:
            raise NotApplicable(
                f"dqn puts one action on a grid, and {self.settings.env} has several. Choose ppo, sac, td3 or a2c."
            )
        points = checks.integer("n_rates", self.values.get("n_rates"), 2, 1025)
        self.history = dataclasses.replace(self.history, choices=points)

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
        idle = fourier_features.idle(values)
        if not values.get("use_sde"):
            idle |= dict.fromkeys(("sde_sample_freq", "use_sde_at_warmup"), "use_sde is off")
        if self.shared_noise:
            idle["n_steps"] = "with shared_noise, a rollout is one whole episode"
        if not self.on_grid:
            idle["n_rates"] = "the environment sets the actions"
        if self.codec.choices:
            idle["parabola"] = "choices have no order"
        has_parabola = values.get("parabola") and not self.codec.choices
        if algorithm not in ("sac", "td3") and not has_parabola:
            idle |= dict.fromkeys(("action_noise", "final_action_noise"), "it is for sac, td3, and dqn with parabola")
        factors = ("critic_rate_factor", "policy_rate_factor", "warm_up")
        if algorithm == "dqn" and not has_parabola:
            idle |= dict.fromkeys(factors, "without parabola, dqn has one network")
        elif values.get("optimizer") != "soap" or "optimizer_class" in values.get("policy_kwargs", {}):
            idle |= dict.fromkeys(factors, "it needs optimizer=soap")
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
        if self.shared_noise:  # the trial had lanes of its own, so as to meet more markets
            envs = ExecutionVecEnv.from_codec(self.codec, values["n_envs"], values["shared_noise"])
        envs = sb3_env.Scaled(envs, scale, progress)
        if self.on_grid:
            envs = sb3_env.OnGrid(envs, self.history.choices)
        if self.history.length:
            envs = sb3_env.WithHistory(envs, self.history)
        model = self._resumed_model(envs, progress) if progress.checkpoint.exists() else self._new_model(envs)
        self._plain_weights(model)  # so that a network that cannot be stored is refused now
        envs.seed(progress.training_seed(seed))
        model.set_logger(configure(str(progress.logs), ["tensorboard"]))
        parts = sb3_parts.parts_of(model.policy, self.settings.algorithm)
        reporting = sb3_callbacks.Reporting(progress, lambda: self._plain_weights(model))
        callbacks = [reporting, sb3_callbacks.Schedules(self.active, parts)]
        if self.shared_noise:
            callbacks.append(sb3_callbacks.Restarting(lambda: progress.training_seed(seed)))
        try:
            model.learn(progress.total - progress.steps, callbacks, None, reset_num_timesteps=False)
        finally:
            model.logger.close()
        vars(model).pop("ofi_progress", None)
        with files.atomic_path(progress.folder / records.ARCHIVE) as scratch:
            model.save(scratch)
        return Trained(self._plain_weights(model), scale)

    def _new_model(self, envs: VecEnv) -> Any:
        values, algorithm = self.values, self.settings.algorithm
        others = (*_OWN, *_POLICY, *_LSTM, *_GRID)
        arguments: dict[str, Any] = {"device": "cpu"} | {name: values[name] for name in values if name not in others}
        policy = {name: values[name] for name in (*_POLICY, *_LSTM) if name in values}
        policy["activation_fn"] = activation_class(values["activation"])
        if values.get("optimizer") == "soap":
            policy["optimizer_class"] = TorchSoap
        if self.features:
            policy |= {"features_extractor_class": WaveFeatures, "features_extractor_kwargs": self.features._asdict()}
        arguments["policy_kwargs"] = policy | arguments.get("policy_kwargs", {})
        arguments["learning_rate"] = Falling(values["learning_rate"], values["final_learning_rate"])
        if "action_noise" in values and algorithm in ("sac", "td3"):
            arguments["action_noise"] = BatchNoise(values["action_noise"], envs.num_envs, self.history.actions)
        if self.shared_noise:
            arguments |= {"n_steps": self.codec.scales.steps, "rollout_buffer_class": GroupBuffer}
            arguments["rollout_buffer_kwargs"] = {"group": values["shared_noise"]}
        if isinstance(arguments.get("train_freq"), list):
            arguments["train_freq"] = tuple(arguments["train_freq"])
        try:
            with warnings.catch_warnings():
                if self.shared_noise:  # `GroupBuffer` leaves no short last batch
                    warnings.filterwarnings("ignore", "You have specified a mini-batch size")
                model = self._class(self._policy_class(), envs, seed=self.settings.seed, **arguments)
        except (TypeError, AssertionError) as error:
            raise ValueError(f"{algorithm} refuses these hyperparameters: {error}") from error
        sb3_parts.start(model.policy, algorithm, self.active)
        return model

    def _policy_class(self) -> Any:
        if self.settings.algorithm == RECURRENT:
            from ofi_agents.recurrent import WholeSequencePolicy

            return WholeSequencePolicy
        return ParabolaPolicy if self.active.get("parabola") else "MlpPolicy"

    def _resumed_model(self, envs: VecEnv, progress: Progress) -> Any:
        try:
            model = load_model(self.settings.algorithm, progress.checkpoint, envs)
            progress.restore(model.ofi_progress)
        except (ValueError, AttributeError, RuntimeError, AssertionError, zipfile.BadZipFile):
            raise progress.unreadable_checkpoint() from None
        model.set_random_seed(progress.training_seed(self.settings.seed) % 2**32)
        if "learning_starts" in self.values:
            # The replay buffer is not stored, so it is filled again as at the start.
            model.learning_starts = model.num_timesteps + self.values["learning_starts"]
        return model

    def _plain_weights(self, model: Any) -> Network:
        actor, history = sb3_parts.parts_of(model.policy, self.settings.algorithm).actor, self.history
        plain = Network.from_torch(actor, discrete=bool(history.choices), history_length=history.length)
        if self.active.get("parabola"):
            plain = nearest_point(plain, history.choices)
        plain = dataclasses.replace(plain, on_grid=self.on_grid)
        return self.features.before(plain) if self.features else plain
