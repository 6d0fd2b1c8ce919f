"""For a user's own problem: the optimum and the baselines that follow from the `value` which it states."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofi_baselines.core.policy import Baseline, View
from ofi_baselines.core.protocol import Axis, Catalog, NoSolution, Recipe, Verdict
from ofi_baselines.numerics.search import golden_section
from ofi_gym import Codec, Decisions
from ofi_gym.engine.compiling import records

Array = np.ndarray

_SCAN = np.linspace(-1, 1, 17)
_MOST_SWEEPS, _MOST_CELLS = 30, 20


class StatedOptimum:
    """Q comes from the problem's own `step`, followed by its `value`."""

    error = 0.0

    def __init__(self, problem: Any) -> None:
        if problem.value is None:
            raise NoSolution(f"{type(problem).__name__} has no value method, so its optimum is not known.")
        self.problem, self._codec = problem, Codec(problem, normalize=False)
        self._constants = problem.constants(self._codec)

    def action_value(self, state: Any, rate: Array, shocks: Array) -> Array:
        """The mean over `shocks` and their opposites, which removes all noise that is odd in them."""
        total = np.zeros(len(rate))
        for each in (shocks, -shocks):
            copy = records.rebuilt(state, map(np.copy, records.leaves(state)))
            step = type(self.problem).step(self._constants, copy, rate.copy(), each)
            with np.errstate(all="ignore"):  # after the end, a value may well divide by zero
                total += sum(records.leaves(step.cost)) + np.where(step.done, 0.0, self.problem.value(step.state))
        return total / 2

    def best_rate(self, state: Any) -> Array:
        rates = np.array(self._codec.rate(self._codec.middle_actions(len(state[0]))))
        if self.problem.best_rate is not None:
            rates[:] = self.problem.best_rate(state)
            return rates
        columns = rates.reshape(len(rates), -1)
        for _ in range(_MOST_SWEEPS if columns.shape[1] > 1 else 1):
            before = columns.copy()
            for k in range(columns.shape[1]):
                self._improve(state, rates, k)
            if (np.abs(columns - before) <= 1e-5 * np.ptp(self._codec.rate_bounds, axis=1)).all():
                break
        return rates

    def _improve(self, state: Any, rates: Array, k: int) -> None:
        """Search over entry k of the rates. The mean over the shocks is exact for a value that is cubic in them."""
        column, count = rates.reshape(len(rates), -1)[:, k], self.problem.n_shocks
        nodes = np.sqrt(count) * np.eye(count or 1)[:, :count, None] * np.ones(len(rates))

        def value(trial: Array) -> Array:
            column[:] = trial
            return np.sum([self.action_value(state, rates, node) for node in nodes], axis=0)

        trials = self._codec.rates if self._codec.rates is not None else self._codec.bent_rate(_SCAN[:, None])[:, k]
        index = np.argmin([value(trial) for trial in trials], axis=0)
        low, high = trials[np.maximum(index - 1, 0)], trials[np.minimum(index + 1, len(trials) - 1)]
        found = trials[index] if self._codec.rates is not None else golden_section(value, low, high, 26)
        column[:] = np.where(value(found) < value(trials[index]), found, trials[index])

    def start_value(self, first: Decisions) -> Any:
        return self.problem.value(first.state)

    def judge(self, episodes: int) -> Callable[[Decisions], Verdict]:
        generator = np.random.default_rng(0)

        def verdict(decisions: Decisions) -> Verdict:
            """Drawn shocks make Q − V unbiased for any problem. The best rate on the same shocks makes it steadier."""
            state, rate = decisions.state, decisions.rate
            shocks = generator.standard_normal((self.problem.n_shocks, len(rate)))
            chosen = self.action_value(state, rate, shocks)
            if self.problem.best_rate is None:
                least = self.problem.value(state)
            else:
                least = self.action_value(state, self.best_rate(state), shocks)
            too_fast = self.action_value(state, rate * (1 - 1e-4), shocks) < chosen
            shown = type(self.problem).observe(self._constants, state)[0]
            return Verdict(chosen - least, too_fast, np.reshape(shown, (len(rate), -1))[:, 0], decisions.step)

        return verdict

    def axes(self, codec: Codec) -> tuple[Axis, Axis]:
        name, steps = codec.names[0], codec.scales.steps
        _, offset, scale, low, high = (np.ravel(each)[0] for each in codec.columns[0][:5])
        values = np.linspace(max(offset - 2 * scale, low), min(offset + 2 * scale, high), _MOST_CELLS + 1)
        return Axis(name, values), Axis("step", np.linspace(-0.5, steps - 0.5, min(steps, _MOST_CELLS) + 1))


class Optimal(Baseline):
    def __init__(self, name: str, codec: Codec) -> None:
        super().__init__(name, codec)
        self.solver, problem = StatedOptimum(codec.problem), codec.problem
        self._state_type = problem.state_type or type(problem.start(np.zeros(1, np.uint64)))
        hidden = [field for field in self._state_type._fields if field not in [each.name for each in codec.columns]]
        if hidden:
            raise NoSolution(f"It needs the whole state, and the observation has no column named {hidden[0]}.")

    def rates(self, view: View, memory: Array, starting: Array) -> Array:
        return self.solver.best_rate(self._state_type(*(view[field] for field in self._state_type._fields)))


class Steady(Baseline):
    def rates(self, view: View, memory: Array, starting: Array) -> Array:
        problem, actions = self.codec.problem, np.zeros((len(starting), *np.shape(self.codec.typical_rate)))
        return problem.to_rate(tuple(view.values()), actions) if problem.to_rate else actions + self.codec.typical_rate


CATALOG = Catalog({"vwap": Recipe("The typical rate", Steady), "dp": Recipe("The optimum", Optimal)}, StatedOptimum)
