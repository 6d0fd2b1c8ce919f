"""Compiled look-ups in the solvers' tables."""

import math

import numpy as np

from ofi_gym.kernel.jit import inline, kernel

Array = np.ndarray
# The top of x, the width of the fine zone in y, and the start and spacing of the stretched y.
Axes = tuple[float, float, float, float]


@inline
def stretch(y: float, width: float) -> float:
    """Even steps in this put nodes densely where |y| < width, and ever more widely beyond."""
    return y / math.sqrt(math.sqrt(width * width + y * y))


@inline
def _positions(axes: Axes, rows: int, columns: int, x: float, y: float) -> tuple[float, float]:
    along = math.sqrt(max(x, 0.0) / axes[0]) * (rows - 1)
    return along, min(max((stretch(y, axes[1]) - axes[2]) / axes[3], 0.0), columns - 1.0)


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
def bilinear(tables: Array, axes: Axes, layers: Array, x: Array, y: Array, out: Array) -> None:
    _, rows, columns = tables.shape
    for k in range(len(x)):
        layer = np.uint64(layers[min(k, len(layers) - 1)])
        along, across = _positions(axes, rows, columns, x[k], y[k])
        i, j = np.uint64(min(int(along), rows - 2)), np.uint64(min(int(across), columns - 2))
        up, right, one = along - i, across - j, np.uint64(1)
        low = tables[layer, i, j] * (1 - right) + tables[layer, i, j + one] * right
        high = tables[layer, i + one, j] * (1 - right) + tables[layer, i + one, j + one] * right
        out[k] = low + (high - low) * up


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
