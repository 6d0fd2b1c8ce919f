import numpy as np
import pytest

import ofi_baselines
import ofi_gym
from helpers import make, without_warnings
from ofi_baselines import Dp, Hjb, NoFiniteHorizon, NotConverged
from ofi_gym import Problem

FAR = [
    {name: getattr(Problem(), name) * factor}
    for name in ("beta", "sigma", "eta", "kappa", "c", "x0")
    for factor in (0.1, 10)
]
FAR += [{"y0": 1}, {"y0": -1}, {"sigma": 0}, {"beta": 1, "sigma": 0.014, "eta": 0.5, "y0": -1}]


def test_reference_values():
    hjb, x, y = Hjb(Problem()), [[0.5], [3]], [-0.5, 0, 0.25, 0.5]
    values = np.array([[1.6589, 0.4366, 0.7998, 1.5428], [11.3422, 4.2388, 4.4679, 7.4508]])
    assert hjb.value(x, y) == pytest.approx(values, rel=5e-4)
    assert hjb.rate(x, y) == pytest.approx(
        np.array([[1.589, 0.507, 0.861, 1.589], [1.473, 0.769, 1.042, 1.555]]), abs=1e-3
    )
    assert Hjb(Problem(risk="linear")).value(3, 0) == pytest.approx(4.417, rel=5e-4)
    assert Hjb(Problem(risk="quadratic", eta=0.05)).value(3, 0) == pytest.approx(4.650, rel=5e-4)


@pytest.mark.parametrize("power", [1.05, 1.5, 2, 3, 6])
def test_without_an_information_cost_the_rate_is_steady(power):
    hjb, rate = Hjb(Problem(kappa=0, impact_power=power)), (0.1 / (power - 1)) ** (1 / power)
    assert hjb.rate(2, 0.1) == pytest.approx(rate, rel=1e-4)
    assert hjb.value(3, 0) == pytest.approx(3 * power * rate ** (power - 1), rel=1e-4)


@pytest.mark.parametrize("keywords", FAR, ids=str)
def test_far_from_the_defaults_it_agrees_with_the_limit_of_dp(keywords):
    problem = Problem(**keywords)
    hjb = Hjb(problem)
    # dp shares no scheme with it. Its excess is a power series in dt, which two steps extrapolate away.
    dt = min(ofi_gym.codec_of(make(**keywords)).scales.horizon / 100, 0.02)
    coarse, fine = (Dp(problem.replace(dt=step), 112).value(problem.x0, problem.y0) for step in (2 * dt, dt))
    assert hjb.value(problem.x0, problem.y0) == pytest.approx(2 * fine - coarse, rel=5e-4)
    assert hjb.rate(problem.x0 * np.linspace(0, 1, 30)[:, None], np.linspace(-0.05, 0.05, 30) + problem.y0).min() >= 0


@pytest.mark.parametrize("keywords", FAR[:-1], ids=str)
def test_no_baseline_meets_the_top_rate_or_the_time_limit(keywords):
    env = make(**keywords)
    for name in ("hjb", "riccati", "two-stage-vwap"):
        policy = ofi_baselines.make(name, env)
        assert not without_warnings(lambda policy=policy: ofi_gym.evaluate(policy, env, 500)).unfinished.any()


def test_own_functions_match_the_built_in_ones():
    own = Hjb(Problem(impact=lambda rate: rate**1.5, leakage=lambda rate: 0.075 * rate, risk=lambda x: 0.1 * x))
    assert own.value(3, 0) == pytest.approx(Hjb(Problem(impact_power=1.5, risk="linear")).value(3, 0), rel=1e-4)


def test_states_beyond_the_grid_get_a_wider_one():
    hjb = Hjb(Problem())
    values = hjb.value([3, 20, 3], [0, 0, -4])
    assert values[0] == hjb.value(3, 0)
    assert values[1:] == pytest.approx([Hjb(Problem(x0=20)).value(20, 0), Hjb(Problem(y0=-4)).value(3, -4)], rel=5e-4)
    for x, y in ((-1, 0), (3, np.nan), (1e9, 0)):
        with pytest.raises(ValueError, match="x must be from 0"):
            hjb.value(x, y)


@pytest.mark.parametrize(
    "keywords",
    [
        {"kappa": 0, "risk": "none"},
        {"kappa": 0, "c": 0},
        {"kappa": 0, "risk": "quadratic"},
        {"sigma": 0, "risk": "none"},
    ],
)
@pytest.mark.parametrize("solver", [Hjb, Dp])
def test_no_finite_horizon_is_said(solver, keywords):
    with pytest.raises(NoFiniteHorizon, match="no finite optimal horizon"):
        solver(Problem(**keywords))


def test_an_unconverged_result_is_not_returned(monkeypatch):
    monkeypatch.setattr("ofi_baselines.execution.hjb._MAX_ROWS", 128)
    with pytest.raises(NotConverged, match="tolerance is 1e-06"):
        Hjb(Problem(), tolerance=1e-6)
