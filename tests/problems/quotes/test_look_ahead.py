"""Change everything after a time, and nothing that is seen or decided up to that time changes."""

import numpy as np
import pytest

import ofi_baselines
from ofi_gym import Codec, synthetic_quotes
from ofi_gym.market.data.orders import Orders
from ofi_gym.market.data.quotes import COLUMNS
from ofi_gym.problems.quotes.replay import replay
from quotes_env_helpers import Fickle, at, problem_of, rough_quotes, sized_problem

DAY = 86_400


def with_another_future(quotes, time):
    """Other events, at other times and more of them, and a day more."""
    other = rough_quotes(99, len(quotes.days) + 1, count=2500)
    past, future = quotes[quotes.times <= time], other[other.times > time]
    future = future.replace(bid=future.bid + 50, ask=future.ask + 50, bid_size=3 * future.bid_size)
    joined = {name: np.append(getattr(past, name), getattr(future, name)) for name in ("times", *COLUMNS)}
    return quotes.replace(**joined, extra={"mine": np.append(past.extra["mine"], np.ones(len(future)))})


@pytest.mark.parametrize("seconds", [41, 44.004, 47.5])
@pytest.mark.parametrize("days", [1, 3])
@pytest.mark.parametrize("make", [problem_of, sized_problem])
@pytest.mark.filterwarnings("ignore:.*(larger than|could not be fitted)")
def test_nothing_up_to_a_time_depends_on_what_follows(make, days, seconds):
    quotes = rough_quotes(1, days)
    quotes = quotes.with_columns(mine=np.sin(np.arange(len(quotes))))
    today, starts = (days - 1) * DAY, np.arange(35, 41, 0.5)
    starts = starts[quotes.two_sided[np.searchsorted(quotes.times, at(today + starts), "right") - 1]]
    orders = Orders(starts, at(today + starts), at(today + starts + 16), np.resize([1, -1], len(starts)), 30)
    cut, found = at(today + seconds), []
    for data in (quotes, with_another_future(quotes, cut)):
        problem, policy = make(data, orders, child_size=2), Fickle()
        result = replay(problem, policy)
        decisions, fills = result.decisions, result.fills
        so_far = starts + np.arange(len(policy.seen))[:, None] <= seconds
        found.append(
            {
                "threshold": ofi_baselines.make("imbalance", Codec(problem)).note,
                "observations": np.array(policy.seen)[so_far],
                "decisions": [values[decisions.time <= cut] for values in decisions],
                "fills": [values[fills.time <= cut] for values in fills],
                "later": result.shortfall,
            }
        )
    assert not np.array_equal(*(each.pop("later") for each in found)) and len(found[0]["observations"]) > len(orders)
    assert "was fitted" in found[0]["threshold"]
    np.testing.assert_equal(*found)


@pytest.mark.parametrize("day", [0, 1, 4])
def test_no_later_event_bears_on_the_fitted_impact_the_volume_or_the_scales(day):
    quotes = synthetic_quotes(6, minutes=70, events_per_second=1, impact_bps=40)
    quotes = quotes.with_columns(mine=np.sin(np.arange(len(quotes))))
    start = quotes.times[quotes.day_starts[day]].astype("M8[us]") + np.timedelta64(1830, "s")
    orders = Orders(1, start, start + np.timedelta64(600, "s"), 1, 5000)
    later = quotes.times > start
    changed = {name: getattr(quotes, name) * (1 + 2 * later) for name in ("bid", "ask", "price", "size", "bid_size")}
    found = []
    for data in (quotes, quotes.replace(**changed, extra={"mine": quotes.extra["mine"] + 50 * later})):
        problem, policy = sized_problem(data, orders), Fickle()
        replay(problem, policy)
        (setup,) = problem.builder.setups
        found.append([setup.estimates, setup.rows.sizing, setup.rows.outlook, setup.profiles, policy.seen[0]])
    np.testing.assert_equal(*found)
    assert setup.estimates.source == ("fitted" if day == 4 else "fallback")


def test_generated_orders_do_not_depend_on_what_follows():
    quotes, cut = rough_quotes(1).with_columns(mine=np.zeros(1500)), at(70)
    first, second = (
        problem_of(data, None, order_seconds=5).selection.datasets[0].orders
        for data in (quotes, with_another_future(quotes, cut))
    )
    np.testing.assert_equal(
        *([each.quantity[each.start <= cut], each.side[each.start <= cut]] for each in (first, second))
    )


def test_an_event_a_nanosecond_after_a_decision_is_not_seen():
    quotes = rough_quotes()[:1][[0, 0, 0]]
    quotes = quotes.replace(times=at([0, 1, 1 + 1e-9]), ask=quotes.bid + np.array([2, 4, 6]))
    policy = Fickle()
    problem = problem_of(quotes, Orders(1, at(1), at(2), 1, 1))
    replay(problem, policy)
    assert Codec(problem).state(policy.seen[0])["spread"] == 2
