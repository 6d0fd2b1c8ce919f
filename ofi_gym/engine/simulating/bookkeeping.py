"""What the engine keeps of each lane, whatever the problem: its noise, its step count and its costs."""

from typing import Any, NamedTuple

import numpy as np

from ofi_gym.engine.compiling import records
from ofi_gym.engine.compiling.jit import inline
from ofi_gym.engine.simulating import noise

Array = np.ndarray

# Rows of a ledger, which has a column for each lane. The bits of the first two are unsigned integers'.
ORIGIN, COUNTER, STEP, LIMIT, COSTS = range(5)
ENDED = -1.0  # the limit of a lane that waits for its next episode
NO_RESET, NEXT_STEP, SAME_STEP = range(3)


class Rules(NamedTuple):
    """With `forced`, a lane past its limit goes on at `forced_rate`. Each start adds `stride` to the episode.

    A lane has so many `actions`, observed `columns`, `parts` of its cost and `shocks`. The first shocks are `normals`.
    """

    steps: float = 0.0
    dt: float = 0.0
    forced_rate: float = 0.0
    stride: float = 0.0
    actions: float = 0.0
    columns: float = 0.0
    parts: float = 0.0
    normals: float = 0.0
    shocks: float = 0.0
    forced: bool = False
    normalize: bool = False
    own_rates: bool = False
    same_step: bool = False


load_rules = records.loader(records.shape_of(Rules()))


@inline
def clipped(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


@inline
def has_nan(values: Array) -> bool:
    found = False
    for i in range(values.size):
        found |= values.flat[i] != values.flat[i]
    return found


@inline
def open_episode(rules: Rules, ledger: Array, i: Any) -> None:
    origin = np.float64(ledger[ORIGIN, i]).view(np.uint64)
    ledger[COUNTER, i] = np.uint64(noise.mix(origin)).view(np.float64)
    ledger[ORIGIN, i] = np.uint64(noise.episodes_later(origin, np.uint64(rules.stride))).view(np.float64)
    ledger[STEP, i], ledger[LIMIT, i] = 0.0, rules.steps
    for part in range(int(rules.parts)):
        ledger[np.uint64(COSTS + part), i] = 0.0


@inline
def close_episode(
    rules: Rules, ledger: Array, i: Any, done: bool, elapsed: float, flags: Array, summary: Array, lane: Any
) -> bool:
    """After a step that is counted: whether it was the last. If so, fill in the lane's flags and summary."""
    steps, limit = ledger[STEP, i], ledger[LIMIT, i]
    if not done and (steps < limit or rules.forced):
        return False
    # A forced sale ends as the problem would have it, but it still counts as cut off.
    flags[np.uint64(not done or steps > limit), lane] = flags[2, lane] = True
    total = 0.0
    for part in range(int(rules.parts)):
        total += ledger[np.uint64(COSTS + part), i]
    for part in range(summary.shape[1] - 2):
        summary[lane, np.uint64(2 + part)] = ledger[np.uint64(COSTS + part), i]
    summary[lane, 0], summary[lane, 1] = (steps - 1) * rules.dt + elapsed * rules.dt, total
    ledger[LIMIT, i] = ENDED
    return True


@inline
def clear(flags: Array, summary: Array, first: int, last: int) -> None:
    for row in range(len(flags)):
        part = flags[row, first:last]
        for i in range(len(part)):
            part[i] = False
    rows = summary[first:last]
    for i in range(rows.size):
        rows.flat[i] = 0.0
