from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ofi_gym
from helpers import HIDDEN, PAPER_IDS, make, make_vec


def zero_or(low, high):
    return st.just(0.0) | st.floats(low, high)


MARKETS = st.fixed_dictionaries(
    {
        "beta": zero_or(1e-9, 50),
        "sigma": zero_or(1e-3, 3),
        "eta": zero_or(1e-3, 1),
        "kappa": zero_or(1e-2, 1e3),
        "c": zero_or(1e-3, 10),
        "x0": st.floats(1e-3, 30),
        "y0": st.floats(-1, 1),
        "dt": st.floats(0.02, 2),
        "risk": st.sampled_from(["none", "constant", "linear", "quadratic"]),
        "normalize": st.booleans(),
    }
)


@pytest.mark.parametrize("env_id", [*PAPER_IDS, HIDDEN])
@settings(max_examples=40)
@given(keywords=MARKETS, moves=st.lists(st.floats(-1.5, 1.5), min_size=1, max_size=8), seed=st.integers(0, 2**63))
def test_invariants(env_id, keywords, moves, seed):
    if env_id == "OFIPriceRisk-v0":
        keywords = keywords | {"risk": "linear"}
    elif env_id == "OFIReplay-v0":
        keywords = keywords | {"dt": 0.1, "time_limit": 10, "max_rate": 5}
    elif env_id != "OFIFixedHorizon-v0":
        keywords = keywords | {"time_limit": 60 * keywords["dt"]}
    env, envs = make(env_id, **keywords), make_vec(env_id, 9, **keywords)
    codec = ofi_gym.codec_of(env)
    observation, _ = env.reset(seed=seed)
    assert np.array_equal(envs.reset(seed=seed)[0][0], observation)
    inventories, cost = [codec.state(observation)["x"]], 0.0
    for move in cycle(moves):
        action = np.array([move], codec.dtype) if codec.rates is None else codec.action(abs(move))
        observation, reward, terminated, truncated, info = env.step(action)
        batched = envs.step(np.array([action] * 9))
        assert np.array_equal(batched[0][0], observation)
        assert (batched[1][0], batched[2][0], batched[3][0]) == (reward, terminated, truncated)
        assert observation in env.observation_space and np.isfinite(observation).all()
        assert -np.inf < reward <= 1e-15
        inventories.append(codec.state(observation)["x"])
        cost -= reward
        if terminated or truncated:
            break
    sold = -np.diff(inventories)
    assert (sold >= 0).all() and inventories[-1] >= 0
    assert terminated == (inventories[-1] == 0) != truncated
    assert sold.sum() + inventories[-1] == pytest.approx(keywords["x0"], rel=1e-6)
    assert cost == pytest.approx(info["cost"], rel=1e-9)
    assert info["cost"] == pytest.approx(info["impact_cost"] + info["information_cost"] + info["risk_cost"])
