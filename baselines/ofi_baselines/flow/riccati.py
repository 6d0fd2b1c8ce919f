"""The linear-quadratic solutions on a fixed horizon (the paper's sections 3.2 and 5.3)."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from ofi_baselines.core.protocol import NoSolution
from ofi_baselines.flow.strategy import Strategy, sell_out_time
from ofi_baselines.numerics import interpolation

Array = np.ndarray

# Each coefficient is a power of T times a function that is smooth at T = 0. That function is integrated
# in log T from its limit, which removes the singular start.
_POWERS = np.array([-1, 1, 1, 1, 3, 2, 3, 4])
_NODES_PER_E_FOLD = 100


class Coefficients(NamedTuple):
    """u = Ax² + By² + Cxy + S(Dx + Ey) + F + GS² + HS. Without a price, S = 1."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    F: Array
    G: Array
    H: Array


class Riccati(Strategy):
    """The optimum on a fixed horizon when buying is allowed, for constant, linear, quadratic or price risk."""

    def __init__(self, problem: Any) -> None:
        super().__init__(problem)
        problem = self.problem
        if problem.has_functions or problem.impact_power != 2 or problem.information != "running":
            raise NoSolution(
                "It needs a linear-quadratic problem: impact α², leakage ηα, the running cost κY² and a "
                "built-in risk. Use hjb, dp or a myopic curve."
            )
        self._constant, self._linear, self._quadratic = (problem.c * each for each in problem.risk_weights)
        # Without a price, S stands still.
        self._price_sigma, self._rho = (problem.parameters.get(name, 0.0) for name in ("price_sigma", "rho"))
        self._first = math.log(1e-9 * min(self.scales.horizon, 1.0))
        self._solve(problem.horizon or 250 * self.scales.horizon)

    def _gains(self, horizon: Any, best: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        """The strategy's rate is gains·(x, y, S). `best` is the gain that minimises the Hamiltonian."""
        return best

    def _best_gains(self, k: Any) -> tuple[Any, Any, Any]:
        eta = self.problem.leak_slope
        return k[0] + eta * k[2] / 2, k[2] / 2 + eta * k[1], (k[3] + eta * k[4]) / 2

    def _slopes(self, log_horizon: float, smooth: Array) -> Array:
        problem, horizon = self.problem, math.exp(log_horizon)
        scale = horizon**_POWERS
        _, B, C, _, E, _, G, _ = coefficients = smooth * scale
        best = np.array(self._best_gains(coefficients))
        miss = np.array(self._gains(horizon, tuple(best))) - best
        form = np.outer(miss, miss) - np.outer(best, best)
        slopes = [
            self._quadratic + form[0, 0],
            problem.kappa - 2 * problem.beta * B + form[1, 1],
            -problem.beta * C + 2 * form[0, 1],
            self._linear + 2 * form[0, 2],
            -problem.beta * E + 2 * form[1, 2],
            problem.sigma**2 * B,
            self._price_sigma**2 * G + form[2, 2],
            self._rho * problem.sigma * self._price_sigma * E,
        ]
        return horizon * np.array(slopes) / scale - _POWERS * smooth

    def _solve(self, longest: float) -> None:
        problem, linear = self.problem, self._linear
        kappa, push = problem.kappa, problem.leak_slope * problem.kappa
        covariance = self._rho * problem.sigma * self._price_sigma
        limits = [1, kappa, -push, linear / 2, -push * linear / 12, problem.sigma**2 * kappa / 2]
        limits += [-(linear**2) / 48, -covariance * push * linear / 48]
        count = math.ceil((math.log(longest) - self._first) * _NODES_PER_E_FOLD) + 4
        logs = self._first + np.arange(count) / _NODES_PER_E_FOLD
        tolerance = 1e-15 * np.abs(limits) * np.minimum(longest ** -_POWERS.clip(0).astype(float), 1) + 1e-100
        with np.errstate(over="ignore", invalid="ignore"):
            solution = solve_ivp(self._slopes, logs[[0, -1]], limits, "LSODA", logs, rtol=1e-10, atol=tolerance)
        if not (solution.success and np.isfinite(solution.y).all()):
            raise NoSolution(f"The Riccati system could not be integrated up to T = {longest:g}.")
        horizons = np.exp(logs)
        gains = self._gains(horizons, self._best_gains(solution.y * horizons ** _POWERS[:, None]))
        self._smooth = np.ascontiguousarray(solution.y.T)
        self._gain_table = np.column_stack([gains[0] * horizons, gains[1] / horizons, gains[2] / horizons])
        self._longest = longest

    def _look_up(self, table: str, horizon: Array) -> Array:
        if not (horizon.min() > 0 and np.isfinite(horizon.max())):
            raise ValueError("The horizon must be positive and finite.")
        if horizon.max() > self._longest:
            self._solve(2 * float(horizon.max()))
        values = getattr(self, table)
        out = np.empty((values.shape[1], horizon.size))
        interpolation.cubic(values, (np.log(horizon).ravel() - self._first) * _NODES_PER_E_FOLD, out)
        return out.reshape(-1, *horizon.shape)

    def coefficients(self, horizon: Any) -> Coefficients:
        """The coefficients of the value as a quadratic in the state, with `horizon` left."""
        horizon = np.asarray(horizon, dtype=float)
        smooth = self._look_up("_smooth", horizon)
        values = Coefficients(*(each * horizon**power for each, power in zip(smooth, _POWERS, strict=True)))
        return values._replace(F=values.F + self._constant * horizon)

    def value(self, horizon: Any, x: Any, y: Any, price: Any = None) -> Array:
        """The expected cost of selling x over `horizon` from the imbalance y."""
        k, s = self.coefficients(horizon), self.problem.s0 if price is None else price
        without_y = x * (k.A * x + k.D * s) + k.F + s * (k.G * s + k.H)
        return without_y + y * (k.B * y + (k.C * x + k.E * s))

    def rate(self, horizon: Any, x: Any, y: Any, price: Any = None) -> Array:
        """The selling rate now, with x to sell and `horizon` left. It is negative where the strategy would buy."""
        horizon = np.asarray(horizon, dtype=float)
        on_x, on_y, on_price = self._look_up("_gain_table", horizon)
        return on_x * x / horizon + horizon * (on_y * y + on_price * (self.problem.s0 if price is None else price))

    def longest_horizon(self, x: Array) -> Array | float:
        # Beyond it the unconstrained solution earns a negative risk by going short, without bound.
        return sell_out_time(x, self._linear * self.problem.s0)


class GatheralSchied(Riccati):
    """The rate x/T + cST/4, which reacts to the price and ignores the flow. It is optimal at κ = 0."""

    def __init__(self, problem: Any) -> None:
        super().__init__(problem)
        if self.problem.risk != "linear":
            raise NoSolution("It is made for the risk c·x·S. Use OFIPriceRisk-v0, or risk='linear'.")

    def _gains(self, horizon: Any, best: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        return 1 / horizon, 0 * horizon, self._linear * horizon / 4
