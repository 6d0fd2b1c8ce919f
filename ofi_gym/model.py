"""A problem in the form that the kernels take, and its step in expectation."""

import math
from typing import Any, NamedTuple

import numpy as np

from ofi_gym.checks import span
from ofi_gym.codec import Codec
from ofi_gym.kernel import expectation
from ofi_gym.kernel import layout as at
from ofi_gym.problem import INFORMATION_COSTS

Array = np.ndarray

# Three-point Gauss-Legendre on [0, 1]: users' λ(x) and φ(t) are averaged over a step with it.
_NODES = 0.5 + math.sqrt(0.15) * np.array([[-1.0], [0.0], [1.0]])
_WEIGHTS = np.array([[5.0], [8.0], [5.0]]) / 18
_BUILT_IN = np.full((3, 1), math.nan)


class ExpectedStep(NamedTuple):
    cost: Array
    x: Array
    mean_y: Array


class Model:
    """The step of a problem as a pure function. `rules` is what the kernels read."""

    def __init__(self, codec: Codec, **simulation: float) -> None:
        self.problem, self.codec = codec.problem, codec
        record = np.zeros(1, at.RULES)
        for name, value in (self._problem_rules() | self._codec_rules() | simulation).items():
            record[name] = value
        self.rules = record.view(np.float64)

    def _problem_rules(self) -> dict[str, Any]:
        problem = self.problem
        market = problem.market | {"eta": problem.leak_slope}
        ranges = problem.ranges if problem.is_random else [(value, value) for value in market.values()]
        variants = (problem.price_sigma, problem.ranges, problem.replay)
        return market | {
            "dt": problem.dt,
            "horizon": problem.horizon or math.inf,
            "impact_power": problem.impact_power,
            "risk_weights": problem.risk_weights,
            "information": INFORMATION_COSTS.index(problem.information),
            "bucketed": problem.psi is not None,
            "priced": problem.price_sigma is not None,
            "s0": problem.s0,
            "price_sigma": problem.price_sigma or 0.0,
            "rho": problem.rho,
            "x0": span(problem.x0),
            "y0": span(problem.y0),
            "market_ranges": ranges,
            "plain": all(variant is None for variant in variants)
            and not problem.has_functions
            and (problem.impact_power, problem.information) == (2, "running"),
        }

    def _codec_rules(self) -> dict[str, Any]:
        codec, scales = self.codec, self.codec.scales
        columns = {
            "column_row": [column.row for column in codec.columns],
            "column_offset": codec.offsets,
            "column_gain": codec.gains,
            "column_low": codec.low,
            "column_high": codec.high,
        }
        return {name: np.resize(values, at.MAX_COLUMNS) for name, values in columns.items()} | {
            "normalize": codec.normalize,
            "steps": scales.steps,
            "min_rate": scales.min_rate,
            "typical_rate": scales.typical_rate,
            "max_rate": scales.max_rate,
        }

    def sale(self, x: Array, steps: Array, rates: Array) -> Array:
        """Rows: the rate that is really sold at, the step's duration, and the inventory left."""
        out = np.empty((3, len(x)))
        expectation.sales(self.rules, x, steps, rates, out)
        return out

    def given(self, x: Array, steps: Array, rates: Array) -> Array:
        """Rows: impact, leakage and risk by the problem's own functions, and NaN where it has none."""
        problem = self.problem
        rate, duration, x_next = self.sale(x, steps, rates)
        given = np.full((3, len(x)), math.nan)
        if problem.impact is not None:
            given[0] = problem.impact_at(rate)
        if problem.leakage_schedule is not None:
            times = steps * problem.dt + duration * _NODES
            given[1] = (_WEIGHTS * problem.leak_at(times, times)).sum(axis=0)
        elif problem.has_own_leak:
            given[1] = problem.leak_at(rate)
        if callable(problem.risk):
            sold = 0 * _NODES if problem.psi is not None else (x - x_next) * _NODES
            given[2] = (_WEIGHTS * problem.risk_at(x - sold)).sum(axis=0)
        return given

    def expected_step(self, x: Array, y: Array, steps: Array, rates: Array) -> ExpectedStep:
        """The mean outcome of selling at `rates` after `steps` steps. All are flat arrays of one length."""
        given = self.given(x, steps, rates) if self.problem.has_functions else _BUILT_IN
        out = np.empty((3, len(x)))
        expectation.expected_steps(self.rules, x, y, steps, rates, given, out)
        return ExpectedStep(*out)
