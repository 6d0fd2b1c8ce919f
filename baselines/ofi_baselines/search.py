"""Global minimisation over a horizon, for many states at once."""

from collections.abc import Callable

import numpy as np

Array = np.ndarray

_SCAN = np.linspace(0, 1, 512)
_ZOOM = np.linspace(-1, 1, 17)


class NoSolution(ValueError):
    """A solver or a baseline has no meaning for this problem. The message says why."""


class NoFiniteHorizon(NoSolution):
    """The cost keeps falling as the horizon grows."""

    def __init__(self) -> None:
        super().__init__(
            "This problem has no finite optimal horizon: selling ever more slowly never costs more. Make "
            "waiting cost something (risk='constant' with c > 0, or kappa > 0 with sigma > 0), or set a "
            "deadline with OFIFixedHorizon-v0."
        )


def best_horizon(cost: Callable[[Array], Array], low: Array, high: Array, zooms: int) -> tuple[Array, Array]:
    """The minimiser on [low, high], and whether `high` is as good. The last axis of all arrays is the trials'.

    The cost can have several local minima, so a log-spaced scan comes first, and a parabola ends the search.
    """
    logs = np.log(low) + np.log(high / low) * _SCAN
    costs = cost(np.exp(logs))
    least = costs.min(axis=-1)
    at_edge = costs[..., -1] <= least + 1e-9 * np.abs(least)
    for _ in range(zooms):
        centre, spacing, _ = _bracket(logs, costs)
        logs = centre + spacing * _ZOOM
        costs = cost(np.exp(logs))
    centre, spacing, (left, middle, right) = _bracket(logs, costs)
    bend = np.maximum(left - 2 * middle + right, 1e-300)
    return np.exp(centre + spacing * np.clip((left - right) / 2, -bend, bend) / bend)[..., 0], at_edge


def _bracket(logs: Array, costs: Array) -> tuple[Array, Array, list[Array]]:
    logs = np.broadcast_to(logs, costs.shape)
    best = np.clip(costs.argmin(axis=-1, keepdims=True), 1, costs.shape[-1] - 2)
    around = [np.take_along_axis(costs, best + offset, -1) for offset in (-1, 0, 1)]
    return np.take_along_axis(logs, best, -1), logs[..., 1:2] - logs[..., :1], around
