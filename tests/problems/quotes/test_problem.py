import gymnasium as gym
import numpy as np
import pytest

import ofi_gym
from helpers import assert_mean
from ofi_gym.market.data.orders import Orders
from ofi_gym.problems.quotes.problem import QuotesProblem
from ofi_gym.problems.quotes.replay import replay
from quotes_env_helpers import QUOTES, REST, TAKE, Fickle, at, problem_of, rough_quotes, some_orders, written

DAY = 86_400


def states(quotes, order, actions, **keywords):
    env = gym.make(QUOTES, data=quotes, orders=order, split="all", normalize=False, **keywords)
    seen = [env.reset(seed=0)[0], *(env.step(action)[0] for action in actions)]
    return [ofi_gym.codec_of(env).state(each) for each in seen]


def test_the_observation():
    events = [(-10, 100, 10, 101, 30), (0.5, 100, 4), (1, 100, 16, 102, 8)]
    first, second = states(written(*events), Orders(1, at(0), at(4), 1, 6), [REST], child_size=2)
    quiet = {"y": 0, "flow_imbalance": 0, "move": 0, "spread": 1, "relative_spread": 1, "x": 1, "child": 0.1}
    queues = {"a": 0.5, "b": 1.5, "queue_imbalance": 0.5, "ahead": -1, "place": 1}
    assert first == pytest.approx(quiet | queues | {"steps_left": 4, "time_left": 1})
    sold = 4 * np.exp(-0.5 / 5)
    # The bid grew by 6, and an ask of 30 was lifted: demand of 36, which is against a buyer.
    flows = {"y": sold / (sold + 20), "flow_imbalance": -36 / 20, "move": -0.5, "spread": 2, "relative_spread": 2}
    queues = {"a": 0.8, "b": 0.4, "queue_imbalance": -1 / 3, "ahead": 0.3, "place": 6 / 16}
    assert second == pytest.approx(quiet | flows | queues | {"steps_left": 3, "time_left": 0.75})


def test_a_sell_mirrors_a_buy():
    quotes = rough_quotes(2)
    prices = {"bid": 4000 - quotes.ask, "ask": 4000 - quotes.bid, "price": (4000 - quotes.price) * quotes.is_trade}
    mirror = quotes.replace(**prices, bid_size=quotes.ask_size, ask_size=quotes.bid_size, side=-quotes.side)
    orders, ours, theirs = some_orders(quotes), Fickle(), Fickle()
    first = replay(problem_of(quotes, orders), ours)
    second = replay(problem_of(mirror, orders.replace(side=-orders.side)), theirs)
    np.testing.assert_array_equal(np.concatenate(ours.seen), np.concatenate(theirs.seen))
    np.testing.assert_allclose(first.costs * first.arrival, second.costs * second.arrival, atol=1e-6)


def test_the_environment_gives_the_replays_costs_with_users_columns_and_two_symbols():
    data = [rough_quotes(k, symbol=name).with_columns(mine=np.arange(1500) % 7) for k, name in enumerate("AB")]
    parts = [some_orders(each, 10) for each in data]
    joined = (np.append(*(getattr(each, name) for each in parts)) for name in ("start", "end", "side", "quantity"))
    orders = Orders(np.arange(20), *joined, symbol=np.repeat(["A", "B"], 10))
    keywords = {"child_size": 3, "taker_bps": 0.3, "latency_ms": 1500}
    envs, policy = gym.make_vec(QUOTES, 20, data=data, orders=orders, split="all", **keywords), Fickle()
    (seen, _), memory, costs, running = (
        envs.reset(options={"order": np.arange(20)}),
        None,
        np.zeros(20),
        np.ones(20, bool),
    )
    state = ofi_gym.codec_of(envs).state(seen)
    latest = [data[k // 10].extra["mine"][data[k // 10].times <= orders.start[k]][-1] for k in range(20)]
    assert state["mine"].tolist() == latest and state["side"].tolist() == orders.side.tolist()
    while running.any():
        actions, memory = policy.predict(seen, memory)
        seen, rewards, terminated, truncated, _ = envs.step(actions)
        costs -= rewards * running
        running &= ~terminated
        assert not truncated.any()
    alone = [replay(problem_of(*pair, **keywords), Fickle()).shortfall for pair in zip(data, parts, strict=True)]
    np.testing.assert_allclose(costs, np.concatenate(alone), atol=1e-9)


def orders_of(quotes, **keywords):
    return QuotesProblem(quotes, **{"order_seconds": 10, "order_every": 10} | keywords).selection.datasets[0].orders


def test_days_are_split_and_a_single_day_by_its_hours():
    for quotes, cut in ((rough_quotes(days=3), at(2 * DAY)), (rough_quotes(), at(108))):
        train, test = (orders_of(quotes, split=split) for split in ("train", "test"))
        assert train.end.max() < cut <= test.start.min() <= cut + np.timedelta64(10, "s")
        assert (train.side[::2] == 1).all() and (train.side[1::2] == -1).all()


def test_orders_keep_to_the_session_and_out_of_pauses():
    quotes = written(*[(second, 100, 4, 101, 6) for second in range(300)], pauses=[at([130, 150])])
    orders = orders_of(quotes, split="all", session="14:31-14:33,14:34-14:35")
    assert (
        orders.start[::2].tolist()
        == at([60, 70, 80, 90, 100, 110, 120, 150, 160, 240, 250, 260, 270, 280]).astype("M8[us]").tolist()
    )
    assert (orders.quantity == 0.5).all()


def test_orders_that_the_quotes_do_not_cover_are_named():
    events = [
        (0, 100, 4, 101, 6),
        (30, 100, 4, 101, 0),
        (40, 100, 4, 101, 6),
        (200, 100, 4, 101, 6),
        (DAY, 100, 4, 101, 6),
    ]
    starts = np.array([5, -1, 35, 55, 110, 199, DAY])
    orders = Orders(starts, at(starts), at(starts + 20), 1, 1)
    keywords = {"data": written(*events, pauses=[at([60, 70])]), "session": "14:00-14:32,14:33-15:00", "split": "all"}
    with pytest.warns(UserWarning, match="6 orders are left out"):
        env = gym.make(QUOTES, orders=orders, **keywords)
    causes = ["starts before", "no bid or no ask", "halt or a gap", "within the hours", "one day's", "ends after"]
    datasets, skipped, _ = ofi_gym.codec_of(env).problem.selection
    assert all(cause in reason for cause, (_, reason) in zip(causes, skipped, strict=True))
    np.testing.assert_allclose(datasets[0].mid_at(at([-1, 5, 35, 204, 210])), [np.nan, 1.005, np.nan, 1.005, np.nan])
    with pytest.raises(ValueError, match="covers none of the 6"):
        gym.make(QUOTES, orders=orders[1:], **keywords)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"latency_ms": 26_000}, "at most 25 steps"),
        ({"latency_ms": -1}, "latency_ms"),
        ({"child_size": 0}, "child_size"),
        ({"signal": False}, "cannot be used with data"),
        ({"extra": "spread"}, "already has a column"),
        ({"extra": "mine"}, "no column 'mine'"),
        ({"order_seconds": 600}, "No order of 600 s fits"),
        ({"split": "validation"}, "Unknown split"),
    ],
)
def test_bad_keywords_are_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(QUOTES, data=rough_quotes(), **keywords)


@pytest.mark.parametrize("signal", [True, False])
def test_only_a_made_up_market_with_a_signal_rewards_timing(signal):
    def eager(seen):
        return np.where(codec.state(seen)["queue_imbalance"] < -0.3, TAKE, REST)

    quotes = ofi_gym.synthetic_quotes(2, signal=signal)
    problem = problem_of(quotes, None, order_seconds=10, order_every=11)
    codec = ofi_gym.Codec(problem)
    timing = replay(problem, eager).costs[2].reshape(-1, 2).mean(axis=1)  # a buy and a sell share their events
    assert quotes.made_up and "made-up" in quotes.describe() and problem.spans[0]["made_up"]
    if signal:
        assert timing.mean() < -4 * timing.std() / len(timing) ** 0.5
    else:
        assert_mean(timing, 0)
