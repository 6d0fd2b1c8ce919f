"""Almgren and Chriss's optimal schedule in discrete time, in real units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ofi_gym import checks

Array = np.ndarray


def urgency(risk_over_impact: Any) -> Any:
    """κτ, from λσ²τ²/η̃ = 2(cosh κτ − 1)."""
    return 2 * np.arcsinh(np.sqrt(risk_over_impact) / 2)


def share_left(decay: Any, time_left: Any) -> Any:
    """sinh(κ(T − t))/sinh(κT), from κT and (T − t)/T, in a form that neither overflows nor divides by zero."""
    decay = np.maximum(decay, 1e-100)
    return np.exp(decay * (time_left - 1)) * np.expm1(-2 * decay * time_left) / np.expm1(-2 * decay)


@dataclass(frozen=True)
class AlmgrenChriss:
    """Trade `quantity` in so many `periods` of length `tau`, to minimise E + `risk_aversion`·Var of the shortfall.

    `sigma` is the price's standard deviation over a unit of time, in money. A trade of n pays
    `epsilon` + `eta`·n/tau a share, and moves the price for good by `gamma`·n.
    """

    quantity: float
    periods: int
    sigma: float
    epsilon: float
    eta: float
    gamma: float
    risk_aversion: float
    tau: float = 1.0

    def __post_init__(self) -> None:
        checks.integer("periods", self.periods, 1, 10_000_000)
        for name in ("quantity", "sigma", "epsilon", "eta", "gamma", "risk_aversion", "tau"):
            checks.number(name, getattr(self, name), 1e-30 if name in ("eta", "tau") else 0, 1e30)
        if self._net_eta <= 0:
            raise ValueError("eta must be above gamma·tau/2, or a round trip would pay.")

    @property
    def _net_eta(self) -> float:
        return self.eta - self.gamma * self.tau / 2

    @property
    def holdings(self) -> Array:
        """What is left at the start, and after each period."""
        decay = self.periods * urgency(self.risk_aversion * (self.sigma * self.tau) ** 2 / self._net_eta)
        return self.quantity * share_left(decay, np.linspace(1, 0, self.periods + 1))

    @property
    def trades(self) -> Array:
        """The quantity to trade in each period."""
        return -np.diff(self.holdings)

    @property
    def expected_shortfall(self) -> float:
        """The mean of the shortfall, in money."""
        fixed = self.gamma * self.quantity**2 / 2 + self.epsilon * self.quantity
        return float(fixed + self._net_eta / self.tau * np.sum(self.trades**2))

    @property
    def standard_deviation(self) -> float:
        """The standard deviation of the shortfall, in money."""
        return float(self.sigma * np.sqrt(self.tau * np.sum(self.holdings[1:] ** 2)))
