import numpy as np
import pytest
import torch

import ofi_gym
from helpers import DEADLINE, MAIN, assert_mean, make, raw
from ofi_agents import DifferentiableSimulator
from ofi_baselines import Vwap

CASES = [
    (MAIN, {}),
    (MAIN, {"beta": 0, "risk": "linear", "impact_power": 1.5}),
    (MAIN, {"beta": 8, "risk": "quadratic"}),
    (DEADLINE, {"horizon": 1.95}),
    (DEADLINE, {"horizon": 5, "risk": "constant"}),
]


@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_each_step_equals_the_environments_on_the_same_noise(env_id, keywords):
    env, probe = raw(env_id, **keywords), raw(beta=0, eta=0, sigma=1, dt=1, time_limit=1000)
    path = [probe.reset(seed=4)[0][1], *(probe.step([0.0])[0][1] for _ in range(100))]
    simulator = DifferentiableSimulator(env, torch.float64)
    observation, terminated = env.reset(seed=4)[0], False
    x, y = torch.tensor(observation[:2, None])
    for step, noise in enumerate(torch.tensor(np.diff(path))):
        assert simulator.observe(x, y, step)[0].numpy() == pytest.approx(observation, abs=1e-9)
        rate = 0.9 + y**2
        observation, reward, terminated, *_ = env.step(rate.numpy())
        x, y, cost = simulator.step(x, y, step, rate, noise)
        assert cost.item() == pytest.approx(-reward, rel=1e-9)
        if terminated:
            break
    assert terminated and x.item() == 0


@pytest.mark.parametrize("action", [0.1, -1.0])
def test_rollouts_cost_what_evaluate_says(action):
    env = make(y0=(-0.3, 0.3), time_limit=6)
    costs = (
        DifferentiableSimulator(env)
        .rollout(lambda o: action + 0 * o[:, 1], 20_000, torch.Generator().manual_seed(0))
        .costs
    )
    result = ofi_gym.evaluate(lambda o: action + 0 * o[:, 1], env, 100_000)
    assert_mean(costs.numpy(), result.mean, slack=4 * result.standard_error)


def test_the_gradient_is_that_of_the_closed_form():
    env, rate = raw(sigma=0), torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    DifferentiableSimulator(env, torch.float64).rollout(lambda o: rate.expand(len(o)), 1).costs.sum().backward()
    from_value = [Vwap(env).value(3 / each, 3, 0) for each in (0.7 - 1e-5, 0.7 + 1e-5)]
    assert rate.grad.item() == pytest.approx(np.diff(from_value)[0] / 2e-5, rel=1e-6)
