import json
import re
import zipfile

import gymnasium as gym
import numpy as np
import polars as pl
import pytest

import ofi_baselines
from helpers import assert_mean
from mock_router import tell
from ofi_baselines import NoSolution
from ofi_baselines.fitted.fitting import fit
from ofi_bench.backtest import backtest
from ofi_gym import Codec, QuoteExecutor, load_scenario, synthetic_quotes
from ofi_gym.problems.quotes.deciding import spaces_for
from ofi_gym.problems.quotes.problem import QuotesProblem, SizedQuotesProblem
from ofi_gym.problems.quotes.replay import replay

QUOTES = synthetic_quotes(3, minutes=40)
TERMS = {"split": "test", "test_share": 0.33, "order_seconds": 10}
FEES = {"maker_bps": -0.2, "taker_bps": 0.3}
WAIT, REST, TAKE = range(3)


def small(quotes=QUOTES, **keywords):
    return SizedQuotesProblem(quotes, **TERMS | {"impact_bps": 0} | keywords)


def made(name, problem, **options):
    return ofi_baselines.make(name, spaces_for(problem), **options)


def apart(costs):
    """Means of pairs of orders that overlap no others."""
    return costs.reshape(-1, 2).mean(axis=1)[::10]


@pytest.fixture(scope="module")
def fitted():
    return fit(small(**FEES))


@pytest.mark.parametrize(("name", "on_quotes"), [("passive", "passive"), ("vwap", "market")])
def test_fixed_rules_cost_what_they_did_on_the_training_days(fitted, name, on_quotes):
    real = replay(fitted.earlier, made(on_quotes, fitted.earlier), traced=()).shortfall
    assert_mean(apart(real), ofi_baselines.make(name, Codec(fitted.problem)).expected_cost())


def test_the_chain_knows_no_later_days_prices_or_times(fitted):
    earlier = QUOTES[: int(QUOTES.day_starts[2]) + 500]
    other = earlier.replace(times=earlier.times + np.timedelta64(70, "D"), unit=0.25)
    assert fit(small(other, **FEES)).problem.chain == fitted.problem.chain


@pytest.mark.parametrize("problem", [QuotesProblem(QUOTES, **TERMS), small()])
def test_the_table_beats_resting_on_later_days(problem):
    table = made("fitted-dp", problem)
    own, passive = (replay(problem, each, traced=()).shortfall for each in (table, made("passive", problem)))
    gains = (passive - own)[: len(own) // 200 * 200].reshape(-1, 200).mean(axis=1)
    assert gains.mean() > 3 * gains.std(ddof=1) / len(gains) ** 0.5 and table.band == 1
    optimum = ofi_baselines.make("dp", Codec(table.solver.problem))
    assert replay(problem, optimum, traced=()).shortfall.tolist() == own.tolist()


def test_children_keep_to_the_band_and_the_executor_agrees():
    problem = small(order_size=1000, child_share=0.05, order_seconds=40, order_every=200)
    table, orders = made("fitted-dp", problem), problem.selection.datasets[0].orders
    result = replay(problem, table)
    trace = result.decisions
    lag = (trace.time - orders.start[trace.order]) / np.timedelta64(40, "s") - 1 + trace.left / 1000
    assert set(trace.action[lag > 0.101]) == {TAKE}
    far_ahead = {name: np.ones(1) for name in ("a", "b", "spread", "y", "place", "steps_left", "time_left")}
    assert table.choose(far_ahead | {"x": np.full(1, 0.85)}) == WAIT
    assert set(trace.action[np.abs(lag) < 0.099]) >= {REST, TAKE}

    for k in range(4):
        executor, last, fills = QuoteExecutor(table, orders[k], QUOTES), orders.start[k], result.fills
        for time, action in zip(result.trace(k).time, result.trace(k).action, strict=True):
            events = [(QUOTES.times[i], 0, i) for i in np.flatnonzero((QUOTES.times > last) & (QUOTES.times <= time))]
            ours = np.flatnonzero((fills.order == k) & (fills.time > last) & (fills.time <= time))
            for when, is_ours, i in sorted(events + [(fills.time[i], 1, i) for i in ours]):
                executor.fill(when, fills.quantity[i], fills.passive[i]) if is_ours else tell(executor, QUOTES, i)
            assert executor.decide().action == ["wait", "rest", "take"][action]
            last = time


@pytest.mark.parametrize(
    ("keywords", "message"), [({"split": "all"}, "earlier quotes"), ({"latency_ms": 1000}, "within")]
)
def test_it_says_why_it_cannot_fit(keywords, message):
    with pytest.raises(NoSolution, match=message):
        made("fitted-dp", small(**keywords))


def test_a_backtest_takes_the_table_and_a_policy_of_the_fitted_market(fitted):
    optimum = ofi_baselines.make("dp", Codec(fitted.problem))
    terms = TERMS | FEES | {"impact_bps": 0}
    summaries = backtest(QUOTES, policies={"table": "fitted-dp", "moved": optimum}, **terms).summaries
    assert summaries["table"].means["shortfall_bps"] == summaries["moved"].means["shortfall_bps"]


def write_quotes(path):
    trades = QUOTES.is_trade
    book = {name: getattr(QUOTES, name) / 100 for name in ("bid", "ask")}
    book |= {"bid_size": QUOTES.bid_size, "ask_size": QUOTES.ask_size}
    path.mkdir()
    pl.DataFrame({"time": QUOTES.times} | book).filter(~trades).write_parquet(path / "quotes.parquet")
    prints = {"time": QUOTES.times, "price": QUOTES.price / 100, "size": QUOTES.size}
    pl.DataFrame(prints).filter(trades).write_parquet(path / "trades.parquet")


def test_calibrate_writes_a_scenario_and_a_page(cli, tmp_path):
    write_quotes(tmp_path / "data")
    command = ("calibrate", "data", "--out", "<b>.toml", "--set", "order_seconds=10", "--set", "taker_bps=0.5")
    document = json.loads(cli(*command, "--json").out)
    assert (document["env"], document["days"], document["parameters"]["taker_bps"]) == ("OFIFitted-v0", 2, 0.5)
    assert document["saving_interval"][0] > 0 and "The saving is real" in document["verdict"][1]
    scenario = load_scenario(tmp_path / "<b>.toml")
    optimum = ofi_baselines.make("dp", gym.make(scenario.env, scenario=scenario)).expected_cost()
    assert optimum == document["costs"]["fitted-dp"]["fitted market"]
    simulated, real = (document["behaviour"][market] for market in ("fitted market", "training days"))
    assert simulated["Mean spread, ticks"] == real["Mean spread, ticks"] == 1
    assert not re.search(r"2024-\d\d|\d\d:\d\d", (tmp_path / "<b>.toml").read_text())
    assert (tmp_path / "<b>.html").read_text().count('src="data:image/png') == 2
    assert "--overwrite" in cli(*command).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--dt 0.1", "--dt is for a fit to trades"),
        ("--set kappa=1", "kappa"),
        ("--env OFIQueue-v0", "OFIFitted-v0"),
        ("--set order_seconds=500", "at most 120 steps"),
        ("--train-fraction 1", "--train-fraction"),
        ("--set step_seconds=30", "Add earlier quotes"),
    ],
)
def test_calibrate_refuses(cli, tmp_path, arguments, message):
    write_quotes(tmp_path / "data")
    assert message in cli("calibrate", "data", *arguments.split()).err


def test_leans_folder_is_fitted_as_quotes_unless_a_flag_is_for_trades(cli, tmp_path):
    times = 34_200_000 + 1000 * np.arange(100)
    quotes = "".join(f"{time},100000,100,0,0,P,1,0\n{time},0,0,100100,100,P,1,0\n" for time in times)
    trades = "".join(f"{time},{100000 + 100 * (k % 2)},100,P,1,0\n" for k, time in enumerate(times))
    (tmp_path / "abc").mkdir()
    for kind, text in (("Quote", quotes), ("Trade", trades)):
        with zipfile.ZipFile(tmp_path / "abc" / f"20131007_{kind.lower()}.zip", "w") as archive:
            archive.writestr(f"20131007_abc_{kind}_Tick.csv", text)
    assert "No order of 60 s fits" in cli("calibrate", "abc").err
    assert "tick rule" in cli("calibrate", "abc", "--order-size", 10).out
