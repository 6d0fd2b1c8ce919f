"""The single environment."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ofi_gym import checks, rendering
from ofi_gym.codec import Codec
from ofi_gym.kernel import lane
from ofi_gym.kernel import layout as at
from ofi_gym.simulator import Simulator
from ofi_gym.variants import make_problem


class ExecutionEnv(gym.Env[np.ndarray, Any]):
    """Sell an inventory x while the order flow imbalance Y moves and your own selling leaks into it.

    This class serves every id; `variant` names one. docs/environments.md has a section for each.

    - **Observation**: [x, y], then the variant's own entries (time left, price, parameters).
    - **Action**: the selling rate, held for a step of `dt`. Values outside the box are clipped.
    - **Reward**: minus the step's cost ∫ (α² + κY² + λ(x)) dt, unscaled.
    - **Start**: x0 and y0, each a number or drawn from a range; `reset(options=...)` overrides them once.
    - **End**: terminated at zero inventory, truncated at the time limit. The last `info` holds `horizon`,
      `cost`, `impact_cost`, `information_cost` and `risk_cost`.
    - **Arguments**: the variant's keywords, or a `scenario`. With `normalize=False`, observations and
      actions are float64 in model units; by default they are float32 of order one.
    """

    metadata: dict[str, Any] = rendering.METADATA

    def __init__(
        self, variant: str | None = None, normalize: bool = True, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self.problem = make_problem(variant, **keywords)
        self.codec = Codec(self.problem, normalize)
        self.observation_space, self.action_space = self.codec.observation_space, self.codec.action_space
        self.render_mode = rendering.checked_mode(render_mode)
        self.simulator = Simulator(self.codec, 1)
        self.summary = np.zeros((len(at.SUMMARY), 1))
        self._trail = rendering.Trail(self.simulator) if render_mode else None
        self.on_action: Callable[[np.ndarray], None] | None = None  # lets `evaluate` see past wrappers
        self._running = False
        self._has_functions = self.problem.has_functions
        self._size = len(self.codec.columns)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start the seed's next episode. `options` may hold `x0`, `y0`, and the number of an `episode`."""
        simulator = self.simulator
        options = dict(options or {})
        episode = options.pop("episode", None)
        starts = simulator.starts(options) if options else None
        if seed is not None or not simulator.seeded:
            simulator.seed_lanes(seed)
            super().reset(seed=None if seed is None else int(seed))
        if episode is not None:
            simulator.seed(simulator.ids[at.SEED], checks.integer("episode", episode, 0, 2**62))
        observation = simulator.reset(starts)[0]
        self._running = True
        if self._trail:
            self._trail.record()
        return observation, {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() before step().")
        simulator = self.simulator
        if type(action) is not np.ndarray or action.dtype is not self.codec.box_dtype or action.shape != (1,):
            action = self.codec.checked_actions(action, 1)
        value = action.item()
        if value != value:
            raise self.codec.bad_action()
        if self.on_action:
            self.on_action(action)
        if self._has_functions:
            simulator.evaluate_functions(action)
        observation = np.empty(self._size, self.codec.dtype)
        reward, status = lane.step_single(
            simulator.model.rules, simulator.state, simulator.ids, simulator.flow, value, observation, self.summary
        )
        if self._trail:
            self._trail.record()
        if status == at.RUNNING:
            return observation, reward, False, False, {}
        self._running = False
        info = dict(zip(at.SUMMARY, self.summary[:, 0].tolist(), strict=True))
        return observation, reward, status == at.TERMINATED, status == at.TRUNCATED, info

    def render(self) -> Any:
        return self._trail.draw(self.render_mode)[0] if self._trail else None
