"""The least `cost_bps` of each order, for someone who knows its bars in advance. No policy can attain it."""

from typing import Any

import numpy as np

from ofi_gym.engine.compiling.jit import helper, kernel
from ofi_gym.problems.orders.deciding import Decide
from ofi_gym.problems.orders.fills import State, while_open
from ofi_gym.problems.orders.replay import all_orders, offsets
from ofi_gym.problems.orders.tables import Bar, Order, Tables

Array = np.ndarray

_TOLERANCE, _MOST_ROUNDS = 1e-10, 20_000


@helper
def _felt(shares: Array, weight: Array, kept: float, out: Array) -> None:
    """The gradient of Σ weight·share·(D + share/2), where D is what is kept of the shares before."""
    before, after = 0.0, 0.0
    for k in range(len(shares)):
        out[k] = weight[k] * (before + shares[k])
        before = (before + shares[k]) * kept
    for k in range(len(shares) - 1, -1, -1):
        out[k] += after
        after = (after + weight[k] * shares[k]) * kept


@helper
def _project(wanted: Array, stiffness: Array, cap: Array, level: float, out: Array) -> float:
    """The nearest shares that keep to the caps and sum to 1, by Newton's method on their multiplier `level`."""
    low, high = np.inf, -np.inf
    for k in range(len(out)):
        low, high = min(low, -wanted[k] * stiffness[k]), max(high, (cap[k] - wanted[k]) * stiffness[k])
    for _ in range(200):
        level = level if low < level < high else (low + high) / 2
        excess, slope = -1.0, 0.0
        for k in range(len(out)):
            out[k] = min(max(wanted[k] + level / stiffness[k], 0.0), cap[k])
            excess += out[k]
            slope += (0 < out[k] < cap[k]) / stiffness[k]
        if abs(excess) < 1e-13:
            break
        low, high = (low, level) if excess > 0 else (level, high)
        level -= excess / slope
    return level


@kernel
def _solve(linear: Array, square: Array, weight: Array, cap: Array, kept: float, work: Array, shares: Array) -> None:
    """Minimise Σ linear·s + square·s² + weight·s·(D + s/2), by projected gradients with restarted momentum."""
    stiffness, ahead, wanted, following = work[0], work[1], work[2], work[3]
    for k in range(len(shares)):
        ahead[k] = 1.0
    _felt(ahead, weight, kept, stiffness)  # the Hessian's row sums bound it
    for k in range(len(shares)):
        stiffness[k] += 2 * square[k] + 1e-6 * abs(linear[k]) + 1e-12
        shares[k] = ahead[k] = 0.0
    level, run = 0.0, 0
    for _ in range(_MOST_ROUNDS):
        _felt(ahead, weight, kept, wanted)
        for k in range(len(shares)):
            wanted[k] = ahead[k] - (wanted[k] + linear[k] + 2 * square[k] * ahead[k]) / stiffness[k]
        level = _project(wanted, stiffness, cap, level, following)
        moved, uphill = 0.0, 0.0
        for k in range(len(shares)):
            moved += abs(following[k] - ahead[k])
            uphill += stiffness[k] * (ahead[k] - following[k]) * (following[k] - shares[k])
        run = 0 if uphill > 0 else run + 1
        for k in range(len(shares)):
            ahead[k] = following[k] + run / (run + 3) * (following[k] - shares[k])
            shares[k] = following[k]
        if moved < _TOLERANCE:
            break


def _cheapest(linear: Array, square: Array, weight: Array, cap: Array, kept: float) -> tuple[float, Array]:
    """The least cost, and its shares."""
    shares, felt = np.empty((2, len(cap)))
    _solve(linear, square, weight, cap, kept, np.empty((4, len(cap))), shares)
    _felt(shares, weight, kept, felt)
    return float(shares @ (linear + square * shares + felt / 2)), shares


def _plan(tables: Tables, order: Order) -> Array:
    """One order's cheapest child orders. The unfilled rest is one more bar, with no cap."""
    rows = np.arange(order.first, order.last + 1)
    bars = Bar(*tables.bars.reshape(-1, len(Bar._fields))[int(order.first) + 1 : int(order.last) + 2].T)
    price = np.append(bars.traded_price, bars.traded_close[-1]) * order.per_arrival
    volume = np.append(while_open(tables, order, rows, bars.traded_volume), order.mean_volume) / order.quantity
    linear, cap = (tables.half_spread + tables.fee) * price, np.minimum(tables.max_participation * volume, 1.0)
    linear[-1] += 2 * tables.max_participation * order.temporary * price[-1]
    cap[-1] = 1.0
    square, weight = order.temporary * price / np.where(volume > 0, volume, 1.0), order.push * order.quantity * price
    plans = [_cheapest(linear, square, weight, cap, order.kept)]
    # The rest pays the lesser of its markup and `max_rest`, so the best plan is the better of those for each.
    if (held := (tables.max_rest + tables.fee) * price[-1]) < linear[-1] + square[-1] + weight[-1]:
        linear[-1], square[-1], weight[-1] = held, 0.0, 0.0
        plans.append(_cheapest(linear, square, weight, cap, order.kept))
    return min(plans, key=lambda plan: plan[0])[1][:-1]


def hindsight(tables: Tables) -> Decide:
    """Each order's cheapest child orders, for someone who knows its bars in advance. They are not in whole lots."""
    orders, begins = all_orders(tables), offsets(tables)
    planned = np.concatenate([*(_plan(tables, Order(*row)) for row in zip(*orders, strict=True)), [0.0]])

    def decide(tables: Tables, state: State, memory: Any) -> tuple[Array, None]:
        order = state.order.astype(int)
        return planned[begins[order] + (state.bar - orders.first[order]).astype(int)], None

    return decide
