"""The same step in expectation, for solvers, and the sale that users' own functions are evaluated on."""

import numpy as np

from ofi_gym.kernel import dynamics, lane
from ofi_gym.kernel import layout as at
from ofi_gym.kernel.jit import kernel

Array = np.ndarray


@kernel
def requested_rates(packed: Array, state: Array, actions: Array, rates: Array) -> None:
    rules = lane.unpack(packed)
    for i in range(len(actions)):
        rates[i] = lane.rate_in_force(rules, state, i, lane.asked_rate(rules, np.float64(actions[i])))


@kernel
def sales(packed: Array, x: Array, steps: Array, rates: Array, out: Array) -> None:
    """Rows of `out`: the rate that is really sold at, the duration, and the inventory left."""
    rules = lane.unpack(packed)
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i] = dynamics.trade(rules, x[i], steps[i], rates[i])


@kernel
def expected_steps(packed: Array, x: Array, y: Array, steps: Array, rates: Array, given: Array, out: Array) -> None:
    """Rows of `out`: the step's expected cost, the inventory left, and the mean of the next imbalance."""
    rules = lane.unpack(packed)
    market = lane.fixed_market(rules)
    full = dynamics.step_span(rules, market, rules.dt)
    for i in range(len(x)):
        j = min(i, given.shape[1] - 1)
        sale = dynamics.trade(rules, x[i], steps[i], rates[i])
        rate, duration, x_next = sale
        span = full if duration == rules.dt else dynamics.step_span(rules, market, duration)
        leak = dynamics.leak_rate(rules, market, rate, y[i], given[1, j])
        mean = dynamics.next_imbalance(span, y[i], leak, 0.0)
        impact, risk = dynamics.trading_costs(rules, market, sale, x[i], 1.0, given[0, j], given[2, j])
        cost = impact + risk
        if rules.information == at.RUNNING_COST:
            cost += market.kappa * (dynamics.squared_imbalance(span, y[i], mean) + span.end_weight * span.sd**2)
        if x_next == 0:
            time = steps[i] * rules.dt + duration
            last_information, last_risk = dynamics.closing_costs(rules, market, mean, span.sd**2, time)
            cost += last_information + last_risk
        out[0, i], out[1, i], out[2, i] = cost, x_next, mean
