"""The standard ways to work an order on quotes. Each reads only the observation."""

import warnings
from abc import abstractmethod

import numpy as np

from ofi_baselines.core.policy import Baseline, View
from ofi_gym import Codec, checks
from ofi_gym.problems.queue.rules import REST, TAKE, WAIT
from ofi_gym.problems.quotes.replay import replay
from ofi_gym.problems.quotes.selection import earlier_problem

Array = np.ndarray

THRESHOLDS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
UNFITTED = 0.75
_ROUNDING = 2e-7  # of a float32 observation. Ties are common, since sizes are round lots


class Rule(Baseline):
    @abstractmethod
    def choose(self, view: View) -> Array:
        """The actions, for columns in model units."""

    def rates(self, view: View, memory: Array, starting: Array) -> Array:
        return self.choose(view).astype(float)


class Market(Rule):
    def choose(self, view: View) -> Array:
        return np.full(len(view["x"]), TAKE)


class Passive(Rule):
    def choose(self, view: View) -> Array:
        return np.full(len(view["x"]), REST)


class Twap(Rule):
    """Take a child unless that would start ahead of the straight line."""

    def choose(self, view: View) -> Array:
        return np.where(view["x"] >= view["time_left"] - _ROUNDING, TAKE, WAIT)


class Imbalance(Rule):
    """Take when the spread is a tick or less and our own side holds more than `threshold` of the two queues.

    `note` says where the threshold comes from.
    """

    def __init__(self, name: str, codec: Codec, threshold: float | None = None) -> None:
        super().__init__(name, codec)
        if threshold is None:
            self.threshold, self.note = _fitted(codec)
        else:
            self.threshold = checks.number("threshold", threshold, 0, 1)
            self.note = f"The threshold of imbalance, {threshold:g}, was given."

    def choose(self, view: View) -> Array:
        own_share = (1 - view["queue_imbalance"]) / 2
        return np.where((view["spread"] <= 1 + _ROUNDING) & (own_share > self.threshold + _ROUNDING), TAKE, REST)


def _fitted(codec: Codec) -> tuple[float, str]:
    earlier = earlier_problem(codec.problem)
    if earlier is None:
        note = f"No quotes come early enough to fit the threshold of imbalance on, so it is {UNFITTED:g}."
        warnings.warn(f"{note} Add earlier quotes, or give a threshold.", stacklevel=2)
        return UNFITTED, note
    costs = [replay(earlier, Imbalance("imbalance", codec, each)).shortfall.mean() for each in THRESHOLDS]
    best, last = THRESHOLDS[np.argmin(costs)], max(quotes.times[-1] for quotes in earlier.data)
    return best, f"The threshold of imbalance, {best:g}, was fitted on the quotes up to {last.astype('M8[s]')} UTC."
