"""The standard ways to work an order."""

from abc import abstractmethod

import numpy as np

from ofi_baselines.core.policy import Baseline
from ofi_baselines.core.protocol import NoSolution
from ofi_baselines.orders.almgren_chriss import share_left, urgency
from ofi_gym import Codec, checks

Array = np.ndarray
View = dict[str, Array]

RISK_AVERSION = 1e-3  # for each basis point


class Schedule(Baseline):
    @abstractmethod
    def wanted_left(self, view: View) -> Array:
        """The share of the order that should be left at the coming bar's close."""

    def shares(self, view: View) -> Array:
        """The child orders, as shares of their parents."""
        return np.clip(view["left"] - self.wanted_left(view), 0.0, 1.0)

    def rates(self, view: View, memory: Array, starting: Array) -> Array:
        return self.shares(view)


def line(view: View) -> Array:
    return np.maximum(view["time_left"] - view["bar_share"], 0.0)


class Twap(Schedule):
    def wanted_left(self, view: View) -> Array:
        return line(view)


class Vwap(Schedule):
    def wanted_left(self, view: View) -> Array:
        return line(view) - view["profile_lead"]


class Pov(Schedule):
    """Keeps up with the share `rate` of the volume of the order's finished bars. With no rate, it asks for all."""

    def __init__(self, name: str, codec: Codec, rate: float | None = None) -> None:
        super().__init__(name, codec)
        self.rate = None if rate is None else checks.number("rate", rate, 1e-9, 1)

    def wanted_left(self, view: View) -> Array:
        if self.rate is None:
            return np.zeros_like(view["left"])
        if "market_volume" not in view:
            raise NoSolution(
                "pov with a rate counts the market's volume, which the observation does not hold. "
                "Run it in a backtest or an Executor."
            )
        return 1 - self.rate * view["market_volume"]


class Hyperbolic(Schedule):
    """Almgren-Chriss in basis points, for an order of 1 in a time of 1. η is then what even trading pays in impact."""

    def __init__(self, name: str, codec: Codec, risk_aversion: float | None = None) -> None:
        super().__init__(name, codec)
        default = codec.problem.risk_aversion or RISK_AVERSION
        self.risk_aversion = checks.number("risk_aversion", default if risk_aversion is None else risk_aversion, 0, 1e3)

    def wanted_left(self, view: View) -> Array:
        tau, eta = view["bar_share"], np.maximum(view["expected_impact"], 1e-12)
        return share_left(urgency(self.risk_aversion * (view["volatility"] * tau) ** 2 / eta) / tau, line(view))
