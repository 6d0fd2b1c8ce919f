"""A problem's natural sizes, which set its spaces and its time limit. No solver is involved."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ofi_gym.checks import span
from ofi_gym.kernel.layout import MARKET
from ofi_gym.problem import Problem

MAX_STEPS = 1_000_000
MIN_PARTICIPATION = 1e-3
_HORIZONS_IN_LIMIT = 20
# Each episode of a replay must fit into one day, limit and all.
_HORIZONS_IN_REPLAY_LIMIT = 3
_FRACTIONS = (np.arange(16) + 0.5) / 16
_TRIAL_RATES = 10.0 ** np.linspace(-6, 6, 481)


@dataclass(frozen=True)
class Scales:
    """`steps` is the count to the deadline, or else to the time limit."""

    horizon: float
    imbalance: float
    imbalance_reach: float
    min_rate: float
    typical_rate: float
    max_rate: float
    steps: int


def scales_of(problem: Problem) -> Scales:
    x = span(problem.x0)[1]
    centre, corners = _family(problem)
    horizon = typical_horizon(centre, x, sum(span(problem.y0)) / 2)
    horizons = [max(typical_horizon(each, x, y) for y in {0.0, *span(problem.y0)}) for each in corners]
    reach = max(sum(_spread(*pair)[:2]) + 5 * _spread(*pair)[2] for pair in zip(corners, horizons, strict=True))

    low, typical = 0.0, x / horizon
    if problem.psi is not None:
        low, high = MIN_PARTICIPATION, 1.0
    else:
        high = problem.max_rate or max(10 * typical, *(2 * _urgent_rate(each, x, reach) for each in corners))
    typical = min(max(typical, 10 * low), high / 2)

    allowance = _HORIZONS_IN_LIMIT if problem.replay is None else _HORIZONS_IN_REPLAY_LIMIT
    default_limit = allowance * max(*horizons, x / typical, problem.dt)
    duration = problem.horizon or problem.time_limit or default_limit
    steps = math.ceil(duration / problem.dt * (1 - 1e-9))
    longest = steps if problem.horizon else max(steps, x / high / problem.dt)
    if longest > MAX_STEPS:
        raise ValueError(
            f"At dt = {problem.dt:g} an episode could take {longest:,.0f} steps, over the limit of "
            f"{MAX_STEPS:,}. Raise dt, or lower x0, horizon or time_limit."
        )
    return Scales(horizon, max(math.hypot(*_spread(centre, horizon)), 0.01), reach, low, typical, high, steps)


def _family(problem: Problem) -> tuple[Problem, list[Problem]]:
    """The middle and the extremes of the parameters. A pinned point keeps the scales of its family."""
    if problem.ranges is None:
        return problem, [problem]
    middle = [math.sqrt(low * high) for low, high in problem.ranges]
    points = [middle, *set(itertools.product(*problem.ranges))]
    centre, *corners = (problem.replace(**dict(zip(MARKET, point, strict=True))) for point in points)
    return centre, corners


def relaxed(rate: float, time: np.ndarray | float) -> np.ndarray:
    """(1 − e^{−rate·time})/rate."""
    return -np.expm1(-rate * time) / rate if rate > 1e-12 else np.asarray(time, dtype=float)


def per_bucket(problem: Problem) -> float:
    """The volume that makes one unit of the dynamics' time."""
    return problem.dt if problem.psi is not None else 1.0


def typical_horizon(problem: Problem, x: float, y: float) -> float:
    """The deadline, or roughly the best horizon at a steady rate, or x where none is best."""
    if problem.horizon is not None:
        return problem.horizon
    rates = _TRIAL_RATES[_TRIAL_RATES <= 1] if problem.psi is not None else _TRIAL_RATES
    rates = rates[_moderate(problem, rates)]
    horizons = x / rates / per_bucket(problem)
    running = problem.information == "running"
    times = horizons[:, None] * (_FRACTIONS if running else 1.0)
    leak = problem.leak_at(np.broadcast_to(rates[:, None], times.shape), times / 2)
    mean = y * np.exp(-problem.beta * times) - leak * relaxed(problem.beta, times)
    square = (mean**2 + problem.sigma**2 * relaxed(2 * problem.beta, times)).mean(axis=1)
    information = square * horizons if running else square ** (0.5 if "abs" in problem.information else 1)
    costs = horizons * (problem.impact_at(rates) + problem.risk_at(x * _FRACTIONS).mean())
    costs += problem.kappa * information
    best = int(np.argmin(costs))
    return x if costs[best] >= costs[0] * (1 - 1e-6) else float(x / rates[best])


def _moderate(problem: Problem, rates: np.ndarray) -> np.ndarray:
    """Users' own functions, such as e^α, are spared rates at which they would overflow."""
    own = problem.impact is not None or callable(problem.leakage)
    return rates <= (100 if own else math.inf)


def _spread(problem: Problem, horizon: float) -> tuple[float, float, float]:
    """How far the start, the trader's footprint and one standard deviation of noise take Y from zero."""
    rate = np.array([span(problem.x0)[1] / horizon])
    time = horizon / per_bucket(problem)
    footprint = abs(problem.leak_at(rate, time / 2)[0]) * relaxed(problem.beta, time)
    noise = problem.sigma * math.sqrt(relaxed(2 * problem.beta, time))
    return max(map(abs, span(problem.y0))), float(footprint), noise


def _urgent_rate(problem: Problem, x: float, y: float) -> float:
    """The rate that would be optimal if the running cost stayed at its worst: αg′(α) − g(α) = κy² + λ."""
    information = y**2 if problem.information == "running" else 2 * problem.beta * max(y, y**2) + y**2
    price_rise = math.exp(min(4 * (problem.price_sigma or 0) * math.sqrt(problem.horizon or 0), 5))
    running = problem.kappa * information + problem.risk_at(np.array([x]))[0] * price_rise
    rates = _TRIAL_RATES[_moderate(problem, _TRIAL_RATES)]
    return float(rates[np.argmin((problem.impact_at(rates) + running) / rates)])
