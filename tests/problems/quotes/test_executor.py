import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import ofi_agents
import ofi_baselines
from mock_router import tell
from ofi_gym import Codec, QuoteExecutor, market, synthetic_quotes
from ofi_gym.problems.quotes.problem import SizedQuotesProblem
from ofi_gym.problems.quotes.replay import replay
from quotes_env_helpers import (
    QUOTES,
    REST,
    TAKE,
    WAIT,
    Fickle,
    Scripted,
    at,
    problem_of,
    rough_quotes,
    some_orders,
    written,
)

BUY = {"start": at(0), "end": at(2.5), "side": "buy", "quantity": 5}
HISTORY = written((-1, 1000, 10, 1001, 20), (9, 5, 5, 6, 6))


def fills_of(result, order):
    return result.fills._make(values[result.fills.order == order] for values in result.fills)


def fed(executor, quotes, fills, first, stop):
    """Tell it the events and the fills in (first, stop], as they came."""
    events = [(quotes.times[k], 0, k) for k in np.flatnonzero((quotes.times > first) & (quotes.times <= stop))]
    ours = [(fills.time[k], 1, k) for k in np.flatnonzero((fills.time > first) & (fills.time <= stop))]
    for time, is_ours, k in sorted(events + ours):
        if is_ours:
            executor.fill(time, fills.quantity[k], fills.passive[k])
        else:
            tell(executor, quotes, k)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"latency_ms": 0.001, "child_size": 2.5}, {"latency_ms": 1200, "step_seconds": 0.5, "child_size": 1}],
)
def test_it_sees_and_decides_exactly_as_the_backtest(keywords):
    quotes = rough_quotes(3)
    quotes = quotes.with_columns(mine=np.cos(np.arange(len(quotes)))) if keywords else quotes
    orders, together = some_orders(quotes, 16), Fickle()
    result = replay(problem_of(quotes, orders, **keywords), together)
    assert set(result.decisions.action) == {WAIT, REST, TAKE} and result.fills.passive.any()
    all_seen = {row.tobytes() for batch in together.seen for row in batch}
    for k in range(len(orders)):
        alone, trace = Fickle(), result.trace(k)
        fills, keywords = fills_of(result, k), keywords | {"crossed_ticks": 1}
        executor, last = QuoteExecutor(alone, orders[k], quotes[:40], **keywords), quotes.times[39]
        if last > orders.start[k] or quotes.times[40] == last:
            executor, last = QuoteExecutor(alone, orders[k], quotes, **keywords), orders.start[k]
        for time, action, left in zip(trace.time, trace.action, trace.left, strict=True):
            fed(executor, quotes, fills, last, last := time)
            assert (executor.next_time, executor.left) == (time, left)
            instruction = executor.decide()
            assert alone.seen[-1].tobytes() in all_seen
            assert instruction.action == ["wait", "rest", "take"][action] or (action, instruction.quantity) == (REST, 0)


def days_with_a_signal():
    """Three days. No two events share a microsecond, so that each fill can be told right after its event."""
    quotes = synthetic_quotes(3, minutes=110, events_per_second=1)
    times = quotes.times.astype("M8[ms]") + (np.arange(len(quotes)) % 999 + 1).astype("m8[us]")
    assert (np.diff(times) > np.timedelta64(0)).all()
    return quotes.replace(times=times).with_columns(mine=7 + 1e-3 * np.cos(np.arange(len(quotes))))


def desk_orders(quotes, count=12):
    """On the last day. Most have a limit a few ticks from the market, or a cap on participation, or both."""
    generator = np.random.default_rng(1)
    start = quotes.times[quotes.day_starts[-2]].astype("M8[s]") + generator.integers(600, 6000, count)
    side, mid = np.resize([1, -1], count), quotes.bid[np.searchsorted(quotes.times, start)] / 100
    terms = {
        "limit_price": np.where(np.arange(count) % 3, mid + side * generator.integers(1, 5, count) / 100, np.nan),
        "max_participation": generator.choice([0.3, 0.8, np.nan], count),
        "child_size": generator.choice([300, np.nan], count),
    }
    return market.Orders(np.arange(count), start, start + 90, side, 2050, **terms)


@pytest.mark.filterwarnings("ignore:The impact could not")
@pytest.mark.parametrize("keywords", [{"latency_ms": 0.001}, {"latency_ms": 4500, "impact_bps": 1}])
def test_under_v1_it_sees_and_decides_exactly_as_the_backtest(keywords):
    quotes, together = days_with_a_signal(), Fickle()
    orders, keywords = desk_orders(quotes), keywords | {"lot_size": 100, "child_share": 0.1, "step_seconds": 3}
    result = replay(SizedQuotesProblem(quotes, orders, "all", **keywords), together)
    assert result.fills.passive.any() and 0 < (result.unfilled > 0).mean() < 1
    reasons = set()
    for k in range(len(orders)):
        alone, trace, fills = Fickle(), result.trace(k), fills_of(result, k)
        # Every other history ends five minutes early, and the rest comes live.
        history = quotes.before(orders.start[k] - np.timedelta64(300 * (k % 2), "s"))
        executor, last = QuoteExecutor(alone, orders[k], history, env="OFIQuotes-v1", **keywords), history.times[-1]
        for step, time in enumerate(trace.time):
            fed(executor, quotes, fills, last, last := time)
            instruction = executor.decide()
            assert alone.seen[-1][0].tolist() == together.seen[step][k].tolist()
            assert instruction.action == ["wait", "rest", "take"][trace.action[step]] or instruction.reason
            assert instruction.quantity % 100 == 0 or instruction.quantity == executor.left or instruction[0] == "rest"
            reasons.add(instruction.reason)
        if keywords["latency_ms"] < 1:
            fed(executor, quotes, fills, last, orders.end[k])
            assert executor.decide().quantity == fills.quantity[fills.time > orders.end[k]].sum()
    assert reasons == {"", "limit", "participation"}


def test_on_a_first_day_the_scales_of_a_users_column_are_those_of_the_orders_start():
    quotes = written(*[(10 * k - 130, 1000, 10, 1001, 20) for k in range(13)]).with_columns(mine=np.arange(13) % 2)
    policy, order = Fickle(), BUY | {"end": at(200)}
    executor = QuoteExecutor(policy, order, quotes, env="OFIQuotes-v1", impact_bps=0)
    for seconds in (0, 190):
        executor.quote(at(seconds), 10, 10, 10.01, 20, mine=3)
        executor.decide(at(seconds))
    assert policy.seen[0][0, -1] == policy.seen[1][0, -1] == pytest.approx(5, abs=0.3)


def test_a_history_that_is_too_short_for_a_fitted_impact_is_warned_of(recwarn):
    with pytest.warns(UserWarning, match="history of 0 earlier day.*up to 60 for the fit, and 20 for the volume"):
        assert "square-root law" in QuoteExecutor(Scripted(REST), BUY, HISTORY, lot_size=1).impact_note
    assert "as given" in QuoteExecutor(Scripted(REST), BUY, HISTORY, impact_bps=3).impact_note
    assert not recwarn


@pytest.mark.parametrize("env", [None, "OFIQuotes-v1"])
def test_a_policy_of_v0_runs_under_either_rules(env):
    policy = ofi_baselines.make("twap", Codec(problem_of(rough_quotes(), None, child_size=2)))
    executor = QuoteExecutor(policy, BUY, HISTORY, env=env, **{"impact_bps": 1} if env else {})
    assert executor.problem.is_sized == bool(env) and executor.decide() == ("take", 10.01, 2)


def test_a_function_keeps_the_columns_of_v0_when_the_order_needs_the_rules_of_v1():
    policy = Fickle()
    QuoteExecutor(policy, BUY, HISTORY).decide()
    QuoteExecutor(policy, BUY | {"limit_price": 11}, HISTORY, impact_bps=0).decide()
    assert policy.seen[0].shape == policy.seen[1].shape == (1, 14)


def test_under_v0_the_history_may_begin_after_the_orders_start():
    executor = QuoteExecutor(Scripted(REST), BUY, HISTORY[1:])
    executor.quote(at(-0.1), 10, 10, 10.01, 20)
    assert executor.decide() == ("rest", 10, 5)


@pytest.mark.parametrize(("side", "own", "far", "better"), [("buy", 10, 10.01, 1), ("sell", 10.01, 10, -1)])
def test_prices_and_quantities(side, own, far, better):
    executor = QuoteExecutor(Scripted(REST, REST, REST, TAKE), BUY | {"side": side}, HISTORY, child_size=2)
    assert executor.decide(at(-0.5)) == ("wait", None, 0)
    assert executor.decide() == ("rest", own, 2)
    executor.fill(at(0.5), 0.5, passive=True)
    assert executor.decide() == ("rest", own, 1.5)
    executor.quote(at(1.5), 10 + better / 100, 3, 10.01 + better / 100, 3)
    own, far = round(own + better / 100, 2), round(far + better / 100, 2)
    assert executor.decide() == ("rest", own, 2)
    assert executor.decide(at(2.2)) == ("take", far, 2)
    assert executor.next_time == at(2.5) and executor.decide() == ("take", far, 4.5)
    executor.fill("2024-03-04T14:30:02.6", 4.5, passive=False)
    assert executor.left == 0 and executor.decide() == ("wait", None, 0)


def test_a_baseline_brings_its_assumptions():
    policy = ofi_baselines.make("twap", Codec(problem_of(rough_quotes(), None, child_size=2, step_seconds=0.5)))
    executor = QuoteExecutor(policy, BUY, HISTORY)
    assert executor.decide() == ("take", 10.01, 2)
    executor.fill(at(0.005), 2, passive=False)
    assert [executor.decide().action for _ in range(2)] == ["wait", "take"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda it: it.quote(at(1), np.nan, 1, 10.01, 1), "bid must be a positive"),
        (lambda it: it.quote(at(1), 10, -1, 10.01, 1), "bid_size must be"),
        (lambda it: it.quote(1.5, 10, 1, 10.01, 1), "not a time"),
        (lambda it: it.quote(at(1), 10, 1, 10.01, 1, other=2), "Unknown column"),
        (lambda it: it.trade(at(1), 10, 1, kind="dark"), "kind of trade"),
        (lambda it: it.trade(at(1), 10, 1, side="buy"), "side must be"),
        (lambda it: it.fill(at(1), -1, True), "quantity must be"),
        (lambda it: it.cancelled(at(1), None, True), "quantity must be"),
        (lambda it: it.set_guards(stale=3), "stale_seconds"),
        (lambda it: it.set_guards(wild_bps=np.nan), "wild_bps must be"),
        (lambda it: QuoteExecutor(Scripted(1), BUY, HISTORY, confirms="no"), "confirms must be"),
        (lambda it: QuoteExecutor(Scripted(1), BUY | {"limit_price": -1}, HISTORY), "limit_price"),
        (lambda it: QuoteExecutor(Scripted(1), BUY | {"limit_price": 9}, HISTORY, env=QUOTES), "only OFIQuotes-v1"),
        (lambda it: QuoteExecutor(Scripted(1), BUY, HISTORY[1:], lot_size=1), "history begins after"),
        (lambda it: (it.trade(at(1), 10, 1), it.decide()), "an event of"),
        (lambda it: QuoteExecutor(Scripted(3), BUY, HISTORY).decide(), "Discrete"),
        (lambda it: QuoteExecutor(Scripted(1), BUY, HISTORY[1:]).decide(), "Give a quote first"),
        (lambda it: QuoteExecutor(Scripted(1), BUY, "quotes.csv"), "history must be"),
        (lambda it: QuoteExecutor(Scripted(1), BUY, HISTORY, latency=3), "latency_ms"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(QuoteExecutor(Scripted(REST), BUY, HISTORY))


def test_it_needs_neither_torch_nor_polars():
    script = """
import sys
sys.modules.update(torch=None, polars=None)
import ofi_agents, ofi_gym
history = ofi_gym.market.Quotes(["2024-01-02T10:00"], [1000], [1001], [5], [5])
order = {"start": "2024-01-02T10:00", "end": "2024-01-02T10:01", "side": "buy", "quantity": 1}
assert ofi_gym.QuoteExecutor(lambda seen: [1], order, history).decide() == ("rest", 10, 1)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_a_run_goes_from_files_to_the_benchmark_the_export_and_the_executor(cli):
    onnxruntime = pytest.importorskip("onnxruntime")
    made = synthetic_quotes(3, minutes=10)
    prices = {name: getattr(made, name) / 100 for name in ("bid", "ask", "price")}
    sizes = {name: getattr(made, name) for name in ("bid_size", "ask_size", "size")}
    events = pl.DataFrame({"time": made.times} | prices | sizes)
    events.filter(~made.is_trade).drop("price", "size").write_csv("quotes.csv")
    events.filter(made.is_trade).select("time", "price", "size").write_csv("trades.csv")
    files, env = ["quotes.csv", "trades.csv"], ["--env", "OFIQuotes-v0"]
    assert cli("train", *env, "--data", *files, "--steps", 100_000, "--out", "run", "--json").json["steps"]
    scores = cli("benchmark", "run", "--episodes", 200, "--out", "report", "--json").json["scores"]
    assert {each["name"] for each in scores} == {
        "run",
        "market",
        "twap",
        "passive",
        "imbalance",
        "passive-twap",
        "fitted-dp",
    }
    assert cli("export", "run", "--out", "run.onnx").status == 0

    run, quotes = ofi_agents.load("run"), market.read_quotes(files)
    seen = np.random.default_rng(0).normal(size=(50, len(run.codec.names))).astype(np.float32)
    (exported,) = onnxruntime.InferenceSession("run.onnx").run(None, {"observation": seen})
    assert exported.ravel().tolist() == run.predict(seen)[0].tolist()

    problem = problem_of(quotes, None, split="test", order_every=30)
    result, orders = replay(problem, run), problem.selection.datasets[0].orders
    for k in range(len(orders)):
        executor, last, trace = QuoteExecutor(run, orders[k], quotes), orders.start[k], result.trace(k)
        for time, action in zip(trace.time, trace.action, strict=True):
            fed(executor, quotes, fills_of(result, k), last, last := time)
            assert executor.decide().action == run.codec.choices[action]
