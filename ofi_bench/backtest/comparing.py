"""Paired differences from TWAP, and what they allow one to say."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ofi_bench.common.bootstrap import block_interval

Array = np.ndarray

FEWEST_DAYS = 5
_POWER = 0.8
_NOTHING = 1e-9  # basis points


@dataclass(frozen=True)
class Difference:
    """Policy minus TWAP, in basis points, so a gain is negative. `low` and `high` bound a 95% interval.

    `distinguishable` allows for the number of policies compared. `days_needed` would show a true difference of
    this size four times in five.
    """

    mean: float
    low: float
    high: float
    days: int
    distinguishable: bool
    days_needed: float

    @property
    def digits(self) -> int:
        """Decimals enough to show two figures of the interval."""
        size = abs(self.mean) / 10 if math.isnan(self.high) else self.high - self.mean
        return min(max(1 - math.floor(math.log10(size)), 1), 6) if size > _NOTHING else 3

    @property
    def margin(self) -> str:
        return "?" if math.isnan(self.high) else f"{self.high - self.mean:.{self.digits}f}"

    def in_words(self) -> str:
        if max(abs(self.mean), np.nan_to_num(self.high - self.low)) < _NOTHING:
            return "the same as TWAP's."
        amount, way = f"{abs(self.mean):.{self.digits}f}", f"bp {'lower' if self.mean < 0 else 'higher'} than TWAP's"
        if math.isnan(self.low):
            return f"{amount} {way}, but {self.days} day(s) are too few to tell that from zero."
        size = f"{amount} ± {self.margin} {way}"
        needed = f"about {float(f'{self.days_needed:.2g}'):,.0f}" if self.days_needed < 1e6 else "over a million"
        if not self.distinguishable:
            among = ", given how many policies are compared" * (not self.low <= 0 <= self.high)
            return f"{size}: not distinguishable from zero{among}. That would take {needed} days."
        if self.days_needed > self.days:
            return f"{size}: distinguishable from zero, but narrowly. To be sure would take {needed} days."
        return f"{size}: distinguishable from zero, for which {needed} days are enough."


def compare(differences: Array, days: Array, span: int, comparisons: int) -> Difference:
    """Whole days are resampled, with all symbols' orders on them, in blocks of the `span` of days of an order."""
    mean, count = float(differences.mean()), len(np.unique(days))
    if count < FEWEST_DAYS * span:
        return Difference(mean, math.nan, math.nan, count, False, math.nan)
    (low, high), blocks = block_interval(differences, np.unique(days, return_inverse=True)[1], span)
    error = (high - mean) / special.stdtrit(blocks - 1, 0.975)
    bar = special.stdtrit(blocks - 1, 1 - 0.025 / comparisons)
    if abs(mean) < _NOTHING:
        return Difference(mean, low, high, count, False, math.inf)
    needed = max(math.ceil(count * ((bar + special.ndtri(_POWER)) * error / mean) ** 2), FEWEST_DAYS * span)
    return Difference(mean, low, high, count, bool(abs(mean) > bar * error), needed)
