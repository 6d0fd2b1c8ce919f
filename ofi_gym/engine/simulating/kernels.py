"""The kernels that drive any compiled problem, a block of lanes at a time. They are compiled once for all problems.

Steps that do not end an episode are vectorised, and the others go lane by lane.
"""

from typing import Any

import numpy as np

from ofi_gym.engine.compiling.intrinsics import BLOCK, call, fetch_add, nonzero_bits, peek, scratch, trailing_zeros
from ofi_gym.engine.compiling.jit import helper, inline, kernel
from ofi_gym.engine.problem.codec import bent_rate
from ofi_gym.engine.simulating import bookkeeping, lookahead, noise
from ofi_gym.engine.simulating.bookkeeping import COUNTER, LIMIT, STEP, Rules, clipped
from ofi_gym.engine.simulating.lookahead import fetch_more, fetch_row, fetch_rows
from ofi_gym.engine.simulating.loops import (
    CURSOR,
    DONE,
    ELAPSED,
    FULL,
    LIST,
    QUICK,
    RATES,
    SHOW_DOUBLE,
    SHOW_SINGLE,
    START,
    TO_RATE,
)

Array = np.ndarray

# Threads claim this many lanes at a time, and keep count in a shared array of tickets.
_CHUNK = 4 * BLOCK
FINISHED, ENDINGS, CHECKING, CHECKED, INVALID, SHARES = range(6)
_SPINS, _LINGER = 200_000, 1_000_000  # about 0.1 and 0.5 ms
# About how often a block's loops call `fetch_more`: in the passes, and for endings here.
_BLOCK_CALLS, _END_CALLS = 44, 32
# A plan is one array, since each argument of a kernel costs time. It holds the rules, three rates for each action,
# four numbers for each column, and the problem's constants.
_SPACES = len(Rules._fields)
_NOWHERE = np.uintp(0)


@inline
def _run(problem: Any, kind: int, count: int, block: Array, work: Array, out: Any) -> None:
    address, constants = problem
    call(address, (np.int64(kind), np.int64(count), constants, block.ctypes.data, work.ctypes.data, out))


@inline
def _problem(address: int, plan: Array, actions: int, columns: int) -> Any:
    return address, plan[_SPACES + 3 * actions + 4 * columns :].ctypes.data


@helper
def _decode(plan: Array, problem: Any, actions: Array, block: Array, work: Array) -> None:
    rules, (size, count) = bookkeeping.load_rules(plan, 0), actions.shape
    bends = rules.normalize and not rules.own_rates
    for k in range(count):
        low, typical, high = plan[_SPACES + 3 * k], plan[_SPACES + 3 * k + 1], plan[_SPACES + 3 * k + 2]
        for i in range(size):
            action = np.float64(actions.flat[np.uint64(i * count + k)])
            action = clipped(action, -1.0, 1.0) if bends | rules.own_rates else action
            work[RATES + k, i] = bent_rate(action, low, typical, high) if bends else action
    if rules.own_rates:
        _run(problem, TO_RATE, size, block, work, _NOWHERE)
    for k in range(count if rules.forced or not bends else 0):
        low, high = plan[_SPACES + 3 * k], plan[_SPACES + 3 * k + 2]
        for i in range(size):
            rate = work[RATES + k, i] if bends else clipped(work[RATES + k, i], low, high)
            work[RATES + k, i] = rules.forced_rate if rules.forced & (block[STEP, i] >= block[LIMIT, i]) else rate


@inline
def _observe(problem: Any, block: Array, work: Array, out: Array) -> None:
    _run(problem, SHOW_SINGLE if out.itemsize == 4 else SHOW_DOUBLE, len(out), block, work, out.ctypes.data)


@inline
def _list_marked(marks: Array, size: int, listed: Any) -> int:
    """List the lanes whose mark is set. They are few, so it looks at 64 at a time, as the bits of a word."""
    count = 0
    for base in range(0, size, 64):
        bits = nonzero_bits(marks, base) & (~np.uint64(0) >> np.uint64(max(base + 64 - size, 0)))
        while bits:
            listed[count] = base + trailing_zeros(bits)
            bits &= bits - np.uint64(1)
            count += 1
    return count


@inline
def _reaches(tickets: Array, which: int, count: int, spins: int) -> bool:
    """Spin for a short while, until a ticket has this count."""
    for _ in range(spins):  # noqa: SIM110 (Numba has no any() of a generator)
        if peek(tickets, which) >= count:
            return True
    return False


@inline
def _claim(tickets: Array, thread: int, lanes: int) -> tuple[int, int]:
    """The next lanes for a thread, or none: from its own share, and then from the others'."""
    shares = len(tickets) - SHARES
    size = -(-lanes // (shares * _CHUNK)) * _CHUNK
    for turn in range(shares):
        share = (thread + turn) % shares
        begin = share * size + fetch_add(tickets, SHARES + share, _CHUNK)
        if begin < min((share + 1) * size, lanes):
            return begin, min(begin + _CHUNK, lanes)
    return 0, 0


@inline
def _check(actions: Array, tickets: Array) -> int:
    """1 if no action is NaN, −1 if one is, and 0 while another thread has yet to check its share."""
    shares = len(tickets) - SHARES
    if shares < 0:
        return -1 if bookkeeping.has_nan(actions) else 1
    share = fetch_add(tickets, CHECKING, 1)
    while share < shares:
        part = actions[share * len(actions) // shares : (share + 1) * len(actions) // shares]
        fetch_add(tickets, INVALID, bookkeeping.has_nan(part))
        fetch_add(tickets, CHECKED, 1)
        share = fetch_add(tickets, CHECKING, 1)
    if not _reaches(tickets, CHECKED, shares, _SPINS):
        return 0
    return -1 if peek(tickets, INVALID) else 1


@kernel
def has_nan(actions: Array) -> bool:
    return bookkeeping.has_nan(actions)


@kernel
def step_lanes(
    address: int,
    plan: Array,
    blocks: Array,
    works: Array,
    actions: Array,
    observations: Array,
    rewards: Array,
    flags: Array,
    summary: Array,
    final_observations: Array,
    written: Array,
    tickets: Array,
    bell: Array,
    thread: int,
) -> int:
    """Step all lanes. Return how many episodes ended, or −1, with nothing changed, for a NaN.

    For a large batch `summary` is used again, and `written` has, for each block, how many of its rows are not zero, and
    which. For others it is empty.

    With `tickets`, several threads make this call, and claim chunks as they come free, so that one which wakes late
    delays nobody. It then returns how many lanes are done, and `bell` counts the steps begun.

    It is one function, since Numba compiles each level anew.
    """
    (lanes, count), work, alone = actions.shape, works[thread], len(tickets) == 0
    # The caller rings only here, where it has let go of Python's lock, which a helper needs in order to join.
    rung = 0 if alone else fetch_add(bell, 0, thread == 0) + (thread == 0)
    verdict = _check(actions, tickets)
    if verdict <= 0:
        return verdict
    rules = bookkeeping.load_rules(plan, 0)
    problem = _problem(address, plan, count, observations.shape[1])
    shocks = work[RATES + count : RATES + count + int(rules.shocks)]
    cursor, shown = work[CURSOR], work[CURSOR, 2:]  # for the next block, and for this one's observations
    stepping, starting = scratch(np.int64), scratch(np.int64)
    first, end = (0, lanes) if alone else _claim(tickets, thread, lanes)
    begin, endings, large = first, 0, len(written) > 0
    while first < end:
        last, block = min(first + BLOCK, end), blocks[first // BLOCK]
        if first == begin:
            bookkeeping.clear(flags, summary[: 0 if large else lanes], first, end)
        before, noted, size = endings, first // BLOCK, last - first
        stale = written[noted, 0] if large else 0
        if large:
            lookahead.aim(cursor, np.int64(block.ctypes.data) + blocks.strides[0], blocks.strides[0], _BLOCK_CALLS)
            lookahead.aim(shown, np.int64(observations[first:].ctypes.data), size * observations.strides[0], _END_CALLS)
        for place in range(0, stale, 2):
            fetch_row(summary, first + written[noted, 1 + place])
        _decode(plan, problem, actions[first:last], block, work)
        noise.draw_shocks(block[COUNTER, :size].view(np.uint64), shocks, int(rules.normals), cursor)
        for place in range(1, stale, 2):
            fetch_row(summary, first + written[noted, 1 + place])
        _run(problem, QUICK, size, block, work, rewards[first:].ctypes.data)
        # Two lists without a branch, which the processor could not predict.
        steps = starts = 0
        for place in range(_list_marked(work[DONE], size, stepping)):
            starting[starts] = stepping[steps] = i = stepping[place]
            work[LIST, np.uint64(steps)], rewards[np.uint64(first + i)] = i, 0.0
            waits = block[LIMIT, np.uint64(i)] == bookkeeping.ENDED
            starts, steps = starts + waits, steps + 1 - waits
            fetch_row(summary, first + i * (1 - waits))
        _run(problem, FULL, steps, block, work, rewards[first:].ctypes.data)
        for place in range(stale):
            fetch_more(shown)
            for entry in range(summary.shape[1]):
                summary[np.uint64(first + written[noted, 1 + place]), entry] = 0.0
        if large:
            fetch_rows(actions, last, size)
            fetch_row(written, noted + 1)
        waiting = starts
        for place in range(steps):
            j, lane = np.uint64(stepping[place]), np.uint64(first + stepping[place])
            fetch_more(shown)
            if bookkeeping.close_episode(rules, block, j, work[DONE, j] != 0, work[ELAPSED, j], flags, summary, lane):
                endings += 1
                starting[starts], starts = j, starts + rules.same_step
                if large:
                    written[noted, np.uint64(endings - before)] = j
        if large:
            written[noted, 0] = endings - before
        if starts > waiting:
            _observe(problem, block, work, final_observations[first:last])
        for place in range(starts):
            work[LIST, place] = starting[place]
            bookkeeping.open_episode(rules, block, np.uint64(starting[place]))
        _run(problem, START, starts, block, work, _NOWHERE)
        _observe(problem, block, work, observations[first:last])
        if large:
            fetch_rows(rewards, last, size)
        first = last
        if first == end and not alone:
            fetch_add(tickets, ENDINGS, endings)
            fetch_add(tickets, FINISHED, end - begin)
            first, end = _claim(tickets, thread, lanes)
            begin, endings = first, 0
    if alone:
        return endings
    # Another thread's last chunk ends sooner than this one could sleep and wake.
    _reaches(tickets, FINISHED, lanes, _SPINS)
    if thread:  # a helper stays awake for the next step
        _reaches(bell, 0, rung + 1, _LINGER)
    return peek(tickets, FINISHED)


@kernel
def step_alone(
    address: int, plan: Array, block: Array, work: Array, actions: Array, out: Array, flags: Array, summary: Array
) -> float:
    """The same for one lane that never resets itself, which is quicker to call. It returns the reward, or NaN."""
    if bookkeeping.has_nan(actions):
        return np.nan
    rules, count = bookkeeping.load_rules(plan, 0), actions.shape[1]
    problem = _problem(address, plan, count, out.shape[1])
    flags[0, 0] = flags[1, 0] = flags[2, 0] = False
    _decode(plan, problem, actions, block, work)
    block[COUNTER, 0] = noise.draw_alone(block[COUNTER, 0], work[RATES + count :], int(rules.normals))
    reward = work[LIST, 1:]  # a list of one lane leaves the rest of its row free
    _run(problem, QUICK, 1, block, work, reward.ctypes.data)
    if work[DONE, 0]:
        work[LIST, 0], lane = 0.0, np.uint64(0)
        _run(problem, FULL, 1, block, work, reward.ctypes.data)
        bookkeeping.close_episode(
            rules, block, lane, work[DONE, 0] != 0, work[ELAPSED, 0], flags, summary.reshape(1, -1), lane
        )
    _observe(problem, block, work, out)
    return reward[0]


@kernel
def start_lanes(address: int, plan: Array, blocks: Array, works: Array, count: int, chosen: Array, out: Array) -> None:
    """Start the `chosen` lanes, and observe all. There are `count` actions."""
    rules, problem, work = bookkeeping.load_rules(plan, 0), _problem(address, plan, count, out.shape[1]), works[0]
    for first in range(0, len(out), BLOCK):
        block, starts = blocks[first // BLOCK], 0
        for i in range(min(BLOCK, len(out) - first)):
            if chosen[first + i]:
                bookkeeping.open_episode(rules, block, np.uint64(i))
                work[LIST, starts], starts = i, starts + 1
        _run(problem, START, starts, block, work, _NOWHERE)
        _observe(problem, block, work, out[first : first + BLOCK])


@kernel
def decode_lanes(
    address: int, plan: Array, blocks: Array, works: Array, columns: int, actions: Array, rates: Array
) -> None:
    problem, work = _problem(address, plan, actions.shape[1], columns), works[0]
    for first in range(0, len(actions), BLOCK):
        _decode(plan, problem, actions[first : first + BLOCK], blocks[first // BLOCK], work)
        for k in range(actions.shape[1]):
            for i in range(min(BLOCK, len(actions) - first)):
                rates[first + i, k] = work[RATES + k, i]
