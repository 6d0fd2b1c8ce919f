"""A fitted market beside the days that it was fitted on and the held-out days: how each behaves, and what it costs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import ofi_baselines
from ofi_baselines.core.policy import View
from ofi_baselines.fitted.dp import FittedDp, always
from ofi_baselines.fitted.fitting import STARTS, Fit
from ofi_baselines.fitted.sampling import Sampler, Steps, joined, small_orders
from ofi_bench.common.bootstrap import block_interval
from ofi_gym import Codec
from ofi_gym.problems.fitted.chain import FILLED
from ofi_gym.problems.fitted.grid import Grid
from ofi_gym.problems.fitted.problem import Fitted, State
from ofi_gym.problems.queue.rules import REST, WAIT
from ofi_gym.problems.quotes.deciding import spaces_for
from ofi_gym.problems.quotes.generating import spacing
from ofi_gym.problems.quotes.problem import QuotesProblem
from ofi_gym.problems.quotes.replay import replay

Array = np.ndarray
Run = Iterator[tuple[Steps, View]]

FITTED, TRAINING, HELD_OUT = MARKETS = ("fitted market", "training days", "held-out days")
PASSIVE, OPTIMUM = "passive", "fitted-dp"
_THRESHOLD = 0.7  # of `imbalance`
_SIMULATED = 20_000  # orders
_BLOCK = 30  # orders' lengths that are resampled together


class Behaviour(NamedTuple):
    """`figures` are by name. The others are shares: of steps by bin, and of resting orders filled by each step."""

    figures: dict[str, float]
    spreads: Array
    queues: Array
    filled_by: Array


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """`behaviour` is by market, and `costs` by policy and then by market, in bp.

    `saving_interval` is the 95% interval of what the optimum saves over resting on the held-out days.
    """

    problem: Fitted
    behaviour: dict[str, Behaviour]
    costs: dict[str, dict[str, float]]
    saving_interval: tuple[float, float]

    def saving(self, policy: str, market: str) -> float:
        """Over always resting, in bp."""
        return self.costs[PASSIVE][market] - self.costs[policy][market]


def diagnose(fit: Fit, held_out: QuotesProblem) -> Diagnostics:
    """`held_out` is the problem that was given to `fit`."""
    fitted, grid = fit.problem, fit.problem.tables.grid
    every = spacing([each.quotes for each in held_out.selection.datasets], held_out, 2 * STARTS)
    real = {TRAINING: fit.earlier, HELD_OUT: small_orders(held_out, fitted.steps, order_every=every / 1e6)}
    behaviour = {FITTED: _behaviour(_simulated(fitted, WAIT), _simulated(fitted, REST), grid, fitted.steps)}
    for name, problem in real.items():
        follow = Sampler(problem, fitted.steps).follow
        behaviour[name] = _behaviour(follow(always(WAIT), grid), follow(always(REST), grid), grid, fitted.steps)

    spaces = spaces_for(held_out)
    policies: dict[str, Any] = {name: ofi_baselines.make(name, spaces) for name in ("market", PASSIVE)}
    policies[f"imbalance:threshold={_THRESHOLD}"] = ofi_baselines.make("imbalance", spaces, threshold=_THRESHOLD)
    costs = {name: {FITTED: FittedDp(fitted, policy.choose).expected_cost} for name, policy in policies.items()}
    policies[OPTIMUM] = optimum = ofi_baselines.make("dp", Codec(fitted, normalize=False))
    costs[OPTIMUM] = {FITTED: optimum.solver.expected_cost}
    shortfalls = {}
    for name, policy in policies.items():
        for market, problem in real.items():
            shortfalls[name, market] = replay(problem, policy, traced=()).shortfall
            costs[name][market] = float(shortfalls[name, market].mean())

    savings = shortfalls[PASSIVE, HELD_OUT] - shortfalls[OPTIMUM, HELD_OUT]
    starts = np.concatenate([each.orders.start for each in real[HELD_OUT].selection.datasets]).astype(np.int64)
    interval, _ = block_interval(savings, starts, _BLOCK * fitted.steps * held_out.step_us)
    return Diagnostics(fitted, behaviour, costs, interval)


def _simulated(problem: Fitted, action: int) -> Run:
    """As `Sampler.follow`, for orders that always wait or always rest in the fitted market."""
    chain, generator, orders = problem.tables, np.random.default_rng(0), np.arange(_SIMULATED)
    cell, place = chain.first_cells(generator.random(len(orders))), np.full(len(orders), chain.grid.back)
    for _ in range(problem.steps):
        state = problem.number_of(State(1, cell, place, 0, 0))
        drawn = chain.draw(state, generator.random(len(orders)))
        view = problem.view(State(1, drawn.next_cell, place, 0, 0))
        yield Steps(orders, orders, state, *drawn, chain.take_costs[state]), view
        cell = drawn.next_cell
        if action == REST:
            orders, cell, place = (each[drawn.next_place != FILLED] for each in (orders, cell, drawn.next_place))


def _behaviour(waiting: Run, resting: Run, grid: Grid, steps: int) -> Behaviour:
    parts, spreads = zip(*((part, view["spread"].mean()) for part, view in waiting), strict=True)
    waited, rested = joined(list(parts)), [part for part, _ in resting]
    own, _, spread, _ = np.unravel_index(waited.next_cell, grid.shape)
    fills = np.zeros(steps)
    fills[: len(rested)] = [np.count_nonzero(part.next_place == FILLED) for part in rested]
    moves_after = np.concatenate([(part.move - part.fill)[part.next_place == FILLED] for part in rested])
    count = fills.sum() or np.nan
    figures = {
        "Mean spread, ticks": np.mean(spreads),
        "Cost of taking, bp": waited.take.mean(),
        f"Own queue under {grid.a[2]:g} of the usual, % of the time": 100 * np.mean(own <= 2),
        "Volatility of the mid over a step, bp": waited.move.std(),
        "Volatility of the mid over an order, bp": np.bincount(waited.order, waited.move).std(),
        "Resting orders that are filled, %": 100 * fills.sum() / len(rested[0].order),
        "Mean time to a fill, steps": fills @ np.arange(1, steps + 1) / count,
        "Move of the mid in our favour, from the fill's price to its step's end, bp": moves_after.sum() / count,
    }
    return Behaviour(
        {name: float(value) for name, value in figures.items()},
        np.bincount(spread, minlength=grid.shape[2]) / len(spread),
        np.bincount(own, minlength=grid.shape[0]) / len(own),
        fills.cumsum() / len(rested[0].order),
    )
