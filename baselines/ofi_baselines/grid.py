"""Grids over (x, y), chosen from the problem, and tables that widen when a state lies outside them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import sparse

from ofi_baselines import interpolation
from ofi_gym import Problem
from ofi_gym.checks import span
from ofi_gym.kernel.jit import uncompiled
from ofi_gym.scales import per_bucket, relaxed, scales_of, typical_horizon

Array = np.ndarray
Table = TypeVar("Table")

_ONE_LAYER = np.zeros(1, np.int64)
_MAX_DOUBLINGS = 12


@dataclass(frozen=True)
class Domain:
    """Tables are trusted up to x_max and within y_core. The grid goes on to y_edges, to keep its ends away."""

    x_max: float
    y_core: tuple[float, float]
    y_edges: tuple[float, float]
    y_width: float


def domain_of(problem: Problem, x_max: float | None = None, y_core: tuple[float, float] | None = None) -> Domain:
    x = x_max or span(problem.x0)[1]
    horizon = problem.horizon or 1.5 * typical_horizon(problem, x, 0.0)
    time = horizon / per_bucket(problem)
    if problem.information != "running" and problem.horizon is None:
        time *= 10  # it can pay to hold back a sliver until the imbalance has faded
    noise = problem.sigma * math.sqrt(relaxed(2 * problem.beta, time))
    rates = np.minimum(x / horizon * np.array([0.5, 1, 2, 4, 8]), scales_of(problem).max_rate)[:, None]
    durations = x / rates / per_bucket(problem)
    pushes = problem.leak_at(rates * np.ones(9), durations * np.linspace(0, 1, 9)) * relaxed(problem.beta, durations)
    down, up = max(pushes.max(), 0.0), max(-pushes.min(), 0.0)
    if problem.psi is not None:
        down = min(down, 1.0)  # the leakage vanishes at Y = −1
    spread = max(math.hypot(noise, down + up), 0.01)
    margin = max(noise, 0.02 * spread)
    lowest, highest = span(problem.y0)
    low, high = y_core or (min(lowest, 0) - down - 5 * margin, max(highest, 0) + up + 5 * margin)
    # The running cost κy² + λ changes character where its two terms are equal.
    knee = math.sqrt(problem.risk_at(np.array([x / 4]))[0] / problem.kappa) if problem.kappa else spread
    edges = (low - down - 3 * margin, high + up + 3 * margin)
    return Domain(x, (low, high), edges, min(max(knee, 0.1 * spread), spread))


class Grid:
    """Rows are even in √x, and columns even in `interpolation.stretch` of y."""

    def __init__(self, domain: Domain, rows: int, columns: int) -> None:
        self.domain = domain
        self.x = domain.x_max * np.linspace(0, 1, rows + 1) ** 2
        # Row 0 stands for the limit x → 0⁺, where there is still a decision to make.
        self.x[0] = 1e-3 * self.x[1]
        stretch = uncompiled(interpolation.stretch)
        first, last = (stretch(edge, domain.y_width) for edge in domain.y_edges)
        spacing = (last - first) / (columns - 1)
        first = math.floor(first / spacing) * spacing  # y = 0 is a node, since costs can have a kink there
        stretched = first + spacing * np.arange(columns + 1)
        fourth = stretched**4
        self.y = np.sign(stretched) * np.sqrt((fourth + np.sqrt(fourth * (fourth + 4 * domain.y_width**2))) / 2)
        self.shape = (rows + 1, columns + 1)
        self._axes = (float(domain.x_max), float(domain.y_width), float(first), float(spacing))

    def linear(self, tables: Array, x: Array, y: Array, layers: Array = _ONE_LAYER) -> Array:
        out = np.empty(len(x))
        interpolation.bilinear(tables.reshape(-1, *self.shape), self._axes, layers, x, y, out)
        return out

    def cubic(self, tables: Array, x: Array, y: Array, layers: Array = _ONE_LAYER, last_row: int = -1) -> Array:
        """Cubic interpolation from the rows up to `last_row`."""
        out = np.empty(len(x))
        last_row %= self.shape[0]
        interpolation.bicubic(tables.reshape(-1, *self.shape), self._axes, layers, x, y, last_row, out)
        return out

    def across(self, y: Array, weights: Array) -> sparse.csr_array:
        """The matrix that takes a row of a table to Σₖ weights[j, k]·row(y[j, k])."""
        indices, cubic = np.empty((y.size, 4), np.int64), np.empty((y.size, 4))
        interpolation.column_weights(self._axes, self.shape[1], y.ravel(), indices, cubic)
        entries = (cubic * np.broadcast_to(weights, y.shape).reshape(-1, 1)).ravel()
        rows = np.repeat(np.arange(len(y)), 4 * y.shape[1])
        return sparse.csr_array((entries, (rows, indices.ravel())), shape=(len(y), self.shape[1]))


class Widening(Generic[Table]):
    """Tables on ever wider domains. A state always uses the narrowest that holds it, whatever its batch."""

    def __init__(self, problem: Problem, build: Callable[[Domain], Table]) -> None:
        self._problem, self._build = problem, build
        self._domain = domain_of(problem)
        self.base = build(self._domain)
        self._tables = {(0, 0): self.base}

    def apply(self, function: Callable[..., Array], x: Any, y: Any, *more: Any) -> Array:
        """function(table, x, y, *more) on flat arrays, in the shape that the arguments broadcast to."""
        arrays = [np.asarray(each, dtype=float) for each in (x, y, *more)]
        shape = np.broadcast(*arrays).shape
        x, y, *rest = flat = [(each if each.shape == shape else np.full(shape, each)).ravel() for each in arrays]
        # The slack lets a float32 observation of x₀ through.
        top, (low, high) = self._domain.x_max * (1 + 1e-6), self._domain.y_core
        if interpolation.within(x, y, top, low, high):
            return function(self.base, x, y, *rest).reshape(shape)[()]
        doublings = np.ceil(np.log2(np.maximum([x / top, np.maximum(y / low, y / high)], 1)))
        if not ((x >= 0).all() and (doublings <= _MAX_DOUBLINGS).all()):
            raise ValueError(
                f"x must be from 0 to {top * 2**_MAX_DOUBLINGS:.3g}, and y from {low * 2**_MAX_DOUBLINGS:.3g} "
                f"to {high * 2**_MAX_DOUBLINGS:.3g}."
            )
        out = np.empty(x.size)
        codes = (doublings[0] * 100 + doublings[1]).astype(int)
        for code in np.unique(codes):
            chosen = codes == code
            out[chosen] = function(self._table(*divmod(int(code), 100)), *(each[chosen] for each in flat))
        return out.reshape(shape)[()]

    def _table(self, in_x: int, in_y: int) -> Table:
        if (in_x, in_y) not in self._tables:
            low, high = (edge * 2**in_y for edge in self._domain.y_core)
            self._tables[in_x, in_y] = self._build(domain_of(self._problem, self._domain.x_max * 2**in_x, (low, high)))
        return self._tables[in_x, in_y]


def probes(problem: Problem, domain: Domain) -> tuple[Array, Array]:
    """States at which two grids are compared: the starts, and a spread over the domain."""
    ys = np.concatenate([span(problem.y0), [0.0], np.linspace(*domain.y_core, 9)[1:-1]])
    x, y = np.meshgrid(domain.x_max * np.array([1 / 6, 1 / 2, 1]), ys)
    return x.ravel(), y.ravel()
