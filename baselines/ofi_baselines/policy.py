"""Policies made from solvers, with Stable-Baselines3's `predict`."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofi_baselines.dp import Dp
from ofi_baselines.hjb import Hjb
from ofi_gym import Codec

Array = np.ndarray
View = dict[str, Array]

MEMORY_SIZE = 4


@dataclass
class Clipping:
    """How many decisions a policy made, and in how many it wanted to buy, or to exceed the top rate."""

    decisions: int = 0
    buying: int = 0
    too_fast: int = 0


class Baseline(ABC):
    """A fixed policy. `solver` is what it was made from, and `clipping` counts what the action range cut."""

    solver: Any = None
    remembers = False

    def __init__(self, name: str, codec: Codec) -> None:
        self.name, self.codec = name, codec
        self.clipping = Clipping()

    def __repr__(self) -> str:
        return f"<baseline {self.name}>"

    @abstractmethod
    def rates(self, view: View, memory: Array, starting: Array) -> Array:
        """The rates wanted for states in model units. It may update `memory`, which has a column per lane."""

    def expected_cost(self, x: Any, y: Any) -> Array:
        """The cost that the solver predicts from the start (x, y)."""
        raise ValueError(f"{self.name} has no value function. Estimate its cost with ofi_gym.evaluate.")

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """Actions for one observation or a batch. Pass `state` back in: without it, an episode starts anew."""
        batch = np.atleast_2d(observation)
        if batch.ndim > 2 or not np.isfinite(batch).all():
            raise ValueError("An observation must be one row of finite numbers, or a batch of such rows.")
        if state is None or not self.remembers:
            memory, starting = np.zeros((MEMORY_SIZE * self.remembers, len(batch))), np.ones(len(batch), bool)
        else:
            if np.shape(state[0]) != (len(batch), MEMORY_SIZE):
                raise ValueError("state must be what predict returned for a batch of the same size, or None.")
            memory, starting = np.array(state[0].T, float, order="C"), np.empty(len(batch), bool)
            starting[:] = False if episode_start is None else np.asarray(episode_start, bool)
        rates = self.rates(self.codec.state(batch), memory, starting)
        self._count(rates)
        actions = self.codec.action(rates)
        return (actions if np.ndim(observation) > 1 else actions[0]), ((memory.T,) if self.remembers else None)

    def _count(self, rates: Array) -> None:
        top = self.codec.scales.max_rate
        too_fast = int(np.count_nonzero(rates > top * (1 + 1e-6)))
        if too_fast and not self.clipping.too_fast:
            warnings.warn(
                f"{self.name} asks for a rate of {rates.max():.3g} and is held to the top rate, {top:.3g}. "
                "Raise max_rate to let it through.",
                stacklevel=3,
            )
        self.clipping.decisions += len(rates)
        self.clipping.buying += int(np.count_nonzero(rates < 0))
        self.clipping.too_fast += too_fast

    def steps_taken(self, view: View) -> Array:
        """By a deadline, the step's number. Rounding undoes the float32 of the observation."""
        problem = self.codec.problem
        steps = np.round((problem.horizon - view["time_left"]) / problem.dt)
        return np.minimum(steps, self.codec.scales.steps - 1)


class Feedback(Baseline):
    """The rate of `Hjb` or `Dp`."""

    def __init__(self, name: str, codec: Codec, solver: Hjb | Dp) -> None:
        super().__init__(name, codec)
        self.solver = solver

    def rates(self, view: View, memory: Array, starting: Array) -> Array:
        time = [] if self.codec.problem.horizon is None else [self.steps_taken(view)]
        return self.solver.rate(view["x"], view["y"], *time)

    def expected_cost(self, x: Any, y: Any) -> Array:
        return self.solver.value(x, y)


class PerPoint(Baseline):
    """For parameters that change each episode: it reads them from the observation, and solves for each set."""

    remembers = True
    max_markets = 16  # `evaluate` keeps to this, so that few solutions are needed at once
    _MAX_KEPT = 256

    def __init__(self, name: str, codec: Codec, build: Callable[[Codec], Baseline]) -> None:
        super().__init__(name, codec)
        self._build = build
        self._kept: dict[tuple[float, ...], Baseline] = {}
        self._policy_at(tuple(codec.problem.market.values()))  # so that a refusal comes at once

    def _policy_at(self, values: tuple[float, ...]) -> Baseline:
        point = tuple(float(f"{value:.5g}") if value > 1e-200 else 0.0 for value in values)
        policy = self._kept.pop(point, None)
        if policy is None:
            pinned = self.codec.problem.replace(**dict(zip(self.codec.problem.market, point, strict=True)), pinned=True)
            policy = self._build(Codec(pinned, self.codec.normalize))
        self._kept[point] = policy
        if len(self._kept) > self._MAX_KEPT:
            del self._kept[next(iter(self._kept))]
        return policy

    def rates(self, view: View, memory: Array, starting: Array) -> Array:
        markets = np.column_stack([view[name] for name in self.codec.problem.market])
        if (markets == markets[0]).all():
            return self._policy_at(tuple(markets[0])).rates(view, memory, starting)
        points, groups = np.unique(markets, axis=0, return_inverse=True)
        if len(points) > self._MAX_KEPT:
            raise ValueError(f"{self.name} solves each market anew, and has a limit of {self._MAX_KEPT} in a batch.")
        rates = np.empty(len(markets))
        for group, point in enumerate(points):
            chosen = groups.ravel() == group
            part = memory[:, chosen]
            states = {name: column[chosen] for name, column in view.items()}
            rates[chosen] = self._policy_at(tuple(point)).rates(states, part, starting[chosen])
            memory[:, chosen] = part
        return rates
