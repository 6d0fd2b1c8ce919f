"""The optimum with no deadline, in continuous time (the paper's section 2.2)."""

from typing import Any, NamedTuple

import numpy as np

from ofi_baselines.core.protocol import NoSolution, NotConverged
from ofi_baselines.execution import hjb_march
from ofi_baselines.flow.domain import Widening, probes
from ofi_baselines.flow.strategy import problem_of, require_finite_horizon
from ofi_baselines.numerics.grid import Domain, Grid
from ofi_gym import checks

Array = np.ndarray

_FIRST_ROWS, _MAX_ROWS = 64, 4096
_MENU_SIZE = 8193


class _Tables(NamedTuple):
    grid: Grid
    values: Array
    rates: Array
    error: float


class Hjb:
    """The optimum in continuous time with no deadline, from the Hamilton–Jacobi–Bellman equation.

    v(x, y) and the optimal rate α* ≥ 0, for any stationary impact, risk and leakage.

    The grid is refined until the estimated relative error of v, `error`, is below `tolerance`.
    """

    def __init__(self, problem: Any, tolerance: float = 1e-4) -> None:
        self.problem = problem = problem_of(problem)
        self.tolerance = checks.number("tolerance", tolerance, 1e-7, 0.1)
        if problem.horizon is not None:
            raise NoSolution("It solves the problem with no deadline. With one, use dp or riccati.")
        if problem.bucketed:
            raise NoSolution("It solves the problem in continuous time. With volume buckets, use dp.")
        if problem.leakage_schedule is not None:
            raise NoSolution("It needs a stationary problem, and leakage_schedule depends on time.")
        require_finite_horizon(problem)
        self._scales = problem.scales()
        self._tables = Widening(problem, self._refine)
        self.error = self._tables.base.error

    def value(self, x: Any, y: Any) -> Array:
        """The least expected cost from (x, y)."""
        return self._tables.apply(lambda table, x, y: table.grid.cubic(table.values, x, y), x, y)

    def rate(self, x: Any, y: Any) -> Array:
        """The optimal selling rate at (x, y)."""
        return self._tables.apply(lambda table, x, y: table.grid.linear(table.rates, x, y), x, y)

    def _refine(self, domain: Domain) -> _Tables:
        points = probes(self.problem, domain)
        rows, before, error = _FIRST_ROWS, None, np.inf
        while rows <= _MAX_ROWS:
            grid = Grid(domain, rows, 2 * rows)
            solved = self._march(grid)
            now = None if solved is None else grid.cubic(solved[0], *points)
            if solved is not None and now is not None and before is not None:
                # The scheme is of second order, so the error is a third of the change; half leaves a margin.
                error = float(np.max(np.abs(now - before) / np.abs(now))) / 2
                if error <= self.tolerance:
                    return _Tables(grid, *solved, error)
            rows, before = 2 * rows, now
        raise NotConverged(
            f"The HJB solver did not converge: its error estimate is {error:.1e} at the limit of {_MAX_ROWS} "
            f"rows, and the tolerance is {self.tolerance:g}."
        )

    def _march(self, grid: Grid) -> tuple[Array, Array] | None:
        problem, typical = self.problem, self._scales.typical_rate
        costs = np.zeros((2, len(grid.y)))
        power = 1 if problem.information == "terminal-abs" else 2
        costs[int(problem.information != "running")] = problem.kappa * np.abs(grid.y) ** power
        menu = np.zeros((3, 0))
        if problem.impact is not None or callable(problem.leakage):
            menu = self._ingredients(2 * self._scales.max_rate * np.linspace(1e-6, 1, _MENU_SIZE) ** 2)
        work = np.zeros((hjb_march.WORK_ROWS, len(grid.y)))
        work[:3] = self._ingredients(np.array([typical]))
        values, rates = np.empty(grid.shape), np.empty(grid.shape)
        model = (problem.beta, problem.sigma**2 / 2, problem.leak_slope, problem.impact_power, typical)
        risks = np.array(problem.risk_at(grid.x))
        converged = hjb_march.march(model, grid.x, grid.y, _stencils(grid.y), costs, risks, menu, work, values, rates)
        return (values, rates) if converged and np.isfinite(rates).all() else None

    def _ingredients(self, rates: Array) -> Array:
        return np.array([rates, self.problem.impact_at(rates), self.problem.leak_at(rates)])


def _stencils(y: Array) -> Array:
    """Weights of nodes j − 2 to j + 2 for each kind of difference. Drift out of the grid is dropped."""
    stencils = np.zeros((4, 5, len(y)))
    below, above = np.diff(y)[:-1], np.diff(y)[1:]
    # The parabola through three neighbours has this second derivative, and this slope at the middle one.
    second = 2 * np.array([1 / (below * (below + above)), -1 / (below * above), 1 / (above * (below + above))])
    central = np.array([-1 / below, 1 / below, 0 * below]) + second * below / 2
    stencils[hjb_march.SECOND, 1:4, 1:-1] = second
    stencils[hjb_march.CENTRAL, 1:4, 1:-1] = central
    stencils[hjb_march.BACKWARD, 0:3, 2:] = central + second * above
    stencils[hjb_march.FORWARD, 2:5, :-2] = central - second * below
    stencils[hjb_march.BACKWARD, 1:3, 1] = np.array([-1, 1]) / below[0]
    stencils[hjb_march.FORWARD, 2:4, -2] = np.array([-1, 1]) / above[-1]
    return stencils
