"""Step many lanes. Full steps of the standard problem are vectorised; all else goes lane by lane."""

import math
from typing import Any

import numpy as np

from ofi_gym.kernel import dynamics, lane, noise
from ofi_gym.kernel import layout as at
from ofi_gym.kernel.jit import helper, kernel

Array = np.ndarray

# Lanes per pass, so that all passes over a block find it in the first-level cache.
_BLOCK = 256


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

    for i in range(size):
        rewards[i] = span.sd * noise.normal(noise.next_counter(counters[i], 1))  # the shock, for now
    for i in range(size):
        x, y, step = xs[i], ys[i], steps[i]
        rate = dynamics.action_to_rate(np.float64(actions[i]), normalize, low, typical, high)
        skip = dynamics.sells_out(x, rate, dt) | (step + 1 >= last_steps[i])
        x_next = x - rate * dt
        y_next = dynamics.next_imbalance(span, y, eta * rate, rewards[i])
        impact = rate * rate * dt
        information = kappa * dynamics.squared_imbalance(span, y, y_next)
        risk = c * dynamics.mean_risk(weights, x, x_next, 1.0) * dt
        # Arithmetic in place of branches: masked stores are slow on some processors.
        go = 0.0 if skip else 1.0
        xs[i] = x_next * go + x * (1 - go)
        ys[i] = y_next * go + y * (1 - go)
        steps[i] = step + go
        impacts[i] += impact * go
        informations[i] += information * go
        risks[i] += risk * go
        rewards[i] = -(impact + information + risk)
        skipped[i] = skip
    for i in range(size):
        counters[i] = noise.next_counter(counters[i], not skipped[i])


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
        pairs[2 * i] = lane.scaled(xs[i], 0.0, x_gain, 0.0, x_high)
        pairs[2 * i + 1] = lane.scaled(ys[i], 0.0, y_gain, -y_high, y_high)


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
    for first in range(begin, end, _BLOCK):
        last = min(first + _BLOCK, end)
        pending = flags[2, first:last]
        if rules.plain:
            _full_steps(rules, state, ids, actions[first:last], rewards[first:last], pending, first)
        else:
            pending[:] = True
        for offset in range(last - first):
            if not pending[offset]:
                continue
            i = first + offset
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
