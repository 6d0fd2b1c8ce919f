"""The standard ways to work an order on quotes. Each reads only the observation."""

import itertools
import warnings
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ofi_baselines.core.policy import Baseline, View
from ofi_baselines.core.protocol import NoSolution
from ofi_gym import Codec, checks
from ofi_gym.problems.queue.rules import REST, TAKE, WAIT
from ofi_gym.problems.quotes import V1
from ofi_gym.problems.quotes.columns import MOST_MARKET_VOLUME
from ofi_gym.problems.quotes.replay import replay
from ofi_gym.problems.quotes.selection import earlier_problem

Array = np.ndarray

THRESHOLDS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
BANDS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0)
UNFITTED, USUAL_BAND, FIT = 0.75, 0.1, "fit"
_MOST_STARTS, _MOST_DECISIONS = (
    10_000,
    20_000_000,
)  # of the orders that a baseline is fitted on, over all its candidates
_ROUNDING = 2e-7  # of a float32 observation. Ties are common, since sizes are round lots


class Rule(Baseline):
    needs_v1 = False

    def __init__(self, name: str, codec: Codec) -> None:
        super().__init__(name, codec)
        if self.needs_v1 and not codec.problem.is_sized:
            raise NoSolution(f"It follows the market's volume, which only {V1} observes.")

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
        if threshold is None or threshold == FIT:
            candidates = {"threshold": THRESHOLDS}
            found, self.note = _fitted(name, codec, candidates, {"threshold": UNFITTED}, Imbalance)
            self.threshold = found["threshold"]
        else:
            self.threshold = checks.number("threshold", threshold, 0, 1)
            self.note = f"The threshold of imbalance, {threshold:g}, was given."

    def choose(self, view: View) -> Array:
        return np.where(_is_imbalanced(view, self.threshold), TAKE, REST)


def _is_imbalanced(view: View, threshold: float) -> Array:
    own_share = (1 - view["queue_imbalance"]) / 2
    return (view["spread"] <= 1 + _ROUNDING) & (own_share > threshold + _ROUNDING)


def within_band(lag: Array, band: float, otherwise: Any) -> Array:
    """Take when more than `band` behind the schedule, wait when that far ahead, and else do `otherwise`."""
    return np.where(lag > band + _ROUNDING, TAKE, np.where(lag < -band - _ROUNDING, WAIT, otherwise))


class PassiveTwap(Rule):
    """Rest while the share that is filled is within `band` of an even schedule. Take when behind, and wait when ahead.

    With a `threshold` it also takes in place of resting when `imbalance` would. Either may be "fit", for the best on
    earlier days, and `note` then says what was found.
    """

    def __init__(self, name: str, codec: Codec, band: Any = USUAL_BAND, threshold: Any = None, **fixed: float) -> None:
        super().__init__(name, codec)
        given = {"band": band, "threshold": 1.0 if threshold is None else threshold}
        for option, value in given.items():
            if value != FIT:
                checks.number(f'{option} (or "fit")', value, 0, 1)
        if candidates := {key: grid for key, grid in (("band", BANDS), ("threshold", THRESHOLDS)) if given[key] == FIT}:
            unfitted = {key: {"band": USUAL_BAND, "threshold": UNFITTED}[key] for key in candidates}

            def build(name: str, codec: Codec, **options: float) -> Rule:
                return type(self)(name, codec, **given | fixed | options)

            found, self.note = _fitted(name, codec, candidates, unfitted, build)
            given |= found
        self.band, self.threshold = given["band"], given["threshold"]

    def lag(self, view: View) -> Array:
        return view["x"] - view["time_left"]

    def choose(self, view: View) -> Array:
        return within_band(self.lag(view), self.band, np.where(_is_imbalanced(view, self.threshold), TAKE, REST))


class PassiveVwap(PassiveTwap):
    """The schedule is the volume profile of earlier days."""

    needs_v1 = True

    def lag(self, view: View) -> Array:
        return view["volume_lag"]


class PassivePov(PassiveTwap):
    """The schedule is a `rate` of the volume that the market has traded since the order's start."""

    needs_v1 = True

    def __init__(
        self, name: str, codec: Codec, band: Any = USUAL_BAND, threshold: Any = None, rate: float = 0.1
    ) -> None:
        self.rate = checks.number("rate", rate, 1 / MOST_MARKET_VOLUME, 1)
        super().__init__(name, codec, band, threshold, rate=rate)

    def lag(self, view: View) -> Array:
        return np.minimum(self.rate * view["market_volume"], 1) - (1 - view["x"])


def _fitted(
    name: str, codec: Codec, grids: dict[str, Any], unfitted: dict[str, float], build: Callable[..., Rule]
) -> tuple[dict[str, float], str]:
    """The options with the lowest mean shortfall on earlier quotes, and a sentence that says so."""
    problem, what = codec.problem, f"{' and '.join(grids)} of {name.split(':')[0]}"
    candidates = [dict(zip(grids, values, strict=True)) for values in itertools.product(*grids.values())]
    steps = max(problem.steps_of(each.orders).max() for each in problem.selection.datasets)
    affordable = max(_MOST_DECISIONS // (len(candidates) * int(steps)), 100)
    earlier = earlier_problem(problem, min(_MOST_STARTS, affordable) if problem.is_sized else _MOST_STARTS)

    def values(options: dict[str, float]) -> str:
        return " and ".join(f"{value:g}" for value in options.values())

    verbs = ("they are", "were") if len(grids) > 1 else ("it is", "was")
    if earlier is None:
        note = f"No quotes come early enough to fit the {what} on, so {verbs[0]} {values(unfitted)}."
        warnings.warn(f"{note} Add earlier quotes, or give a {' and a '.join(grids)}.", stacklevel=2)
        return unfitted, note
    costs = [replay(earlier, build(name, codec, **each), traced=()).shortfall.mean() for each in candidates]
    best, last = candidates[np.argmin(costs)], max(quotes.times[-1] for quotes in earlier.data)
    return best, f"The {what}, {values(best)}, {verbs[1]} fitted on the quotes up to {last.astype('M8[s]')} UTC."
