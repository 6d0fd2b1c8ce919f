"""What all fixed-horizon strategies share: a value for each horizon, and the search for the best one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ofi_baselines.core.protocol import NoSolution
from ofi_baselines.numerics import search
from ofi_gym import BaseProblem, Problem, checks, codec_of
from ofi_gym.flow.parameters import FlowProblem

Array = np.ndarray
TimingCost = Callable[[Array], Array]

_CHUNK = 16


class NoFiniteHorizon(NoSolution):
    """No horizon is best, because the cost keeps falling as the horizon grows."""

    def __init__(self) -> None:
        super().__init__(
            "This problem has no finite optimal horizon: selling ever more slowly never costs more. Make "
            "waiting cost something (risk='constant' with c > 0, or kappa > 0 with sigma > 0), or set a "
            "deadline with OFIFixedHorizon-v0."
        )


def require_finite_horizon(problem: FlowProblem) -> None:
    """Near x = 0 the optimal rate is like λ(x)^{1/p}, which ends in finite time only if λ outweighs x^p."""
    if problem.information == "running" and problem.kappa * problem.sigma > 0:
        return
    small = checks.span(problem.x0)[1] * np.array([1e-4, 1e-8])
    risks, impacts = problem.risk_at(small), problem.impact_at(small)
    if risks[1] <= 0 or risks[1] * impacts[0] <= 1.001 * risks[0] * impacts[1]:
        raise NoFiniteHorizon


def problem_of(source: Any) -> Any:
    """One of the paper's problems, or the one that an environment poses."""
    problem = source if isinstance(source, BaseProblem | Problem) else codec_of(source).problem
    problem = problem if isinstance(problem, BaseProblem) else problem.current
    if not isinstance(problem, FlowProblem):
        raise NoSolution("It solves the paper's problems. For this one, see ofi_baselines.make('dp', env).solver.")
    if problem.is_random:
        raise NoSolution("The parameters change each episode. Pin them with point={...} to solve.")
    return problem


class Strategy(ABC):
    """A way to sell x within a given horizon T. Arguments are numbers or arrays, and broadcast."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem_of(problem)
        self.scales = self.problem.scales()

    @abstractmethod
    def value(self, horizon: Any, x: Any, y: Any) -> Array:
        """The expected cost u(T, x, y)."""

    @abstractmethod
    def rate(self, horizon: Any, x: Any, y: Any, price: Any = None) -> Array:
        """The rate now, with T left. It is negative where the strategy would buy."""

    def held_rate(self, horizon: Array, x: Array, y: Array, price: Array | None = None) -> Array:
        """The rate to hold through the environment's next step."""
        return self.rate(horizon, x, y, price)

    def longest_horizon(self, x: Array) -> Array | float:
        """The horizon beyond which the strategy would have sold out early."""
        return np.inf

    def feasible_horizon(self, horizon: Array) -> Array:
        return horizon

    def best_horizon(self, x: Any, y: Any, timing_cost: TimingCost | None = None) -> Array:
        """The horizon T with the least expected cost from (x, y), counting `timing_cost(T)` too if it is given."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        if not ((x > 0).all() and np.isfinite(x).all() and np.isfinite(y).all()):
            raise ValueError("x must be positive and finite, and y finite.")
        xs, ys = x.reshape(-1, 1), y.reshape(-1, 1)
        parts = [
            self.search(xs[first : first + _CHUNK], ys[first : first + _CHUNK], timing_cost, zooms=2)
            for first in range(0, x.size, _CHUNK)
        ]
        return np.concatenate(parts).reshape(x.shape)[()]

    def search(self, x: Array, y: Array, timing_cost: TimingCost | None, zooms: int) -> Array:
        """T* for columns x and y. One x with many y is much cheaper than many pairs."""

        def cost(horizon: Array) -> Array:
            return self.value(horizon, x, y) + (timing_cost(horizon) if timing_cost else 0.0)

        far = 200 * np.maximum(self.scales.horizon, x / self.scales.typical_rate)
        high = np.minimum(far, self.longest_horizon(x))
        low = np.minimum(x / (100 * self.scales.typical_rate + self.scales.max_rate), high / 1000)
        horizon, at_edge = search.best_horizon(cost, low, high, zooms)
        if (at_edge & (high == far)[..., 0]).any():
            raise NoFiniteHorizon
        return horizon


def sell_out_time(x: Any, slope: float) -> Any:
    """The paper's T̂ for the risk λ(x) = slope·x."""
    return 2 * np.sqrt(x / slope) if slope > 0 else np.inf
