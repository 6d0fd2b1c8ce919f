"""Statistics of a table of scores, with a row for each problem and a column for each seed.

A run that failed has the score −∞, below any that did not. A figure that depends on one is not finite.
"""

import math

import numpy as np
from scipy import special

from ofi_bench.common.bootstrap import interquartile_mean

Array = np.ndarray

_RESAMPLES, _BEST = 4000, 1.0


def stratified_interval(scores: Array) -> tuple[float, float]:
    """A 95% interval for the interquartile mean of all runs, from resampling the seeds within each problem.

    With n seeds, resamples vary only (n − 1) / n as much as new seeds would, and their spread is itself uncertain.
    So the percentile interval is widened by that factor, and by Student's quantile over the normal one.
    """
    tasks, seeds = scores.shape
    centre = float(interquartile_mean(scores.ravel()))
    if seeds < 2 or not math.isfinite(centre):
        return math.nan, math.nan
    picks = np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, tasks, seeds))
    resampled = interquartile_mean(scores[np.arange(tasks)[:, None], picks].reshape(_RESAMPLES, -1))
    low, high = np.quantile(resampled, [0.025, 0.975], method="nearest")
    widening = math.sqrt(seeds / (seeds - 1)) * special.stdtrit(_freedom(scores), 0.975) / special.ndtri(0.975)
    return centre - widening * max(centre - low, 0.0), min(centre + widening * max(high - centre, 0.0), _BEST)


def _freedom(scores: Array) -> float:
    """Satterthwaite's degrees of freedom. Only scores within the middle half move its mean."""
    ordered, cut = np.sort(scores, axis=None), scores.size // 4
    variances = scores.clip(ordered[cut], ordered[-1 - cut]).var(axis=1)
    strata = variances.sum() ** 2 / (variances**2).sum() if (variances**2).any() else 1.0
    return float(strata * (scores.shape[1] - 1))


def profile(scores: Array, thresholds: Array) -> Array:
    """The share of runs that score above each threshold."""
    return (scores.reshape(-1, 1) > thresholds).mean(axis=0)
