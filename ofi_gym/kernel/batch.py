"""Step many lanes. Full steps of the standard problem are vectorised; all else goes lane by lane."""

import math
from typing import Any

import numpy as np

from ofi_gym.kernel import dynamics, lane, noise
from ofi_gym.kernel import layout as at
from ofi_gym.kernel.jit import BLOCK, helper, kernel, scratch

Array = np.ndarray


@helper
def _full_steps(
    rules: Any, state: Array, ids: Array, actions: Array, rewards: Array, skipped: Array, first: int
) -> None:
    """Advance the lanes of a block whose episode goes on after this step, and mark the rest as skipped."""
    size = len(actions)
    xs, ys, steps = state[at.X, first:], state[at.Y, first:], state[at.STEP, first:]
    last_steps, counters = state[at.LAST_STEP, first:], ids[at.COUNTER, first:]
    impacts, informations = state[at.IMPACT, first:], state[at.INFORMATION, first:]
    risks = state[at.RISK, first:]
    # Locals, because the compiler cannot know that the stores below leave the rules alone.
    dt, eta, kappa, c = rules.dt, rules.eta, rules.kappa, rules.c
    normalize, low, typical, high = rules.normalize != 0, rules.min_rate, rules.typical_rate, rules.max_rate
    weights = (rules.risk_weights[0], rules.risk_weights[1], rules.risk_weights[2])
    span = dynamics.ou_span(rules.beta, rules.sigma, dt)

    radial, angular, z = scratch(np.int32), scratch(np.int32), scratch(np.float32)
    rates, goes = scratch(np.float64), scratch(np.float64)

    # Short loops, because the processor overlaps their iterations and single precision gets twice the lanes.
    for i in range(size):
        radial[i], angular[i] = noise.halves(noise.next_counter(counters[i], 1))
    for i in range(size):
        z[i] = noise.box_muller(radial[i], angular[i])
    for i in range(size):
        rates[i] = dynamics.action_to_rate(np.float64(actions[i]), normalize, low, typical, high)
    for i in range(size):
        skip = dynamics.sells_out(xs[i], rates[i], dt) | (steps[i] + 1 >= last_steps[i])
        # A factor in place of branches: masked stores are slow on some processors.
        goes[i] = 0.0 if skip else 1.0
        steps[i] += goes[i]
    for i in range(size):
        skipped[i] = goes[i] == 0
        counters[i] = noise.next_counter(counters[i], goes[i] != 0)
    for i in range(size):
        y, go = ys[i], goes[i]
        y_next = dynamics.next_imbalance(span, y, eta * rates[i], span.sd * np.float64(z[i]))
        rewards[i] = information = kappa * dynamics.squared_imbalance(span, y, y_next)
        ys[i] = y_next * go + y * (1 - go)
        informations[i] += information * go
    for i in range(size):
        x, rate, go = xs[i], rates[i], goes[i]
        xs[i] = x_next = x - rate * dt * go
        impact, risk = rate * rate * dt, c * dynamics.mean_risk(weights, x, x_next, 1.0) * dt
        impacts[i] += impact * go
        risks[i] += risk * go
        rewards[i] = -(impact + rewards[i] + risk)


@helper
def _observe_block(rules: Any, state: Array, observations: Array, first: int, last: int) -> None:
    if rules.columns > 2:
        for i in range(first, last):
            lane.observe(rules, state, i, observations)
        return
    xs, ys, pairs = state[at.X, first:], state[at.Y, first:], observations[2 * first :]
    x_gain, x_high = rules.column_gain[0], rules.column_high[0]
    y_gain, y_high = rules.column_gain[1], rules.column_high[1]
    for i in range(last - first):
        x, y = lane.scaled(xs[i], 0.0, x_gain, 0.0, x_high), lane.scaled(ys[i], 0.0, y_gain, -y_high, y_high)
        pairs[np.uint64(2 * i)], pairs[np.uint64(2 * i + 1)] = x, y


@kernel
def step_lanes(
    packed: Array,
    state: Array,
    ids: Array,
    flow: Array,
    actions: Array,
    observations: Array,
    rewards: Array,
    flags: Array,
    summary: Array,
    final_observations: Array,
    begin: int,
    end: int,
) -> int:
    """Step lanes begin to end. Return how many episodes ended, or −1, with nothing changed, for a NaN.

    The rows of `flags` are terminated, truncated, and either. `summary` is written only where one is set.
    """
    rules = lane.unpack(packed)
    invalid = False
    for i in range(len(actions)):
        invalid |= actions[i] != actions[i]
    if invalid:
        return -1
    endings = 0
    for first in range(begin, end, BLOCK):
        last = min(first + BLOCK, end)
        pending = flags[2, first:last]
        if rules.plain:
            _full_steps(rules, state, ids, actions[first:last], rewards[first:last], pending, first)
        else:
            pending[:] = True
        queue, queued = scratch(np.int32), 0
        for offset in range(last - first):
            queue[queued] = offset
            queued += pending[offset]
        for place in range(queued):
            offset = queue[place]
            i = np.uint64(first + offset)
            if lane.has_ended(rules, state, i):
                lane.start(rules, state, ids, flow, i, math.nan, math.nan)
                rewards[i], pending[offset] = 0.0, False
                continue
            cost, status = lane.advance(rules, state, ids, flow, i, np.float64(actions[i]), summary)
            rewards[i], pending[offset] = -cost, status != at.RUNNING
            if status != at.RUNNING:
                endings += 1
                flags[status - 1, i] = True
                if rules.autoreset == at.SAME_STEP:
                    lane.observe(rules, state, i, final_observations)
                    lane.start(rules, state, ids, flow, i, math.nan, math.nan)
        _observe_block(rules, state, observations, first, last)
    return endings
