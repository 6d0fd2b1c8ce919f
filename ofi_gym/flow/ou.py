"""The exact step of the imbalance, and its cost. docs/model.md derives them.

What is plain arithmetic also runs on arrays and on torch tensors.
"""

import math
from typing import Any, NamedTuple

from ofi_gym.engine.compiling.jit import inline

SERIES_REACH = 0.25


class Span(NamedTuple):
    """The OU process over a stretch of time: Y₁ = decay·Y₀ − gain·leak + sd·Z, and ∫Y² given both ends."""

    decay: float
    gain: float
    sd: float
    start_weight: float
    cross_weight: float
    end_weight: float
    wander: float


@inline
def curvature_series(u: Any) -> Any:
    q = u * u
    return 1 / 12 + q * (-1 / 720 + q * (1 / 30240 + q * (-1 / 1209600 + q * (1 / 47900160))))


@inline
def _curvature(u: float) -> float:
    """(coth(u/2)/2 − 1/u)/u, from which every coefficient follows without cancellation as β → 0."""
    return (0.5 / math.tanh(0.5 * u) - 1 / u) / u if u > SERIES_REACH else curvature_series(u)


@inline
def ou_span(beta: float, sigma: float, duration: float) -> Span:
    return span_from(beta, sigma, duration, _curvature(beta * duration), _curvature(2 * beta * duration))


@inline
def with_unit_span(beta: float, sigma: float, duration: float) -> tuple[Span, Span]:
    """The span, and that for σ = 1. Compiled together, they share most of the work."""
    once, twice = _curvature(beta * duration), _curvature(2 * beta * duration)
    return span_from(beta, sigma, duration, once, twice), span_from(beta, 1.0, duration, once, twice)


@inline
def span_from(beta: Any, sigma: Any, duration: Any, curvature: Any, double_curvature: Any) -> Span:
    u = beta * duration
    # The mean and mean square of w(s) = (1 − e^{−βs})/(1 − e^{−βh}), the weight of Y₁ along the step.
    mean = 0.5 + u * curvature
    square = mean * mean + curvature
    variance_mean = 0.5 + 2 * u * double_curvature
    gain = duration / (1 + u * mean)
    unit_variance = duration / (1 + 2 * u * variance_mean)
    return Span(
        1 - beta * gain,
        gain,
        sigma * unit_variance**0.5,
        duration * (1 - 2 * mean + square),
        duration * 2 * (mean - square),
        duration * square,
        duration * sigma * sigma * unit_variance * (variance_mean - square),
    )


@inline
def next_imbalance(span: Span, y: Any, leak: Any, shock: Any) -> Any:
    return span.decay * y - span.gain * leak + shock


@inline
def squared_imbalance(span: Span, y: Any, y_next: Any) -> Any:
    """∫Y² over the span. Its mean is exact for any length."""
    return y * (span.start_weight * y + span.cross_weight * y_next) + (span.end_weight * y_next * y_next + span.wander)


@inline
def expected_abs(mean: float, variance: float) -> float:
    if variance <= 0:
        return abs(mean)
    scale = math.sqrt(2 * variance)
    ratio = mean / scale
    return scale / math.sqrt(math.pi) * math.exp(-ratio * ratio) + mean * math.erf(ratio)
