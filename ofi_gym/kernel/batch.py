"""Step many lanes. Full steps of the standard problem are vectorised; all else goes lane by lane.

The passes over a block are short loops on purpose: the processor overlaps their iterations, and those in
single precision get twice the vector lanes. Rules are copied to locals, because the compiler cannot know
that the stores leave them alone.
"""

import math
from typing import Any

import numpy as np

from ofi_gym.kernel import dynamics, lane, noise
from ofi_gym.kernel import layout as at
from ofi_gym.kernel.jit import helper, inline, kernel
from ofi_gym.kernel.primitives import BLOCK, fetch_add, peek, scratch, trailing_zeros

Array = np.ndarray

# Threads claim this many lanes at a time, and keep count in a shared array of tickets.
_CHUNK = 4 * BLOCK
DONE, ENDINGS, SHARES = range(3)
_SPINS, _LINGER = 100_000, 4000


@helper
def _draw_and_decode(rules: Any, counters: Array, actions: Array, z: Any, rates: Any) -> None:
    normalize, low, typical, high = rules.normalize != 0, rules.min_rate, rules.typical_rate, rules.max_rate
    radial, angular = scratch(np.int32), scratch(np.int32)
    for i in range(len(actions)):
        radial[i], angular[i] = noise.halves(noise.next_counter(counters[i], 1))
    for i in range(len(actions)):
        z[i] = noise.radius(radial[i])
    for i in range(len(actions)):
        z[i] *= noise.sine(angular[i])
    for i in range(len(actions)):
        rates[i] = dynamics.action_to_rate(np.float64(actions[i]), normalize, low, typical, high)


@helper
def _full_steps(
    rules: Any, state: Array, ids: Array, first: int, z: Any, rates: Any, goes: Any, rewards: Array
) -> None:
    """Advance the lanes whose episode goes on after this step. `goes` is 1 for them, and 0 for the rest."""
    xs, ys, steps = state[at.X, first:], state[at.Y, first:], state[at.STEP, first:]
    last_steps, counters = state[at.LAST_STEP, first:], ids[at.COUNTER, first:]
    impacts, informations, risks = (state[at.IMPACT, first:], state[at.INFORMATION, first:], state[at.RISK, first:])
    dt, eta, kappa, c = rules.dt, rules.eta, rules.kappa, rules.c
    weights = (rules.risk_weights[0], rules.risk_weights[1], rules.risk_weights[2])
    span = dynamics.ou_span(rules.beta, rules.sigma, dt)
    for i in range(len(rewards)):
        skip = dynamics.sells_out(xs[i], rates[i], dt) | (steps[i] + 1 >= last_steps[i])
        # A factor in place of branches: masked stores are slow on some processors.
        goes[i] = go = 0.0 if skip else 1.0
        steps[i] += go
        counters[i] = noise.next_counter(counters[i], not skip)
    for i in range(len(rewards)):
        y, go = ys[i], goes[i]
        y_next = dynamics.next_imbalance(span, y, eta * rates[i], span.sd * np.float64(z[i]))
        rewards[i] = information = kappa * dynamics.squared_imbalance(span, y, y_next)
        ys[i] = y_next * go + y * (1 - go)
        informations[i] += information * go
    for i in range(len(rewards)):
        x, rate, go = xs[i], rates[i], goes[i]
        xs[i] = x_next = x - rate * dt * go
        impact = rate * rate * dt
        risk = c * (dynamics.mean_risk(weights, x, x_next, 1.0) if weights[1] or weights[2] else weights[0]) * dt
        impacts[i] += impact * go
        risks[i] += risk * go
        rewards[i] = -(impact + rewards[i] + risk)


@helper
def _observe_block(rules: Any, state: Array, observations: Array, first: int, size: int) -> None:
    if observations.shape[1] > 2:
        for i in range(first, first + size):
            lane.observe(rules, state, i, observations)
        return
    xs, ys, pairs = state[at.X, first:], state[at.Y, first:], observations[first:].flat
    x_gain, x_high = rules.column_gain[0], rules.column_high[0]
    y_gain, y_high = rules.column_gain[1], rules.column_high[1]
    for i in range(size):
        x, y = lane.scaled(xs[i], 0.0, x_gain, 0.0, x_high), lane.scaled(ys[i], 0.0, y_gain, -y_high, y_high)
        pairs[2 * i], pairs[2 * i + 1] = x, y


@inline
def _list_skipped(goes: Any, size: int, skipped: Any) -> int:
    """List the lanes whose `goes` is 0. They are few, so it looks at 64 at a time, as the bits of a word."""
    count = 0
    for base in range(0, size, 64):
        bits = np.uint64(0)
        for k in range(64):
            bits |= np.uint64((goes[base + k] == 0) & (base + k < size)) << np.uint64(k)
        while bits:
            skipped[count] = base + trailing_zeros(bits)
            bits &= bits - np.uint64(1)
            count += 1
    return count


@kernel
def has_nan(actions: Array) -> bool:
    found = 0
    for i in range(len(actions)):
        found += actions[i] != actions[i]
    return found > 0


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
    tickets: Array,
    thread: int,
) -> int:
    """Step all lanes. Return how many episodes ended, or −1, with nothing changed, for a NaN.

    The rows of `flags` are terminated, truncated, and either. `summary` is zero where none is set.

    With `tickets`, several threads make this call. Each works through its own share and then helps with the
    others', so one that wakes late delays nobody. It then returns how many lanes are done.
    """
    rules, lanes, shares = lane.unpack(packed), len(actions), len(tickets) - SHARES
    arrays = (state, ids, flow, actions, observations, rewards, flags, summary, final_observations)
    if shares <= 0:
        return -1 if has_nan(actions) else _step_range(rules, arrays, np.int64(0), lanes)
    size = -(-lanes // (shares * _CHUNK)) * _CHUNK
    for turn in range(shares):
        share = (thread + turn) % shares
        limit = min((share + 1) * size, lanes)
        for _ in range(size // _CHUNK):
            begin = share * size + fetch_add(tickets, SHARES + share, _CHUNK)
            if begin >= limit:
                break
            end = min(begin + _CHUNK, limit)
            fetch_add(tickets, ENDINGS, _step_range(rules, arrays, begin, end))
            fetch_add(tickets, DONE, end - begin)
    # Another thread's last chunk ends sooner than this one could sleep and wake.
    for _ in range(_SPINS):
        if peek(tickets, DONE) == lanes:
            break
    # Helpers linger, so that the caller gets Python's lock back without having to sleep for it.
    for _ in range(_LINGER if thread else 0):
        peek(tickets, DONE)
    return peek(tickets, DONE)


@helper
def _step_range(rules: Any, arrays: Any, begin: Any, end: int) -> int:
    state, ids, flow, actions, observations, rewards, flags, summary, final_observations = arrays
    z, rates, goes = scratch(np.float32), scratch(np.float64), scratch(np.float64)
    stepping, starting = scratch(np.int64), scratch(np.int64)
    for offset in range(BLOCK):
        goes[offset] = 0.0
    endings = 0
    for first in range(begin, end, BLOCK):
        last = min(first + BLOCK, end)
        _clear(summary, first, last)
        _clear(flags, first, last)
        _draw_and_decode(rules, ids[at.COUNTER, first:], actions[first:last], z, rates)
        if rules.plain:
            _full_steps(rules, state, ids, first, z, rates, goes, rewards[first:last])
        # Two lists without a branch, which the processor could not predict.
        steps = starts = 0
        for place in range(_list_skipped(goes, last - first, stepping)):
            starting[starts] = stepping[steps] = i = first + stepping[place]
            ended = lane.has_ended(rules, state, np.uint64(i))
            starts, steps = starts + ended, steps + 1 - ended
        for place in range(starts):
            rewards[starting[place]] = 0.0
        for place in range(steps):
            j, offset = np.uint64(stepping[place]), stepping[place] - first
            cost, status = lane.advance(rules, state, ids, flow, j, rates[offset], np.float64(z[offset]), summary)
            rewards[j] = -cost
            if status != at.RUNNING:
                endings += 1
                flags[np.uint64(status - 1), j] = flags[2, j] = True
                if rules.autoreset == at.SAME_STEP:
                    lane.observe(rules, state, j, final_observations)
                    starting[starts], starts = j, starts + 1
        for place in range(starts):
            lane.start(rules, state, ids, flow, np.uint64(starting[place]), math.nan, math.nan)
        _observe_block(rules, state, observations, first, last - first)
    return endings


@inline
def _clear(rows: Array, first: int, last: int) -> None:
    for row in range(len(rows)):
        part = rows[row, first:last]
        for i in range(len(part)):
            part[i] = 0


@kernel
def file_endings(flags: Array, summary: Array, episodes: Array, summaries: Array, unfinished: Array) -> int:
    """Copy the lanes' ended episodes to their places, move those lanes on, and count the ones kept."""
    kept = 0
    for i in range(len(episodes)):
        if flags[2, i]:
            if episodes[i] < len(unfinished):
                for row in range(len(summary)):
                    summaries[row, episodes[i]] = summary[row, i]
                unfinished[episodes[i]] = flags[1, i]
                kept += 1
            episodes[i] += len(episodes)
    return kept
