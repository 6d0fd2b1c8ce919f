"""Fit dY = −βY dt + σ dW to evenly sampled paths, by the exact likelihood of its transitions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ofi_gym import checks

Array = np.ndarray

MIN_STEPS = 50


@dataclass(frozen=True, eq=False)
class OuFit:
    """The fitted reversion `beta` and volatility `sigma` of an Ornstein–Uhlenbeck process, with standard errors.

    The standard errors allow for shocks that are not Gaussian. `residuals` are the standardised shocks.
    """

    beta: float
    sigma: float
    beta_se: float
    sigma_se: float
    dt: float
    residuals: Array = field(repr=False)

    @property
    def stationary_sd(self) -> float:
        """The standard deviation of the process in the long run."""
        return self.sigma / math.sqrt(2 * self.beta) if self.beta else math.inf


def fit_ou(paths: Array | Sequence[Array], dt: float) -> OuFit:
    """Fit the Ornstein–Uhlenbeck process dY = −βY dt + σ dW by maximum likelihood.

    `paths` is one path sampled every `dt`, or a list of them, as for days; no step spans two.
    """
    dt = checks.number("dt", dt, 1e-300, 1e300)
    several = len(paths) > 0 and np.ndim(paths[0]) > 0
    arrays = [np.asarray(path, dtype=float) for path in (paths if several else [paths])]
    before, after = (np.concatenate([path[:-1] for path in arrays]), np.concatenate([path[1:] for path in arrays]))
    if len(before) < MIN_STEPS:
        raise ValueError(f"There is too little data: {len(before)} steps, and a fit needs at least {MIN_STEPS}.")
    power = float(np.sum(before**2))
    if not (np.isfinite(before).all() and np.isfinite(after).all() and power > 0):
        raise ValueError("The path must be finite, and not zero throughout.")
    decay = min(float(np.sum(before * after)) / power, 1.0)
    shocks = after - decay * before
    variance = float(np.mean(shocks**2))
    if decay <= 0 or variance == 0:
        cause = "has no noise" if decay > 0 else "forgets everything within one step. Use a smaller dt or memory"
        raise ValueError(f"No OU process fits: the imbalance {cause}.")

    u = -math.log(decay)
    # σ² = variance·growth(u)/dt, with growth = 2u/(1 − e^{−2u}); `slope` is d log growth / du.
    growth, slope = (-2 * u / math.expm1(-2 * u), 1 / u - 2 / math.expm1(2 * u)) if u > 1e-6 else (1 + u, 1.0)
    sigma = math.sqrt(variance * growth / dt)
    # Each step's influence on u and on log σ. Their sums of squares are the sandwich variances.
    on_u = -before * shocks / (power * decay)
    on_log_sigma = 0.5 * ((shocks**2 / variance - 1) / len(shocks) + slope * on_u)
    beta_se, sigma_se = math.sqrt(np.sum(on_u**2)) / dt, sigma * math.sqrt(np.sum(on_log_sigma**2))
    return OuFit(u / dt + 0.0, sigma, beta_se, sigma_se, dt, shocks / math.sqrt(variance))
