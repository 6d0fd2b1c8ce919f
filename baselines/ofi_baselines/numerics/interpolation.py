"""Compiled look-ups in the solvers' tables."""

import math

import numpy as np

from ofi_gym.engine.compiling.intrinsics import BLOCK, scratch
from ofi_gym.engine.compiling.jit import inline, kernel

Array = np.ndarray
# The top of x, the width of the fine zone in y, and the start and spacing of the stretched y.
Axes = tuple[float, float, float, float]


@inline
def stretch(y: float, width: float) -> float:
    """Even steps in this put nodes densely where |y| < width, and ever more widely beyond."""
    return y / math.sqrt(math.sqrt(width * width + y * y))


@inline
def _positions(axes: Axes, rows: int, columns: int, x: float, y: float) -> tuple[float, float]:
    along = math.sqrt(max(x, 0.0) * (1 / axes[0])) * (rows - 1)
    return along, min(max((stretch(y, axes[1]) - axes[2]) * (1 / axes[3]), 0.0), columns - 1.0)


@inline
def _lagrange(position: float, last: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of four nodes up to `last`, and their weights. With fewer, it is linear in position²."""
    if last < 3:
        first = max(min(int(position), last - 1), 0)
        share = min((position**2 - first**2) / (2 * first + 1), 1.0) if last else 0.0
        return first, (1 - share, share, 0.0, 0.0)
    first = max(min(int(position) - 1, last - 3), 0)
    a = position - first
    b, c, d = a - 1, a - 2, a - 3
    return first, (-b * c * d * (1 / 6), a * c * d * 0.5, -a * b * d * 0.5, a * b * c * (1 / 6))


@kernel
def within(x: Array, y: Array, top: float, low: float, high: float) -> bool:
    inside = 0
    for k in range(len(x)):
        inside += (x[k] >= 0) & (x[k] <= top) & (y[k] >= low) & (y[k] <= high)
    return inside == len(x)


@kernel
def bilinear(tables: Array, axes: Axes, layers: Array, x: Array, y: Array, out: Array) -> None:
    _, rows, columns = tables.shape
    cells, ups, rights = scratch(np.int32), scratch(np.float64), scratch(np.float64)
    entries = tables.flat
    for first in range(0, len(x), BLOCK):
        xs, ys, results = x[first : first + BLOCK], y[first:], out[first:]
        # The square roots get a loop of their own, so that it vectorises.
        for k in range(len(xs)):
            along, across = _positions(axes, rows, columns, xs[k], ys[k])
            i, j = np.floor(min(along, rows - 2.0)), np.floor(min(across, columns - 2.0))
            cells[k], ups[k], rights[k] = np.int32(i * columns + j), along - i, across - j
        for k in range(len(xs)):
            cell = layers[min(first + k, len(layers) - 1)] * rows * columns + cells[k]
            low = entries[cell] + (entries[cell + 1] - entries[cell]) * rights[k]
            high = entries[cell + columns] + (entries[cell + columns + 1] - entries[cell + columns]) * rights[k]
            results[k] = low + (high - low) * ups[k]


@kernel
def bicubic(tables: Array, axes: Axes, layers: Array, x: Array, y: Array, last_row: int, out: Array) -> None:
    _, rows, columns = tables.shape
    for k in range(len(x)):
        layer = np.uint64(layers[min(k, len(layers) - 1)])
        along, across = _positions(axes, rows, columns, x[k], y[k])
        i, row_weights = _lagrange(along, last_row)
        j, column_weights = _lagrange(across, columns - 1)
        total = 0.0
        for r in range(4):
            part = 0.0
            for c in range(4):
                part += column_weights[c] * tables[layer, np.uint64(i + r), np.uint64(j + c)]
            total += row_weights[r] * part
        out[k] = total


@kernel
def column_weights(axes: Axes, columns: int, y: Array, indices: Array, weights: Array) -> None:
    for k in range(len(y)):
        first, four = _lagrange(_positions(axes, 2, columns, 0.0, y[k])[1], columns - 1)
        for c in range(4):
            indices[k, c], weights[k, c] = first + c, four[c]


@kernel
def cubic(table: Array, positions: Array, out: Array) -> None:
    """Each column of `table` at fractional row numbers, into the rows of `out`."""
    last = len(table) - 1
    for k in range(len(positions)):
        first, weights = _lagrange(min(max(positions[k], 0.0), last), last)
        for column in range(table.shape[1]):
            total = 0.0
            for r in range(4):
                total += weights[r] * table[np.uint64(first + r), column]
            out[column, k] = total
