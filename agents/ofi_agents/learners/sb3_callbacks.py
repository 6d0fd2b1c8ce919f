"""What happens between the rollouts of an SB3 agent: reports, checkpoints and schedules."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from ofi_agents.learners.progress import Progress
from ofi_agents.learners.sb3_parts import Parts
from ofi_agents.model_free import Falling
from ofi_agents.network import Network


class Reporting(BaseCallback):
    def __init__(self, progress: Progress, policy: Callable[[], Network]) -> None:
        super().__init__()
        self._progress, self._policy = progress, policy

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        points = len(self._progress.curve)
        self._progress.reach(self.model.num_timesteps, self._save, self._policy)
        if len(self._progress.curve) > points:
            self.logger.dump(self.model.num_timesteps)

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _save(self, path: Path) -> None:
        vars(self.model)["ofi_progress"] = self._progress.snapshot()
        self.model.save(path)


class Schedules(BaseCallback):
    """Moves exploration and the rates of learning. `values` holds only hyperparameters that have an effect."""

    def __init__(self, values: dict[str, Any], parts: Parts) -> None:
        super().__init__()
        self._values, self._parts, self._factor = values, parts, -1.0

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        model: Any = self.model
        values, done = self._values, model.num_timesteps / self._values["steps"]
        # Left to learn its spread, a policy stops exploring too early.
        if values.get("final_log_std", "learned") != "learned":
            log_std = Falling(values["log_std_init"], values["final_log_std"])(1 - done)
            model.policy.log_std.requires_grad_(False).fill_(log_std)
        if "action_noise" in values:
            first = values["action_noise"]
            explorer = model.policy if values.get("parabola") else model.action_noise
            explorer.sd = Falling(first, values.get("final_action_noise", first))(1 - done)
        # A critic that has not yet seen to the end of an episode would teach the policy to put every cost off.
        awake = min(max(done / values["warm_up"] - 1, 0.0), 1.0) if values.get("warm_up") else 1.0
        if (factor := awake * values.get("policy_rate_factor", 1.0)) != self._factor:
            self._factor = factor
            self._parts.set_rate_factors(factor, values.get("critic_rate_factor", 1.0))


class Restarting(BaseCallback):
    """Starts all lanes anew for each rollout, so that those which share their noise are in step."""

    def __init__(self, next_seed: Callable[[], int]) -> None:
        super().__init__()
        self._next_seed = next_seed

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        model: Any = self.model
        model.env.seed(self._next_seed())
        model._last_obs, model._last_episode_starts = model.env.reset(), np.ones(model.n_envs, bool)
