"""The environment in torch, so that costs can be differentiated with respect to a policy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ofi_gym import codec_of
from ofi_gym.checks import span
from ofi_gym.engine.problem.codec import bent_rate
from ofi_gym.flow import ou, sale
from ofi_gym.problems.execution.problem import Execution
from ofi_gym.problems.fixed_horizon.problem import FixedHorizon


class Rollout(NamedTuple):
    costs: Tensor
    steps: int


def _curvature(u: Tensor) -> Tensor:
    series = ou.curvature_series(u.clamp(max=ou.SERIES_REACH))
    far = u.clamp(min=ou.SERIES_REACH)
    return torch.where(u > ou.SERIES_REACH, (0.5 / torch.tanh(0.5 * far) - 1 / far) / far, series)


class DifferentiableSimulator:
    """A simulator in torch, whose costs can be differentiated with respect to the policy.

    It takes the spaces and parameters of `env`, which is `OFIExecution-v0` or `OFIFixedHorizon-v0`, and uses the
    environment's own formulas. It supports the built-in risks and any power impact.
    """

    def __init__(self, env: Any, dtype: torch.dtype = torch.float32) -> None:
        self.codec = codec_of(env)
        self.problem = problem = self.codec.problem
        self.dtype = dtype
        covered = isinstance(problem, Execution | FixedHorizon) and self.codec.rates is None
        if not covered or problem.has_functions or problem.information != "running":
            raise ValueError(
                "The differentiable simulator covers OFIExecution-v0 and OFIFixedHorizon-v0 with built-in "
                "impact, risk and leakage, and the running information cost."
            )
        self._gains = torch.tensor(self.codec.gains, dtype=dtype)
        self._full = self._span(torch.tensor(problem.dt, dtype=torch.float64))

    def _span(self, duration: Tensor) -> ou.Span:
        beta, sigma = self.problem.beta, self.problem.sigma
        curvatures = _curvature(beta * duration), _curvature(2 * beta * duration)
        return ou.span_from(beta, sigma, duration, *curvatures)

    def observe(self, x: Tensor, y: Tensor, step: int) -> Tensor:
        horizon = self.problem.horizon
        time_left = [] if horizon is None else [torch.full_like(x, horizon - step * self.problem.dt)]
        return torch.stack([x, y, *time_left], dim=-1) * self._gains

    def rate(self, actions: Tensor) -> Tensor:
        scales, actions = self.codec.scales, actions.reshape(-1)
        if not self.codec.normalize:
            return actions.clamp(scales.min_rate, scales.max_rate)
        return bent_rate(actions.clamp(-1, 1), scales.min_rate, scales.typical_rate, scales.max_rate)

    def step(self, x: Tensor, y: Tensor, step: int, rate: Tensor, noise: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The next x and y, and the cost, for x > 0 and standard normal `noise`."""
        problem, dt = self.problem, self.problem.dt
        left = math.inf if problem.horizon is None else problem.horizon - step * dt
        if problem.horizon is not None and step + 1 >= self.codec.scales.steps:
            rate, duration, ends = x / left, torch.full_like(x, left), torch.ones_like(x, dtype=torch.bool)
        else:
            ends = sale.sells_out(x, rate, dt)
            if not ends.any():
                return x - rate * dt, *self._advance(self._full, x, x - rate * dt, y, rate, dt, noise)
            rate = torch.where(ends, torch.maximum(rate, x / dt), rate)
            duration = torch.where(ends, x / torch.where(ends, rate, 1.0), dt)
        x_next = torch.where(ends, 0.0, x - rate * dt)
        y_next, cost = self._advance(self._span(duration), x, x_next, y, rate, duration, noise)
        if problem.horizon is not None:
            rest = (left - duration).clamp(min=1e-20)
            idle = self._span(rest)
            squares = ou.squared_imbalance(idle, y_next, idle.decay * y_next) + idle.end_weight * idle.sd**2
            cost = cost + ends * (problem.kappa * squares + problem.c * problem.risk_weights[0] * rest)
        return x_next, y_next, cost

    def _advance(
        self, stretch: ou.Span, x: Tensor, x_next: Tensor, y: Tensor, rate: Tensor, duration: Any, noise: Tensor
    ) -> tuple[Tensor, Tensor]:
        problem = self.problem
        y_next = ou.next_imbalance(stretch, y, problem.leak_slope * rate, stretch.sd * noise)
        running = rate**problem.impact_power + problem.c * sale.mean_risk(problem.risk_weights, x, x_next, 1.0)
        return y_next, running * duration + problem.kappa * ou.squared_imbalance(stretch, y, y_next)

    def rollout(
        self, policy: Callable[[Tensor], Tensor], episodes: int, generator: torch.Generator | None = None
    ) -> Rollout:
        """Each episode's cost under a policy from observations to actions, with `evaluate`'s forced sale."""
        draw: dict[str, Any] = {"generator": generator, "dtype": self.dtype}
        x, y = (
            low + (high - low) * torch.rand(episodes, **draw)
            for low, high in map(span, (self.problem.x0, self.problem.y0))
        )
        costs, running = torch.zeros(episodes, dtype=self.dtype), torch.arange(episodes)
        step = steps = 0
        while len(running):
            forced = step >= self.codec.scales.steps
            rate = (
                torch.full_like(x, self.codec.scales.max_rate)
                if forced
                else self.rate(policy(self.observe(x, y, step)))
            )
            if rate.isnan().any():
                raise self.codec.bad_action()
            x, y, cost = self.step(x, y, step, rate, torch.randn(len(x), **draw))
            costs = costs.index_add(0, running, cost)
            step, steps, going = step + 1, steps + len(x), x > 0
            if not going.all():
                x, y, running = x[going], y[going], running[going]
        return Rollout(costs, steps)
