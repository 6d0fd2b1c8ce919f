"""The least `cost_bps` of each order, for someone who knows its bars in advance. No policy can attain it."""

from typing import Any

import numpy as np

from ofi_gym.engine.compiling.jit import helper, kernel
from ofi_gym.problems.orders.deciding import Decide
from ofi_gym.problems.orders.fills import State
from ofi_gym.problems.orders.replay import all_orders, offsets
from ofi_gym.problems.orders.tables import Bar, Tables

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
        stiffness[k] += 2 * square[k] + 1e-6 * linear[k] + 1e-12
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


def hindsight(tables: Tables) -> Decide:
    """Each order's cheapest child orders. The unfilled rest is one more bar, with no cap."""
    orders, begins = all_orders(tables), offsets(tables)
    bars = Bar(*tables.bars.reshape(-1, len(Bar._fields))[1:].T)
    planned = np.zeros(begins[-1] + 1)
    for k, (first, last) in enumerate(zip(orders.first.astype(int), orders.last.astype(int), strict=True)):
        quantity, temporary = orders.quantity[k], orders.temporary[k]
        price = np.append(bars.traded_price[first : last + 1], bars.traded_close[last]) * orders.per_arrival[k]
        volume = np.append(bars.traded_volume[first : last + 1], orders.mean_volume[k]) / quantity
        linear, cap = tables.half_spread * price, np.minimum(tables.max_participation * volume, 1.0)
        linear[-1] += 2 * tables.max_participation * temporary * price[-1]
        cap[-1] = 1.0
        square, shares = temporary * price / np.where(volume > 0, volume, 1.0), np.empty(len(price))
        _solve(
            linear, square, orders.push[k] * quantity * price, cap, orders.kept[k], np.empty((4, len(price))), shares
        )
        planned[begins[k] : begins[k + 1]] = shares[:-1]

    def decide(tables: Tables, state: State, memory: Any) -> tuple[Array, None]:
        order = state.order.astype(int)
        return planned[begins[order] + (state.bar - orders.first[order]).astype(int)], None

    return decide
