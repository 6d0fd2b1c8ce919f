"""How often the suite's interval holds the true interquartile mean, beside the plain percentile interval."""

import numpy as np
from scipy import stats

from ofi_bench.common.bootstrap import interquartile_mean
from ofi_bench.suite.statistics import stratified_interval

TRIALS = 600
generator = np.random.default_rng(1)


def skewed(least, most, spread, seeds):
    return 1 - np.geomspace(least, most, 10)[:, None] * generator.lognormal(0, spread, (10, seeds))


SHAPES = {
    "normal": lambda seeds: generator.normal(np.linspace(0.5, 0.95, 10)[:, None], 0.05, (10, seeds)),
    "skewed": lambda seeds: skewed(0.005, 1, 0.5, seeds),
    "far apart": lambda seeds: skewed(0.005, 1, 0.1, seeds),
    "collapsing": lambda seeds: np.where(generator.random((10, seeds)) < 0.1, -1, skewed(0.02, 0.4, 0.4, seeds)),
}


def plain_interval(scores):
    picks = generator.integers(scores.shape[1], size=(1000, *scores.shape))
    return np.quantile(interquartile_mean(scores[np.arange(10)[:, None], picks].reshape(1000, -1)), [0.025, 0.975])


if __name__ == "__main__":
    for seeds in (2, 3, 5):
        for name, draw in SHAPES.items():
            truth = stats.trim_mean(draw(100_000).ravel(), (10 * seeds // 4) / (10 * seeds))
            tables = [draw(seeds) for _ in range(TRIALS)]
            plain, widened = (
                np.mean([low <= truth <= high for low, high in map(interval, tables)])
                for interval in (plain_interval, stratified_interval)
            )
            print(f"{seeds} seeds, {name}: plain {plain:.0%}, widened {widened:.0%}")
