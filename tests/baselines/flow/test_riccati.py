import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ofi_baselines
import ofi_gym
from helpers import DEADLINE, assert_mean, raw
from ofi_baselines import AlmgrenChriss, GatheralSchied, MyopicQuadratic, Riccati
from ofi_gym import Problem
from ofi_gym.engine.simulating.bookkeeping import NEXT_STEP
from ofi_gym.engine.simulating.factory import make_simulator

PRICE = "OFIPriceRisk-v0"


def test_reference_values():
    riccati = Riccati(Problem(risk="quadratic", eta=0.05))
    k = riccati.coefficients(3)
    assert pytest.approx((0.452019, 25.540147, -1.362208, 0.793933), abs=6e-7) == (k.A, k.B, k.C, k.F)
    assert (riccati.value(3, 3, 0), riccati.rate(3, 3, 0)) == pytest.approx((4.862106, 1.253892), abs=6e-7)
    assert riccati.best_horizon(3, [-0.5, 0, 0.5]) == pytest.approx([1.6242, 3.2430, 2.1022], abs=6e-5)
    assert Riccati(Problem()).best_horizon(3, 0) == pytest.approx(3.43764, abs=1e-5)
    assert Riccati(Problem()).value(3.43764, 3, 0) == pytest.approx(4.46746, abs=1e-5)


@pytest.mark.parametrize("keywords", [{}, {"beta": 0}, {"kappa": 1e3, "eta": 0.75}, {"beta": 30}])
@pytest.mark.parametrize("horizon", [1e-3, 0.5, 40])
def test_against_the_inverse_system_which_is_regular_at_zero(keywords, horizon):
    p = Problem(risk="quadratic", **keywords)
    # P = NM⁻¹ turns the matrix Riccati equation into a linear one, and the infinite penalty into M₁₁ = 0.
    drift, push, costs = np.diag([0, -p.beta]), np.array([[1], [p.eta]]), np.diag([p.c, p.kappa])
    flow = np.block([[-drift, push @ push.T], [costs, drift]])
    pair = np.array([[0.0, 0], [0, 1], [1, 0], [0, 0]])
    for _ in range(200):
        path = solve_ivp(
            lambda t, z: (flow @ z.reshape(4, 2)).ravel(),
            (0, horizon / 200),
            pair.ravel(),
            "DOP853",
            rtol=1e-12,
            atol=1e-24,
        )
        pair = path.y[:, -1].reshape(4, 2)
        pair = pair @ np.linalg.inv(pair[:2])
    k = Riccati(p).coefficients(horizon)
    assert pytest.approx((pair[2, 0], pair[3, 1], 2 * pair[2, 1]), rel=1e-6, abs=0) == (k.A, k.B, k.C)


@pytest.mark.parametrize(("risk", "curve"), [("quadratic", AlmgrenChriss), ("linear", MyopicQuadratic)])
def test_without_leakage_it_is_the_myopic_curve(risk, curve):
    problem, horizons = Problem(risk=risk, leakage="none"), np.array([1e-5, 0.1, 3, 8])
    assert Riccati(problem).value(horizons, 3, 0.2) == pytest.approx(curve(problem).value(horizons, 3, 0.2), rel=1e-7)
    assert Riccati(problem).rate(horizons, 3, 0.2) == pytest.approx(curve(problem).rate(horizons, 3), rel=1e-7)


def test_without_an_information_cost_it_is_gatheral_and_schied():
    env = raw(PRICE, kappa=0)
    assert Riccati(env).rate(2, 3, 0.4, price=1.5) == pytest.approx(3 / 2 + 0.3 * 1.5 * 2 / 4)
    assert GatheralSchied(raw(PRICE)).rate(2, 3, 0.4, price=1.5) == pytest.approx(3 / 2 + 0.3 * 1.5 * 2 / 4)
    assert GatheralSchied(env).value(3, 3, 0) == pytest.approx(Riccati(env).value(3, 3, 0))


@pytest.mark.parametrize("name", ["riccati", "gatheral-schied"])
def test_rho_moves_the_cost_and_not_the_strategy(name):
    keywords = {"x0": 12, "c": 1.5, "eta": 0.1, "sigma": 0.2, "price_sigma": 0.25, "dt": 0.02, "y0": 0.6}
    envs = [raw(PRICE, rho=rho, **keywords) for rho in (-0.9, 0.9)]
    policies = [ofi_baselines.make(name, env) for env in envs]
    states = np.random.default_rng(0).uniform([0, -1, 0.5, 0.5], [12, 1, 3, 2], (100, 4))
    assert policies[0].predict(states)[0] == pytest.approx(policies[1].predict(states)[0], rel=1e-7)

    # Rolling the cost and the value forward together cancels the noise that would hide so small a change.
    predicted = [float(policy.expected_cost(12, 0.6)) for policy in policies]
    measured = [_cost_less_its_noise(env, policy) for env, policy in zip(envs, policies, strict=True)]
    change = measured[1] - measured[0]
    assert abs(predicted[1] - predicted[0]) > 10 * change.std() / np.sqrt(len(change))
    assert_mean(change, predicted[1] - predicted[0], slack=0.03 * abs(predicted[1] - predicted[0]))


def _cost_less_its_noise(env, policy, lanes=20_000):
    """Costs, less Σ ∇u·(shock), which has mean zero whatever u is."""
    p, u = env.unwrapped.problem, policy.solver
    envs = make_simulator(ofi_gym.codec_of(env), lanes, NEXT_STEP)
    envs.seed(0, np.arange(lanes))
    seen, costs, running = envs.reset(), np.zeros(lanes), np.ones(lanes, bool)
    while running.any():
        x, y, left, price = seen.T
        rates = policy.predict(np.where(running[:, None], seen, [1, 0, 1, 1]))[0].ravel()
        outcome = envs.step(rates[:, None])
        k, seen = u.coefficients(np.maximum(left, p.dt)), outcome.observations
        mean_y = y * np.exp(-p.beta * p.dt) + p.eta * rates * np.expm1(-p.beta * p.dt) / p.beta
        noise = (2 * k.B * y + k.C * x + k.E * price) * (seen[:, 1] - mean_y)
        noise += (k.D * x + k.E * y + 2 * k.G * price) * (seen[:, 3] - price)
        # Only steps that are known beforehand to be full ones enter the control.
        costs -= running * (outcome.rewards + noise * ((x > rates * p.dt * 1.001) & (left > 1.5 * p.dt)))
        running &= ~outcome.flags[2]
    return costs


def test_buying_is_clipped_and_counted():
    env = raw(DEADLINE, y0=-1, beta=1, eta=0.5, horizon=8)
    policy = ofi_baselines.make("riccati", env)
    assert policy.solver.rate(8, 3, -1) < 0 == policy.predict(np.array([3, -1, 8]))[0][0]
    assert not ofi_gym.evaluate(policy, env, 100).unfinished.any()
    assert 0 < policy.clipping.buying < policy.clipping.decisions
