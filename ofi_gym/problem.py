"""The parameters of a problem, checked once and frozen."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofi_gym import checks
from ofi_gym.flow import Replay
from ofi_gym.kernel.layout import MARKET

Array = np.ndarray
Function = Callable[[Array], Any]
Range = tuple[float, float]

RISKS = ("none", "constant", "linear", "quadratic")
LEAKAGES = ("proportional", "none")
INFORMATION_COSTS = ("running", "terminal-abs", "terminal-square")
PSI_POWERS = {"constant": 0.0, "sqrt": 0.5, "linear": 1.0, "quadratic": 2.0}

LIMITS = {
    "beta": (0.0, 1e4),
    "sigma": (0.0, 1e3),
    "eta": (0.0, 1e3),
    "kappa": (0.0, 1e9),
    "c": (0.0, 1e9),
    "dt": (1e-6, 1e6),
    "impact_power": (1.01, 10.0),
    "s0": (1e-6, 1e9),
    "rho": (-1.0, 1.0),
}
_OPTIONAL_LIMITS = {
    "horizon": (1e-6, 1e9),
    "price_sigma": (0.0, 10.0),
    "max_rate": (1e-9, 1e9),
    "time_limit": (1e-6, 1e9),
}
X0_LIMITS, Y0_LIMITS = (1e-6, 1e9), (-100.0, 100.0)


@dataclass(frozen=True)
class Problem:
    """What an environment simulates and a solver solves. docs/environments.md explains each field.

    The defaults are the paper's Table 1. `horizon`, `psi`, `price_sigma`, `n_rates`, `ranges` and `replay`
    each switch on one variant. With `ranges`, the five market parameters are drawn each episode, unless
    `pinned` holds them at the values here.
    """

    beta: float = 0.05
    sigma: float = 0.14
    eta: float = 0.075
    kappa: float = 10.0
    c: float = 0.1
    risk: str | Function = "constant"
    x0: float | Range = 3.0
    y0: float | Range = 0.0
    dt: float = 0.1
    horizon: float | None = None
    impact_power: float = 2.0
    impact: Function | None = None
    leakage: str | Function = "proportional"
    leakage_schedule: Function | tuple[Range, ...] | None = None
    information: str = "running"
    max_rate: float | None = None
    time_limit: float | None = None
    psi: str | Function | None = None
    s0: float = 1.0
    price_sigma: float | None = None
    rho: float = 0.0
    n_rates: int | None = None
    ranges: tuple[Range, ...] | None = None
    pinned: bool = False
    replay: Replay | None = None

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {name: checks.number(name, getattr(self, name), *LIMITS[name]) for name in LIMITS}
        for name, limits in _OPTIONAL_LIMITS.items():
            if getattr(self, name) is not None:
                clean[name] = checks.number(name, getattr(self, name), *limits)
        clean["x0"] = checks.number_or_range("x0", self.x0, *X0_LIMITS)
        clean["y0"] = checks.number_or_range("y0", self.y0, *Y0_LIMITS)
        clean["leakage_schedule"] = _checked_schedule(self.leakage_schedule)
        if self.n_rates is not None:
            clean["n_rates"] = checks.integer("n_rates", self.n_rates, 2, 1001)
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        self._check_choices()

    def _check_choices(self) -> None:
        for name, allowed in (("risk", RISKS), ("leakage", LEAKAGES), ("psi", tuple(PSI_POWERS))):
            value = getattr(self, name)
            if not (callable(value) or value in allowed or (name == "psi" and value is None)):
                raise checks.unknown(name, value, [*allowed, "a function"])
        if self.information not in INFORMATION_COSTS:
            raise checks.unknown("information", self.information, INFORMATION_COSTS)
        if self.impact is not None and not callable(self.impact):
            raise ValueError(f"impact must be a function of the rate, not {self.impact!r}. See impact_power.")
        if self.leakage_schedule is not None and self.leakage != "proportional":
            raise ValueError("leakage_schedule replaces leakage: give only one of them.")
        if self.psi is not None and self.eta > 1:
            raise ValueError(f"eta is ψ at full participation, so it must be from 0 to 1, not {self.eta}.")

    def replace(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    @property
    def market(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in MARKET}

    @property
    def is_random(self) -> bool:
        return self.ranges is not None and not self.pinned

    @property
    def leak_slope(self) -> float:
        """η where the leakage is ηα, and otherwise 0."""
        return self.eta if self.leakage == "proportional" and self.leakage_schedule is None else 0.0

    @property
    def risk_weights(self) -> tuple[float, ...]:
        """λ(x)/c as a polynomial in x. It is zero for a user's own λ."""
        return tuple(float(self.risk == name) for name in RISKS[1:])

    @property
    def has_own_leak(self) -> bool:
        return callable(self.leakage) or self.leakage_schedule is not None or self.psi is not None

    @property
    def has_functions(self) -> bool:
        """Whether Python must evaluate an ingredient at each step."""
        return self.impact is not None or callable(self.risk) or self.has_own_leak

    def impact_at(self, rate: Array) -> Array:
        """g(α)."""
        return rate**self.impact_power if self.impact is None else _call("impact", self.impact, rate, 0.0)

    def risk_at(self, x: Array) -> Array:
        """λ(x), at the starting price where there is one."""
        if callable(self.risk):
            return _call("risk", self.risk, x, 0.0)
        constant, linear, quadratic = self.risk_weights
        return self.c * (constant + x * (linear * self.s0 + quadratic * x))

    def leak_at(self, rate: Array, time: Array | float = 0.0) -> Array:
        """φ(α) or φ(t). With volume buckets it is αψ(α), which the step multiplies by Y + 1."""
        schedule = self.leakage_schedule
        if schedule is not None:
            times = np.zeros_like(rate) + time
            if callable(schedule):
                return _call("leakage_schedule", schedule, times)
            return np.interp(times, *np.transpose(schedule))
        if callable(self.psi):
            return rate * _call("psi", self.psi, rate, 0.0, 1.0)
        if self.psi is not None:
            return self.eta * rate ** (1 + PSI_POWERS[self.psi])
        return _call("leakage", self.leakage, rate) if callable(self.leakage) else self.leak_slope * rate


def _call(name: str, function: Function, at: Array, low: float = -math.inf, high: float = math.inf) -> Array:
    """A user's function on an array, with its result checked."""
    flat = np.array(at, dtype=float).ravel()
    try:
        values = np.broadcast_to(np.asarray(function(flat), dtype=float), flat.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The {name} function must map a NumPy array to one of its shape: {error}") from error
    bad = ~(np.isfinite(values) & (values >= low) & (values <= high))
    if bad.any():
        raise ValueError(
            f"The {name} function gave {values[bad][0]} at {np.ravel(at)[bad][0]:g}. "
            f"It must give finite numbers in [{low:g}, {high:g}]."
        )
    return values.reshape(np.shape(at))


def _checked_schedule(schedule: Any) -> Function | tuple[Range, ...] | None:
    if schedule is None or callable(schedule):
        return schedule
    try:
        points = np.array([(0.0, schedule)] if np.isscalar(schedule) else schedule, dtype=float)
        valid = points.ndim == 2 and points.shape[1] == 2 and np.isfinite(points).all()
    except (TypeError, ValueError):
        valid = False
    if not valid or (np.diff(points[:, 0]) <= 0).any():
        raise ValueError(
            "leakage_schedule must be a function of time, a number, or points [[t, φ], ...] in order of "
            f"time, not {schedule!r}."
        )
    return tuple((float(time), float(leak)) for time, leak in points)
