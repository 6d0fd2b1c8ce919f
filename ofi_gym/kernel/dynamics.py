"""The dynamics and the cost of one step, as pure functions of numbers. docs/model.md derives them.

Those that are plain arithmetic also run uncompiled, on arrays and on torch tensors.
"""

import math
from typing import Any, NamedTuple

from ofi_gym.kernel.jit import inline
from ofi_gym.kernel.layout import TERMINAL_ABS, TERMINAL_SQUARE

# A step that would leave less than this share of its sale sells it all: float32 actions leave such dust.
DUST = 1e-5
SERIES_REACH = 0.25


class Market(NamedTuple):
    beta: float
    sigma: float
    eta: float
    kappa: float
    c: float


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
def next_imbalance(span: Span, y: float, leak: float, shock: float) -> float:
    return span.decay * y - span.gain * leak + shock


@inline
def squared_imbalance(span: Span, y: float, y_next: float) -> float:
    """∫Y² over the span. Its mean is exact for any length."""
    return y * (span.start_weight * y + span.cross_weight * y_next) + (span.end_weight * y_next * y_next + span.wander)


@inline
def mean_risk(weights: Any, x: float, x_next: float, price: float) -> float:
    """The mean of λ/c along a straight line of inventory."""
    return (
        weights[0]
        + weights[1] * price * 0.5 * (x + x_next)
        + weights[2] * (1 / 3) * (x * (x + x_next) + x_next * x_next)
    )


@inline
def bent_rate(action: Any, low: float, typical: float, high: float) -> Any:
    """Map −1, 0 and 1 to the lowest, the typical and the top rate. Near 0 it is close to an exponential."""
    bend = 1 - 2 * (typical - low) / (high - low)
    return low + (typical - low) * (1 + action) / (1 - bend * action)


@inline
def action_to_rate(action: float, normalize: bool, low: float, typical: float, high: float) -> float:
    if normalize:
        return bent_rate(min(max(action, -1.0), 1.0), low, typical, high)
    return min(max(action, low), high)


@inline
def sells_out(x: float, rate: float, dt: float) -> bool:
    return x <= rate * dt * (1 + DUST)


@inline
def trade(rules: Any, x: float, step: float, rate: float) -> tuple[float, float, float]:
    """The rate that is really sold at, for how long, and the inventory left."""
    dt = rules.dt
    if rules.horizon < math.inf and step + 1 >= rules.steps:
        left = rules.horizon - step * dt
        return x / left, left, 0.0
    if not sells_out(x, rate, dt):
        return rate, dt, x - rate * dt
    if rules.bucketed or x >= rate * dt:
        return x / dt, dt, 0.0
    return rate, x / rate, 0.0


@inline
def step_span(rules: Any, market: Market, duration: float) -> Span:
    if rules.bucketed:
        # A bucket is one unit of time, and it is charged at its start.
        unit = ou_span(market.beta, market.sigma, 1.0)
        return Span(unit.decay, 1.0, unit.sd, 1.0, 0.0, 0.0, 0.0)
    return ou_span(market.beta, market.sigma, duration)


@inline
def leak_rate(rules: Any, market: Market, rate: float, y: float, given: float) -> float:
    """φ. Here and below, `given` is what a user's own function returned, or NaN for the built-in one."""
    leak = market.eta * rate if math.isnan(given) else given
    return leak * (y + 1) if rules.bucketed else leak


@inline
def trading_costs(
    rules: Any,
    market: Market,
    sale: tuple[float, float, float],
    x: float,
    price: float,
    given_impact: float,
    given_risk: float,
) -> tuple[float, float]:
    """The impact and the risk of a step."""
    rate, duration, x_next = sale
    if rules.bucketed:
        duration, x_next = 1.0, x
    impact, risk = given_impact, given_risk
    if math.isnan(impact):
        impact = rate * rate if rules.impact_power == 2 else rate**rules.impact_power
    if math.isnan(risk):
        risk = market.c * mean_risk(rules.risk_weights, x, x_next, price)
    return impact * duration, risk * duration


@inline
def expected_abs(mean: float, variance: float) -> float:
    if variance <= 0:
        return abs(mean)
    scale = math.sqrt(2 * variance)
    return scale / math.sqrt(math.pi) * math.exp(-((mean / scale) ** 2)) + mean * math.erf(mean / scale)


@inline
def closing_costs(rules: Any, market: Market, mean: float, variance: float, time: float) -> tuple[float, float]:
    """The information and risk still owed once inventory is gone at `time`, with Y ~ N(mean, variance)."""
    left = max(rules.horizon - time, 0.0) if rules.horizon < math.inf else 0.0
    if left == 0 and rules.information != TERMINAL_ABS and rules.information != TERMINAL_SQUARE:
        return 0.0, 0.0
    span = ou_span(market.beta, market.sigma, left)
    final_mean, final_variance = span.decay * mean, span.decay**2 * variance + span.sd**2
    if rules.information == TERMINAL_ABS:
        information = expected_abs(final_mean, final_variance)
    elif rules.information == TERMINAL_SQUARE:
        information = final_mean**2 + final_variance
    else:
        spread = variance * (span.start_weight + span.cross_weight * span.decay)
        information = squared_imbalance(span, mean, final_mean) + spread + span.end_weight * final_variance
    return market.kappa * information, market.c * rules.risk_weights[0] * left


@inline
def price_growth(rules: Any, span: Span, market: Market, duration: float, z: float, other: float) -> float:
    """S₁/S₀, where z drove the flow. Y's shock weights the Brownian path by e^{−βs}, which lowers ρ."""
    unit_sd = ou_span(market.beta, 1.0, duration).sd
    rho = min(max(rules.rho * span.gain / (unit_sd * math.sqrt(duration)), -1.0), 1.0)
    move = rules.price_sigma * math.sqrt(duration)
    return math.exp(move * (rho * z + math.sqrt(1 - rho * rho) * other) - 0.5 * move * move)
