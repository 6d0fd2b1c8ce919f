import numpy as np
import pytest

import ofi_baselines
import ofi_gym
from helpers import DEADLINE, assert_mean, make, steady
from ofi_baselines import Dp, NoSolution, Riccati, grade

PRICE = "OFIPriceRisk-v0"
# Few steps, so that it solves quickly. The price moves much, and the optimum meets every constraint.
WILD = {"horizon": 1.9, "dt": 0.4, "c": 5, "price_sigma": 0.4, "rho": -0.8, "eta": 0.5, "sigma": 0.9, "max_rate": 4}


def dp_of(env):
    return ofi_baselines.make("dp", env)


@pytest.mark.parametrize("keywords", [{}, WILD])
def test_simulation_gives_its_value(keywords):
    env = make(PRICE, **keywords)
    result = grade(dp_of(env), env, 10_000)
    assert_mean(result.evaluation.costs, result.optimum, slack=result.solver_error)
    assert result.regret < 1e-8 and result.solver_error < 1e-3 * result.optimum


def test_it_pauses_and_hurries_and_finishes_early():
    env, rates = make(PRICE, **WILD), []
    result = ofi_gym.evaluate(dp_of(env), env, 2000, on_step=lambda each: rates.extend(each.rate))
    assert (min(rates), max(rates)) == pytest.approx((0, 4), abs=1e-5) and result.horizons.min() < 1.5


@pytest.mark.parametrize("policy", ["riccati", "vwap", 0.2, 3.0])
@pytest.mark.filterwarnings("ignore:riccati asks for a rate")
def test_regret_agrees_with_paired_costs(policy):
    env = make(PRICE, **WILD)
    result = grade(ofi_baselines.make(policy, env) if isinstance(policy, str) else steady(env, policy), env, 40_000)
    excess = result.evaluation.costs - ofi_gym.evaluate(dp_of(env), env, 40_000).costs
    assert result.regrets.min() >= 0 < result.regret
    assert_mean(excess - result.regrets, 0)


def test_its_stated_error_covers_a_finer_grid():
    coarse, fine = (Dp(make(PRICE, horizon=0.8, dt=0.2, c=2), resolution) for resolution in (16, 64))
    assert 0 < abs(coarse.value(3, 0) - fine.value(3, 0)) <= coarse.error


def test_a_still_price_is_a_deadline_with_linear_risk():
    shared = {"horizon": 1.9, "dt": 0.4, "max_rate": 10}
    priced = Dp(make(PRICE, price_sigma=0, s0=50, c=0.02, **shared))
    x, y, step = np.array([[3, 3, 1, 0.2], [0, 0.4, -0.3, 0], [0, 0, 2, 3]])
    # The last price lies beyond the first tables.
    for price in (50, 35, 200):
        plain = Dp(make(DEADLINE, risk="linear", c=0.02 * price, **shared))
        assert priced.value(x, y, step, price) == pytest.approx(plain.value(x, y, step), rel=5e-4)
        assert priced.rate(x, y, step, [[price]])[0] == pytest.approx(plain.rate(x, y, step), abs=0.02)


def test_it_approaches_riccati_as_the_step_shrinks():
    market = {"horizon": 1, "c": 1.5, "eta": 0.3, "sigma": 0.4, "price_sigma": 0.3}
    limits, extrapolated = [], []
    for rho in (-1, 1):
        coarse, middle, fine = (Dp(make(PRICE, dt=dt, rho=rho, **market), 32) for dt in (0.5, 0.25, 0.125))
        limits.append(Riccati(make(PRICE, rho=rho, **market)).value(1, 3, 0))
        extrapolated.append((8 * fine.value(3, 0) - 6 * middle.value(3, 0) + coarse.value(3, 0)) / 3)
        assert coarse.value(3, 0) > middle.value(3, 0) > fine.value(3, 0) > limits[-1]
        assert extrapolated[-1] == pytest.approx(limits[-1], abs=(8 * fine.error + 6 * middle.error + coarse.error) / 3)
    assert np.diff(extrapolated) == pytest.approx(np.diff(limits), rel=0.05), "what the correlation is worth"


def test_mistakes_are_refused():
    with pytest.raises(NoSolution, match="limit of 100,000,000 cells"):
        Dp(make(PRICE, dt=1e-4))
    with pytest.raises(NoSolution, match="needs a deadline"):
        Dp(ofi_gym.Problem(price_sigma=0.2))
    for price in (-1, np.nan):
        with pytest.raises(ValueError, match="price must be"):
            dp_of(make(PRICE, **WILD)).solver.value(3, 0, price=price)
