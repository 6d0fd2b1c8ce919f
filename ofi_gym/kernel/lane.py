"""Start, advance and observe one lane of the state, for every variant of the problem."""

import math
from typing import Any

import numpy as np

from ofi_gym.kernel import dynamics, noise
from ofi_gym.kernel import layout as at
from ofi_gym.kernel.jit import inline, kernel

Array = np.ndarray
Lane = Any  # an index; hot loops pass it unsigned, which spares the check for a negative one


@inline
def unpack(packed: Array) -> Any:
    return packed.view(at.RULES)[0]


@inline
def _draw(counter: np.uint64, channel: int, low: float, high: float) -> float:
    return low if low == high else low + (high - low) * noise.uniform(noise.side_counter(counter, channel))


@inline
def start(rules: Any, state: Array, ids: Array, flow: Array, i: Lane, x0: float, y0: float) -> None:
    """Begin the lane's next episode. x0 and y0 are drawn where they are NaN."""
    ids[at.EPISODE, i] += np.uint64(rules.episode_stride)
    counter = noise.first_counter(ids[at.SEED, i], ids[at.EPISODE, i])
    ids[at.COUNTER, i] = counter
    x = _draw(counter, 1, rules.x0[0], rules.x0[1]) if math.isnan(x0) else x0
    state[at.X, i] = x
    state[at.Y, i] = _draw(counter, 2, rules.y0[0], rules.y0[1]) if math.isnan(y0) else y0
    state[at.STEP, i] = state[at.IMPACT, i] = state[at.INFORMATION, i] = state[at.RISK, i] = 0.0
    state[at.LAST_STEP, i] = rules.steps
    if x > rules.x0[1] and rules.horizon == math.inf:
        state[at.LAST_STEP, i] = math.ceil(rules.steps * x / rules.x0[1])
    if rules.plain:
        return
    state[at.PRICE, i] = rules.s0
    for j in range(5):
        low, high = rules.market_ranges[j, 0], rules.market_ranges[j, 1]
        state[at.BETA + j, i] = low if low == high else low * (high / low) ** _draw(counter, 4 + j, 0.0, 1.0)
    if rules.flow_starts:
        first = flow[int(_draw(counter, 3, 0.0, rules.flow_starts))]
        state[at.FLOW_START, i] = first
        state[at.Y, i] = flow[int(rules.flow_starts + first)]


@inline
def has_ended(rules: Any, state: Array, i: Lane) -> bool:
    return (state[at.X, i] == 0) | ((state[at.STEP, i] >= state[at.LAST_STEP, i]) & (rules.force_sale == 0))


@inline
def asked_rate(rules: Any, action: float) -> float:
    return dynamics.action_to_rate(action, rules.normalize != 0, rules.min_rate, rules.typical_rate, rules.max_rate)


@inline
def rate_in_force(rules: Any, state: Array, i: Lane, rate: float) -> float:
    return rules.max_rate if state[at.STEP, i] >= state[at.LAST_STEP, i] else rate


@inline
def fixed_market(rules: Any) -> dynamics.Market:
    return dynamics.Market(rules.beta, rules.sigma, rules.eta, rules.kappa, rules.c)


@inline
def _recorded_shock(rules: Any, flow: Array, position: float, span: dynamics.Span) -> float:
    """The shock that carries the recorded flow to its next value, so that Y = Y⁰ − footprint."""
    k = int(rules.flow_starts + position)
    full = dynamics.ou_span(rules.beta, rules.sigma, rules.dt)
    return (flow[k + 1] - full.decay * flow[k]) * span.gain / full.gain


@inline
def advance(
    rules: Any, state: Array, ids: Array, flow: Array, i: Lane, rate: float, z: float, summary: Array
) -> tuple[float, int]:
    """Step at `rate` with the noise z. Return the cost and the status, and fill the summary at an end."""
    market, price = fixed_market(rules), 1.0
    given_impact = given_leak = given_risk = math.nan
    if not rules.plain:
        market = dynamics.Market(
            state[at.BETA, i], state[at.SIGMA, i], state[at.ETA, i], state[at.KAPPA, i], state[at.C, i]
        )
        given_impact, given_leak = state[at.GIVEN_IMPACT, i], state[at.GIVEN_LEAK, i]
        given_risk = state[at.GIVEN_RISK, i]
    x, y, step = state[at.X, i], state[at.Y, i], state[at.STEP, i]
    sale = dynamics.trade(rules, x, step, rate_in_force(rules, state, i, rate))
    rate, duration, x_next = sale
    time = step * rules.dt + duration

    counter = noise.next_counter(ids[at.COUNTER, i], 1)
    span = dynamics.step_span(rules, market, duration)
    shock = span.sd * z
    if rules.flow_starts:
        shock = _recorded_shock(rules, flow, state[at.FLOW_START, i] + step, span)
    y_next = dynamics.next_imbalance(span, y, dynamics.leak_rate(rules, market, rate, y, given_leak), shock)
    if rules.priced:
        other = noise.normal(noise.side_counter(counter, 0))
        growth = dynamics.price_growth(rules, span, market, duration, z, other)
        price = state[at.PRICE, i] * 0.5 * (1 + growth)
        state[at.PRICE, i] *= growth

    impact, risk = dynamics.trading_costs(rules, market, sale, x, price, given_impact, given_risk)
    information = 0.0
    if rules.information == at.RUNNING_COST:
        information = market.kappa * dynamics.squared_imbalance(span, y, y_next)
    if x_next == 0:
        last_information, last_risk = dynamics.closing_costs(rules, market, y_next, 0.0, time)
        information += last_information
        risk += last_risk

    ids[at.COUNTER, i] = counter
    state[at.X, i], state[at.Y, i], state[at.STEP, i] = x_next, y_next, step + 1
    state[at.IMPACT, i] += impact
    state[at.INFORMATION, i] += information
    state[at.RISK, i] += risk
    cost = impact + information + risk
    if not has_ended(rules, state, i):
        return cost, at.RUNNING
    summary[0, i] = time
    summary[1, i] = state[at.IMPACT, i] + state[at.INFORMATION, i] + state[at.RISK, i]
    for part in range(3):
        summary[2 + part, i] = state[at.IMPACT + part, i]
    # A forced sale ends with no inventory, but it still counts as cut off.
    return cost, at.TERMINATED if x_next == 0 and step < state[at.LAST_STEP, i] else at.TRUNCATED


@inline
def scaled(value: float, offset: float, gain: float, low: float, high: float) -> float:
    return min(max((value - offset) * gain, low), high)


@inline
def observe(rules: Any, state: Array, i: Lane, observations: Array) -> None:
    for j in range(observations.shape[-1]):
        row = int(rules.column_row[j])
        value = state[row, i]
        if row == at.STEP:
            value = rules.horizon - value * rules.dt if rules.horizon < math.inf else value * rules.dt
        elif row >= at.BETA and rules.normalize:
            value = math.log(max(value, 1e-300))
        observations.flat[np.int64(i) * observations.shape[-1] + j] = scaled(
            value, rules.column_offset[j], rules.column_gain[j], rules.column_low[j], rules.column_high[j]
        )


@kernel
def reset_lanes(packed: Array, state: Array, ids: Array, flow: Array, starts: Array, out: Array) -> None:
    """Start the lanes that row 0 of `starts` marks, from x0 and y0 in rows 1 and 2, and observe all."""
    rules = unpack(packed)
    for i in range(starts.shape[1]):
        if starts[0, i]:
            start(rules, state, ids, flow, i, starts[1, i], starts[2, i])
        observe(rules, state, i, out)


@kernel
def step_single(
    packed: Array, state: Array, ids: Array, flow: Array, action: float, out: Array, summary: Array
) -> tuple[float, int]:
    rules = unpack(packed)
    z = noise.normal(noise.next_counter(ids[at.COUNTER, 0], 1))
    cost, status = advance(rules, state, ids, flow, 0, asked_rate(rules, action), z, summary)
    observe(rules, state, 0, out)
    return -cost, status
