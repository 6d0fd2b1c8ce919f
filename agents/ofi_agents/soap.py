"""SOAP (Vyas and others, 2024): Adam, along the principal axes of a weight matrix's gradients."""

import numpy as np

from ofi_gym import checks

Array = np.ndarray

MAX_SIDE = 5000  # it keeps square matrices of each side, and decomposes them
_MOMENTUM, _MEMORY, _REFRESH = 0.8, 0.95, 5
_WARM_UP = 20  # the first directions are long, and know nothing of the curvature


class Soap:
    """The optimiser of one matrix. All its attributes are arrays, changed in place, so `vars` of it is its state."""

    def __init__(self, rows: int, columns: int) -> None:
        checks.integer("With SOAP, the count of a layer's inputs or outputs", max(rows, columns), 1, MAX_SIDE)
        self.count = np.zeros((), int)
        self.mean, self.square = np.zeros((2, rows, columns), np.float32)
        self.row_moments, self.column_moments = (np.zeros((n, n), np.float32) for n in (rows, columns))
        self.row_axes, self.column_axes = (np.eye(n, dtype=np.float32) for n in (rows, columns))

    @classmethod
    def on(cls, state: dict[str, Array]) -> "Soap":
        soap = cls.__new__(cls)
        vars(soap).update(state)
        return soap

    def direction(self, gradient: Array) -> Array:
        """The step to take against this gradient, at a learning rate of 1."""
        self.count += 1
        count = int(self.count)
        self.mean += (1 - _MOMENTUM) * (gradient - self.mean)
        self.square += (1 - _MEMORY) * (self._along_axes(gradient) ** 2 - self.square)
        mean, square = self._along_axes(self.mean) / (1 - _MOMENTUM**count), self.square / (1 - _MEMORY**count)
        step = self.row_axes @ (mean / (np.sqrt(square) + 1e-4 * np.sqrt(square.mean()) + 1e-20)) @ self.column_axes.T
        self.row_moments += (1 - _MEMORY) * (gradient @ gradient.T - self.row_moments)
        self.column_moments += (1 - _MEMORY) * (gradient.T @ gradient - self.column_moments)
        if count % _REFRESH == 0:
            self._turn_axes()
        return min(1, count / _WARM_UP) * step

    def _along_axes(self, matrix: Array) -> Array:
        return self.row_axes.T @ matrix @ self.column_axes

    def _turn_axes(self) -> None:
        rows, columns = np.linalg.eigh(self.row_moments)[1], np.linalg.eigh(self.column_moments)[1]
        # The mean squares move to the new axes as the variances of independent entries would.
        self.square[:] = (rows.T @ self.row_axes) ** 2 @ self.square @ (self.column_axes.T @ columns) ** 2
        self.row_axes[:], self.column_axes[:] = rows, columns
