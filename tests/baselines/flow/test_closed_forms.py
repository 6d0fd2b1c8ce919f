import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from ofi_baselines import AlmgrenChriss, MyopicQuadratic, NoFiniteHorizon, Vwap, elo_horizon
from ofi_gym import Problem

CURVES = {Vwap: "constant", AlmgrenChriss: "quadratic", MyopicQuadratic: "linear"}
# β, c, T: the defaults, β → 0, √c = β and beside it, an early finish, large √c·T, large βT, and tiny c.
CASES = [(0.05, 0.1, 3), (0, 0.1, 3), (1e-9, 0.1, 3), (1e-4, 0.1, 3), (0.5, 0.25, 3), (0.5 + 1e-9, 0.25, 3)]
CASES += [(0.05, 2, 3), (0.3, 400, 50), (20, 0.1, 10), (0.05, 1e-14, 3), (0, 0, 3)]


def by_integration(curve, horizon, x, y):
    """𝓘, 𝒪, and the moments of Y at T, from the curve's rate alone."""
    p = curve.problem

    def slopes(t, state):
        left, mean, variance = state[:3]
        rate = np.array(curve.speed(t, horizon, x))
        running = p.impact_at(rate) + p.risk_at(np.array(max(left, 0)))
        return [
            -rate,
            -p.beta * mean - p.leak_at(rate, t),
            p.sigma**2 - 2 * p.beta * variance,
            running,
            mean**2 + variance,
        ]

    state, end = [x, y, 0, 0, 0], min(horizon, curve.longest_horizon(x))
    for span in ((0, end), (end, horizon)):
        state = solve_ivp(slopes, span, state, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    assert state[0] == pytest.approx(0, abs=1e-10)
    return state[3], p.kappa * state[4], state[1], state[2]


@pytest.mark.parametrize(("beta", "c", "horizon"), CASES)
@pytest.mark.parametrize("kind", CURVES)
@pytest.mark.parametrize("leakage", ["proportional", "none"])
def test_closed_forms_agree_with_quadrature(kind, beta, c, horizon, leakage):
    curve = kind(Problem(beta=beta, c=c, risk=CURVES[kind], leakage=leakage))
    closed = (curve.trading_cost(horizon, 3.0), curve.information_cost(horizon, 3.0, 0.2))
    closed += curve.moments(horizon, horizon, 3.0, 0.2)
    assert closed == pytest.approx(by_integration(curve, horizon, 3.0, 0.2), rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("kind", CURVES)
@pytest.mark.parametrize(
    "keywords",
    [
        {"risk": "linear"},
        {"risk": "quadratic"},
        {"impact_power": 1.5},
        {"risk": lambda x: x**3},
        {"leakage": np.sqrt},
        {"leakage_schedule": np.cos},
    ],
)
def test_curves_are_valued_under_any_ingredients(kind, keywords):
    curve = kind(Problem(**keywords))
    assert curve.value(3.0, 3.0, 0.2) == pytest.approx(sum(by_integration(curve, 3.0, 3.0, 0.2)[:2]), rel=1e-8)


@pytest.mark.parametrize("kind", CURVES)
def test_inventory_and_moments_along_the_way(kind):
    curve = kind(Problem(c=2, beta=0.4))
    for t in (1.0, 2.8):
        kink = [min(t, 6**0.5)]
        sold = quad(lambda s: curve.speed(s, 3, 3), 0, t, points=kink)[0]
        footprint = quad(lambda s, t=t: np.exp(0.4 * (s - t)) * curve.speed(s, 3, 3), 0, t, points=kink)[0]
        assert curve.inventory(t, 3, 3) == pytest.approx(3 - sold, abs=1e-10)
        assert curve.moments(t, 3, 3, 0.2)[0] == pytest.approx(0.2 * np.exp(-0.4 * t) - 0.075 * footprint, rel=1e-9)


def test_the_papers_own_expressions():
    x, y, T, b, k, s, e = 3, 0.2, 3, 0.05, 10, 0.14, 0.075
    one, two = np.exp(-b * T), np.exp(-2 * b * T)
    idle = k * y**2 / (2 * b) * (1 - two) + k * s**2 / (4 * b**2) * (2 * b * T + two - 1)
    leaking = k * e * x * y / (b**2 * T) * (2 * one - 1 - two) + k * (e * x / T) ** 2 / (2 * b**3) * (
        2 * b * T + 4 * one - two - 3
    )
    assert Vwap(Problem(eta=0)).information_cost(T, x, y) == pytest.approx(idle, rel=1e-10)
    assert Vwap(Problem()).information_cost(T, x, y) == pytest.approx(idle + leaking, rel=1e-10)
    assert AlmgrenChriss(Problem(c=2, risk="quadratic")).trading_cost(T, x) == pytest.approx(
        2**0.5 * 9 / np.tanh(2**0.5 * T)
    )
    parabola, end = MyopicQuadratic(Problem(c=2, risk="linear")), 6**0.5
    assert parabola.finish(T, x) == pytest.approx(end)
    assert parabola.trading_cost(T, x) == pytest.approx(-4 * end**3 / 48 + end * x + x**2 / end)


def test_almgren_chriss_is_the_limit_of_the_original_discrete_trajectory():
    errors = []
    for steps in (10, 20, 40):
        tau, times = 3 / steps, np.linspace(0, 3, steps + 1)
        urgency = np.arccosh(1 + 2 * tau**2 / 2) / tau  # 2(cosh κτ − 1)/τ² = c
        discrete = 3 * np.sinh(urgency * (3 - times)) / np.sinh(urgency * 3)
        errors.append(np.abs(AlmgrenChriss(Problem(c=2)).inventory(times, 3, 3) - discrete).max())
    assert errors[-1] < 1e-3
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.1)


def test_best_horizons():
    vwap = Vwap(Problem())
    assert vwap.best_horizon(3, 0) == pytest.approx(3.37164, abs=1e-5)
    assert vwap.value(3.37164, 3, 0) == pytest.approx(4.50758, abs=1e-5)
    assert Vwap(Problem(kappa=0)).best_horizon([1, 3], 0.5) == pytest.approx(np.array([1, 3]) / 0.1**0.5, rel=1e-6)
    free = Vwap(Problem(kappa=0, risk="none"))
    assert free.best_horizon(3, 0, lambda T: 2 * np.sqrt(T)) == pytest.approx(9 ** (2 / 3), rel=1e-6)
    with pytest.raises(NoFiniteHorizon):
        free.best_horizon(3, 0)


def test_the_static_leakage_horizon():
    problem, horizons = Problem(beta=1, eta=0.3), np.linspace(0.01, 12, 600)
    shocks = np.random.default_rng(0).standard_normal(20_000)
    shocks = np.append(shocks, -shocks)[:, None]
    final = -0.9 / horizons * (1 - np.exp(-horizons)) + 0.14 * np.sqrt((1 - np.exp(-2 * horizons)) / 2) * shocks
    simulated = np.abs(final).mean(axis=0) + 0.15 * np.sqrt(horizons)
    assert elo_horizon(problem, 3, 0, c=0.15) == pytest.approx(horizons[simulated.argmin()], abs=0.06)
    assert elo_horizon(problem, 3, 0.9, c=0.15) == 0, "selling at once cancels this imbalance exactly"
