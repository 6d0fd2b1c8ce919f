"""The optimum of an environment as it is: at its own dt, within its own action space."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ofi_baselines.core.protocol import Axis, NoSolution, NotConverged, Verdict
from ofi_baselines.flow.bellman import Bellman
from ofi_baselines.flow.domain import Widening
from ofi_baselines.flow.strategy import problem_of, require_finite_horizon
from ofi_baselines.numerics.grid import Domain, Grid
from ofi_gym import Codec, Decisions, checks
from ofi_gym.flow.expectation import Model

Array = np.ndarray

MAX_CELLS = 100_000_000
MAX_RESOLUTION = 1024
_MAX_POLICY_ROUNDS = 200
_MAP_ROWS, _MAP_COLUMNS = 15, 21
TOLERANCE = 1e-7
# Beyond this relative error at the start, the grid is doubled.
ACCEPTED_ERROR = 5e-4


class Dp:
    """The optimum of an environment of the paper's model, by dynamic programming on a grid.

    The methods take the inventory x, the imbalance y and, where there is a deadline, the number of steps taken.
    `resolution` is the number of grid rows. `error` is the change of the starting value from a grid half as fine.
    With volume buckets, `history[t]` is the paper's v⁽ᵗ⁾ at the start, for the auxiliary horizon t.
    """

    # The folder of a problem with a step or a state of its own adds the subclass that solves it.
    special: ClassVar[dict[type, type["Dp"]]] = {}
    model_type: ClassVar[type[Model]] = Model

    def __new__(cls, problem: Any = None, resolution: int = 80) -> "Dp":
        posed = None if problem is None else problem_of(problem)
        return super().__new__(next((dp for kind, dp in cls.special.items() if isinstance(posed, kind)), cls))

    def __init__(self, problem: Any, resolution: int = 80) -> None:
        self.problem = problem = problem_of(problem)
        self.resolution = checks.integer("resolution", resolution, 16, MAX_RESOLUTION)
        if problem.horizon is None:
            if problem.leakage_schedule is not None:
                raise NoSolution("With no deadline it needs a stationary problem, not a leakage_schedule.")
            require_finite_horizon(problem)
        self._model = self.model_type(Codec(problem, normalize=False))
        self._start = (np.full(3, checks.span(problem.x0)[1]), np.linspace(*checks.span(problem.y0), 3), np.zeros(3))
        self.history: list[float] = []
        self.error = np.inf
        self._tables = Widening(problem, self._refine)

    def value(self, x: Any, y: Any, step: Any = 0) -> Array:
        """V: the least expected cost from this state on."""
        return self._tables.apply(Bellman.value, x, y, step)

    def rate(self, x: Any, y: Any, step: Any = 0) -> Array:
        """The optimal selling rate in this state."""
        return self._tables.apply(Bellman.policy, x, y, step)

    def action_value(self, x: Any, y: Any, rate: Any, step: Any = 0) -> Array:
        """Q: the expected cost of selling at `rate` for a step, and optimally afterwards."""
        return self._tables.apply(Bellman.action_value, x, y, step, rate)

    def advantage(self, x: Any, y: Any, rate: Any, step: Any = 0, best_rate: Any = None) -> Array:
        """Q − V: what selling at `rate` for one step adds to the expected cost. It is never negative."""
        best_rate = self.rate(x, y, step) if best_rate is None else best_rate
        return self._tables.apply(Bellman.advantage, x, y, step, rate, best_rate)

    def _refine(self, domain: Domain) -> Bellman:
        if np.isfinite(self.error):  # a wider domain, for stray states
            return self._solve(domain, self.resolution)[0]
        self._check_size(self.resolution)
        before = self._solve(domain, self.resolution // 2)[0].value(*self._start)
        for rows in (self.resolution, 2 * self.resolution, 4 * self.resolution):
            bellman, self.history = self._solve(domain, rows)
            now = bellman.value(*self._start)
            error = float(np.abs(now - before).max())
            if error <= ACCEPTED_ERROR * now.min():
                self.error, self.resolution = error, rows
                return bellman
            before = now
        raise NotConverged(f"The dynamic programme did not converge: its last two grids differ by {error:.1e}.")

    def _check_size(self, rows: int) -> int:
        layers = self._model.codec.scales.steps if self.problem.horizon else 1
        if layers * 2 * rows**2 > MAX_CELLS:
            raise NoSolution(
                f"A grid of {layers:,} steps × {rows} × {2 * rows} is over the limit of {MAX_CELLS:,} cells. "
                "Raise dt or lower the resolution."
            )
        return layers

    def _solve(self, domain: Domain, rows: int) -> tuple[Bellman, list[float]]:
        bellman = Bellman(self._model, Grid(domain, rows, 2 * rows), self._check_size(rows))
        return bellman, self._fill(bellman)

    def _fill(self, bellman: Bellman) -> list[float]:
        """Work out the tables, and return the `history`."""
        (_march_in_inventory if self.problem.horizon is None else _go_back_in_time)(bellman)
        return []

    def start_value(self, first: Decisions) -> Any:
        same = not (np.ptp(first.x) or np.ptp(first.y))
        return self.value(first.x[0], first.y[0]) if same else self.value(first.x, first.y)

    def judge(self, episodes: int) -> Callable[[Decisions], Verdict]:
        return self._verdict

    def _verdict(self, decisions: Decisions) -> Verdict:
        _, step, x, y, rate = decisions
        best = self.rate(x, y, step)
        return Verdict(self.advantage(x, y, rate, step, best), rate >= best, x, y)

    def axes(self, codec: Codec) -> tuple[Axis, Axis]:
        reach = 3 * codec.scales.imbalance
        inventories = np.linspace(0, checks.span(self.problem.x0)[1], _MAP_ROWS + 1)
        return Axis("inventory x", inventories), Axis("imbalance y", np.linspace(-reach, reach, _MAP_COLUMNS + 1))


def _go_back_in_time(bellman: Bellman) -> None:
    for layer in reversed(range(len(bellman.future))):
        values = bellman.back_up(layer)
        if layer:
            bellman.future[layer - 1] = bellman.smoothed(values)


def _march_in_inventory(bellman: Bellman) -> None:
    """Inventory only falls, so each row depends on lower rows and on itself: policy iteration, row by row."""
    grid, future = bellman.grid, bellman.future[0]
    steps = np.zeros(len(grid.y))
    rates = np.full(len(grid.y), bellman.model.codec.scales.typical_rate)
    identity = sparse.eye_array(len(grid.y))
    for row, inventory in enumerate(grid.x):
        x = np.full(len(grid.y), inventory)
        marker = np.zeros(grid.shape)
        marker[row] = 1
        for _ in range(_MAX_POLICY_ROUNDS):
            future[row] = 0
            values = bellman.action_value(x, grid.y, steps, rates, row)
            _, x_next, mean = bellman.model.expected_step(x, grid.y, steps, rates)
            own_share = (x_next > 0) * grid.cubic(marker, x_next, mean, last_row=row)
            if own_share.any():
                coupling = grid.across(mean[:, None], own_share[:, None]) @ bellman.noise
                values = spsolve((identity - coupling).tocsc(), values, permc_spec="NATURAL")
            future[row] = bellman.noise @ values
            found, improved = bellman.best(x, grid.y, steps, row)
            rates = np.where(improved <= values, found, rates)  # a search that misses must not undo progress
            if (values - improved <= TOLERANCE * np.abs(values)).all():
                break
        else:
            raise NotConverged(f"The dynamic programme's policy iteration did not settle at x = {inventory:g}.")
        bellman.rates[0, row] = rates


@functools.lru_cache(maxsize=32)
def _cached(problem: Any) -> Dp:
    return Dp(problem)


def optimum_of(problem: Any, **options: Any) -> Dp:
    """The `Dp` of a problem. The default one is kept for the next caller, unless users' functions could change."""
    own_functions = any(callable(value) for value in vars(problem).values())
    too_large = problem.horizon is not None and problem.horizon / problem.dt > 100
    return Dp(problem, **options) if options or own_functions or too_large else _cached(problem)
