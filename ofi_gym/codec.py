"""The spaces of an environment, and the way between them and model units."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ofi_gym.checks import span
from ofi_gym.kernel import dynamics
from ofi_gym.kernel import layout as at
from ofi_gym.kernel.jit import uncompiled
from ofi_gym.problem import Problem
from ofi_gym.scales import Scales, scales_of

Array = np.ndarray

# `reset` may ask for this many times the usual order.
INVENTORY_HEADROOM = 100


class Column(NamedTuple):
    """One entry of the observation. Normalised, it is (value − offset)/scale; low and high bound the value."""

    name: str
    row: int
    offset: float
    scale: float
    low: float
    high: float


class Codec:
    """Turns observations into states and rates into actions, and back. Each environment has one as `codec`."""

    def __init__(self, problem: Problem, normalize: bool = True, scales: Scales | None = None) -> None:
        if not isinstance(normalize, bool | np.bool_):
            raise ValueError(f"normalize must be true or false, not {normalize!r}.")
        self.problem, self.normalize = problem, bool(normalize)
        self.scales = scales = scales or scales_of(problem)
        self.dtype: Any = np.float32 if normalize else np.float64
        self.columns = self._columns()
        self.names = tuple(column.name for column in self.columns)
        self.offsets = np.array([column.offset if normalize else 0.0 for column in self.columns])
        self.gains = np.array([1 / column.scale if normalize else 1.0 for column in self.columns])
        self._logarithmic = [normalize and column.row >= at.BETA for column in self.columns]
        self.low = self._scale([np.array([column.low]) for column in self.columns])[0]
        self.high = self._scale([np.array([column.high]) for column in self.columns])[0]
        self.observation_space = spaces.Box(self.low.astype(self.dtype), self.high.astype(self.dtype), dtype=self.dtype)

        low, high = (-1.0, 1.0) if normalize else (scales.min_rate, scales.max_rate)
        self.action_space: spaces.Space = spaces.Box(low, high, (1,), self.dtype)
        self.box_dtype = np.dtype(self.dtype) if problem.n_rates is None else None
        self.rates: Array | None = None
        if problem.n_rates is not None:
            self.action_space = spaces.Discrete(problem.n_rates)
            grid = np.linspace(-1, 1, problem.n_rates, dtype=np.float32)
            self.rates = self.bent_rate(grid.astype(float))
            self._grid_actions = grid if normalize else self.rates

    def matches(self, other: "Codec") -> bool:
        """Whether observations and actions mean the same in both."""

        def meaning(codec: Codec) -> tuple[Any, ...]:
            rates = (codec.scales.min_rate, codec.scales.typical_rate, codec.scales.max_rate, codec.problem.n_rates)
            return codec.normalize, codec.names, codec.offsets.tolist(), codec.gains.tolist(), rates

        return meaning(self) == meaning(other)

    def to_record(self) -> dict[str, Any]:
        """What fixes the spaces, as JSON data. Users' functions and recorded flow act only through the scales."""
        stand_ins = {"risk": "none", "leakage": "none", "leakage_schedule": 0.0, "psi": "linear"}
        fields = {name: stand_ins.get(name) if callable(v) else v for name, v in vars(self.problem).items()}
        return {"problem": fields | {"replay": None}, "normalize": self.normalize, "scales": vars(self.scales)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Codec":
        return cls(Problem(**record["problem"]), record["normalize"], Scales(**record["scales"]))

    def _columns(self) -> list[Column]:
        problem, scales = self.problem, self.scales
        x = span(problem.x0)[1]
        y_bound = float(math.ceil(max(100, 100 * scales.imbalance, 10 * scales.imbalance_reach)))
        columns = [
            Column("x", at.X, 0.0, x / 2, 0.0, INVENTORY_HEADROOM * x),
            Column("y", at.Y, 0.0, scales.imbalance, -y_bound, y_bound),
        ]
        if problem.horizon is not None:
            columns.append(Column("time_left", at.STEP, 0.0, problem.horizon / 2, 0.0, problem.horizon))
        elif problem.leakage_schedule is not None:
            latest = 2 * INVENTORY_HEADROOM * scales.steps * problem.dt
            columns.append(Column("time", at.STEP, 0.0, scales.horizon, 0.0, latest))
        if problem.price_sigma is not None:
            move = max(problem.price_sigma * math.sqrt(scales.horizon), 0.01)
            columns.append(Column("price", at.PRICE, problem.s0, problem.s0 * move, 0.0, 1e6 * problem.s0))
        for j, (low, high) in enumerate(problem.ranges or ()):
            bottom, top = math.log(max(low, 1e-300)), math.log(max(high, 1e-300))
            middle, scale = (bottom + top) / 2, (top - bottom) / 2 or 1.0
            columns.append(Column(at.MARKET[j], at.BETA + j, middle, scale, low / 100, 100 * high or 1.0))
        return columns

    def _scale(self, values: list[Array]) -> Array:
        logged = [np.log(np.maximum(v, 1e-300)) if log else v for v, log in zip(values, self._logarithmic, strict=True)]
        return (np.stack(np.broadcast_arrays(*logged), axis=-1) - self.offsets) * self.gains

    def observation(self, **state: Any) -> Array:
        """The observations of states in model units. Columns left out are as at the start of an episode."""
        problem = self.problem
        start = {"time_left": problem.horizon, "time": 0.0, "price": problem.s0, **problem.market}
        values = [np.asarray((start | state)[name], dtype=float) for name in self.names]
        return np.clip(self._scale(values), self.low, self.high).astype(self.dtype)

    def state(self, observations: Array) -> dict[str, Array]:
        """The columns of observations by name, in model units: x, y, and any of the variant's own."""
        observations = np.asarray(observations)
        if observations.shape[-1:] != (len(self.names),):
            raise ValueError(f"An observation here is [{', '.join(self.names)}], but got shape {observations.shape}.")
        columns = np.array(observations.transpose(-1, *range(observations.ndim - 1)), float, order="C")
        state = dict(zip(self.names, columns, strict=True))
        if self.normalize:
            for column, log in zip(self.columns, self._logarithmic, strict=True):
                value = state[column.name] * column.scale
                value = value + column.offset if column.offset else value
                state[column.name] = np.exp(value) if log else value
        return state

    def bent_rate(self, action: Array) -> Array:
        """The rates of normalised actions."""
        scales = self.scales
        bent = uncompiled(dynamics.bent_rate)
        return bent(np.clip(action, -1, 1), scales.min_rate, scales.typical_rate, scales.max_rate)

    def rate(self, actions: Any) -> Array:
        """The selling rates that a batch of actions asks for."""
        actions = np.asarray(actions)
        if self.rates is not None:
            return self.rates[actions]
        actions = actions.astype(float)[..., 0] if actions.shape[-1:] == (1,) else actions.astype(float)
        if self.normalize:
            return self.bent_rate(actions)
        return np.clip(actions, self.scales.min_rate, self.scales.max_rate)

    def action(self, rates: Any) -> Array:
        """The actions that ask for these rates, or for the nearest ones allowed."""
        if self.rates is not None:
            return np.searchsorted((self.rates[1:] + self.rates[:-1]) / 2, rates)
        low, typical, high = self.scales.min_rate, self.scales.typical_rate, self.scales.max_rate
        actions = np.asarray(rates, float).clip(low, high)
        if self.normalize:
            bend = 1 - 2 * (typical - low) / (high - low)
            actions = (actions - typical) / (bend * actions + (typical - low - bend * low))
        return np.asarray(actions, self.dtype)[..., None]

    def checked_actions(self, actions: Any, count: int) -> Array:
        """A batch of actions as the flat array that the kernels take. They find NaNs themselves."""
        if (
            type(actions) is np.ndarray
            and actions.dtype is self.box_dtype
            and actions.shape == (count, 1)
            and actions.flags.carray
        ):
            return actions.ravel()
        try:
            actions = np.asarray(actions)
        except ValueError:
            actions = np.array(None)
        if actions.dtype.kind not in "fiu":
            raise ValueError(f"An action must be a number from {self.action_space}, not {actions!r}.")
        if actions.shape != (count, 1) and actions.shape != (count,) and (count > 1 or actions.shape != ()):
            expected = (count,) * (count > 1) + (self.action_space.shape or ())
            raise ValueError(f"The action has shape {actions.shape}, but it must have shape {expected}.")
        actions = actions.ravel()
        if self.rates is not None:
            valid = (actions >= 0) & (actions < len(self.rates)) & (actions == np.floor(actions))
            if not valid.all():
                raise self.bad_action(actions[~valid][0])
            return self._grid_actions[actions.astype(np.intp)]
        if actions.dtype != self.dtype or not actions.flags.writeable:
            return np.minimum(np.maximum(actions, -1e30, dtype=float), 1e30).astype(self.dtype)
        return actions

    def bad_action(self, action: float = math.nan) -> ValueError:
        return ValueError(
            f"The action is {'NaN' if math.isnan(action) else action}, but it must be a number from "
            f"{self.action_space}."
        )
