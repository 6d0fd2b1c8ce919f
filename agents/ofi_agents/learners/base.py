"""What training asks of a learner."""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple

from ofi_agents.history import MAX_HISTORY, History
from ofi_agents.learners.progress import Progress
from ofi_agents.network import Network
from ofi_agents.settings import Settings
from ofi_gym import Codec, checks

_COMMON = ("steps", "n_envs", "history", "learning_rate", "final_learning_rate", "net_arch")


class Trained(NamedTuple):
    network: Network
    reward_scale: float = 1.0


class NotApplicable(ValueError):
    """An algorithm is not made for a problem, as one for continuous actions is not made for choices."""


class Learner:
    """It checks its settings when it is made, and trains on the environment of `codec`."""

    model_free: ClassVar[bool] = True
    shared_noise = False

    def __init__(self, settings: Settings, codec: Codec) -> None:
        self.settings, self.codec = settings, codec
        self.values = values = settings.hyperparameters
        if not codec.normalize:
            raise ValueError("The presets need normalize=true. A trained run still acts in model units: run.on(env).")
        checks.known_keys(f"hyperparameter of {settings.algorithm}", values, dict.fromkeys([*_COMMON, *self.names()]))
        checks.number("learning_rate", values["learning_rate"], 1e-12, 1e6)
        checks.number("final_learning_rate", values["final_learning_rate"], 0, 1e6)
        length = checks.integer("history", values.get("history", 0), 0, MAX_HISTORY)
        self.history = History.of(length, codec.observation_space, codec.action_space)
        self.check()

    def names(self) -> Iterable[str]:
        """Its hyperparameters, beside those that all have."""
        raise NotImplementedError

    def check(self) -> None:
        raise NotImplementedError

    def idle(self) -> dict[str, str]:
        """The hyperparameters that can have no effect here, each with the reason."""
        return {}

    def train(self, progress: Progress) -> Trained:
        """Go on from the checkpoint of `progress`, if there is one."""
        raise NotImplementedError

    def require_rates(self, who: str) -> None:
        if self.codec.choices:
            raise NotApplicable(
                f"{who} does not apply to {self.settings.env}. It is for continuous actions, and here an action is "
                f"one of the choices {', '.join(self.codec.choices)}. Choose ppo, dqn or a2c."
            )

    def require_continuous_actions(self, who: str) -> None:
        self.require_rates(who)
        if self.history.choices:
            raise NotApplicable(
                f"{who} needs continuous actions, and {self.settings.env} has a grid of rates. "
                "Choose another environment, or ppo, a2c, dqn or plain paired."
            )

    def falling(self, name: str, progress: Progress) -> float:
        """A hyperparameter's value now, on its straight way to `final_NAME`."""
        first, last = self.values[name], self.values[f"final_{name}"]
        return first + (last - first) * progress.steps / progress.total


def check_widths(widths: object) -> None:
    if not isinstance(widths, list | tuple):
        raise ValueError(f"net_arch must be a list of widths, such as [32, 32], not {widths!r}.")
    for width in widths:
        checks.integer("A width of net_arch", width, 1, 8192)
