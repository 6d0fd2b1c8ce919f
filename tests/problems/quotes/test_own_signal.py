"""An agent makes use of a user's column, whatever its unit."""

import numpy as np
import pytest

import ofi_gym
from ofi_gym.problems.quotes.problem import SizedQuotesProblem
from ofi_gym.problems.quotes.replay import replay


@pytest.mark.slow
def test_foresight_given_as_a_raw_return_is_learnt(tmp_path):
    pytest.importorskip("stable_baselines3")
    import ofi_agents

    quotes = ofi_gym.synthetic_quotes(4, signal=False, minutes=120)
    later = np.searchsorted(quotes.times, quotes.times + np.timedelta64(20, "s"), "right") - 1
    foresight = quotes.mid[later] / quotes.mid - 1
    assert 0 < foresight.std() < 1e-3
    costs = {}
    for name, column in (("foresight", foresight), ("noise", np.random.default_rng(0).permutation(foresight))):
        data = quotes.with_columns(mine=column)
        run = ofi_agents.train("ppo", tmp_path / name, "OFIQuotes-v1", hyperparameters={"steps": 1_000_000}, data=data)
        costs[name] = replay(SizedQuotesProblem(data, split="test", order_every=80), run, traced=()).shortfall
    gains = (costs["noise"] - costs["foresight"]).reshape(-1, 2).mean(axis=1)  # a buy and a sell share their minute
    assert gains.mean() > 4 * gains.std() / np.sqrt(len(gains))
