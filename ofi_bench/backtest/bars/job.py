"""Work one symbol's orders with each policy, at the assumed impact and at others."""

from typing import Any

import numpy as np
import polars as pl

from ofi_baselines.orders import CATALOG, hindsight
from ofi_bench.backtest.bars.robustness import Robustness
from ofi_bench.backtest.job import Job, Outcome, build_each, market_facts, order_columns, time_column
from ofi_bench.backtest.policies import HINDSIGHT, Menu, built, is_bound, policy_facts
from ofi_bench.backtest.training import Period, training_facts
from ofi_gym import Codec
from ofi_gym.problems.orders.columns import scales_with
from ofi_gym.problems.orders.dataset import ASSUMED_BPS, OrderDataset
from ofi_gym.problems.orders.deciding import decider, made_for, other_assumptions
from ofi_gym.problems.orders.problem import OrdersProblem
from ofi_gym.problems.orders.replay import Replay, replay, with_impact

Array = np.ndarray

TWAP = "twap"
MENU = Menu("bars", CATALOG, lambda _: (TWAP,), lambda _: (*CATALOG.recipes, HINDSIGHT), made_for, (HINDSIGHT,))
IMPACT_FACTORS = (0.5, 2.0)
PARTS = ("spread_bps", "impact_bps", "timing_bps", "unfilled_bps", "fee_bps")
MASKS = ("interrupted", "closed_early", "unforeseen", "in_thin_hours", "in_short_bars", "after_split", "patchy")


def run_job(job: Job) -> Outcome:
    problem = job.problem.replace()  # so that its tables go when this job ends
    tables, (dataset,), scales = problem.tables, problem.selection.datasets, scales_with(problem.extra, 1)

    def build(policy: Any) -> Any:
        if is_bound(policy):
            return hindsight(tables)
        return decider(built(policy, CATALOG, lambda normalize: Codec(problem, normalize, scales)), problem)

    deciders, refused = build_each(job, build)
    costs, children = {}, {}
    for name, decide in deciders.items():
        bound = is_bound(job.policies[name])
        done = replay(tables._replace(in_lots=False) if bound else tables, decide)  # whole lots could only cost more
        costs[name], children[name] = _costs(dataset, done), _children(dataset, done)
        for factor in () if bound else IMPACT_FACTORS:
            totals = _totals(replay(with_impact(tables, factor), decide, keep_children=False).costs)
            costs[name] = costs[name].with_columns(**{f"{what} × {factor:g}": each for what, each in totals.items()})
    robustness = Robustness(dataset)
    orders = _orders(dataset, robustness)
    facts = market_facts(dataset.bars) | {
        "data": {
            "bars": len(dataset.bars),
            "volume": float(dataset.bars.volume.sum()),
            "imbalance_is_estimate": dataset.bars.imbalance_is_estimate,
        },
        "bar_minutes": dataset.bars.minutes,
        "busy_session": robustness.thin_hours.busy_session,
        "hours_moved": robustness.hours_moved,
        "fingerprints": problem.fingerprints,
        "refused": refused,
        "notes": [],
        **policy_facts(job.policies, CATALOG),
        "training": {name: found for name, policy in job.policies.items() if (found := _training(policy, problem))},
    }
    return Outcome(orders, costs, children, _example(dataset, costs[TWAP]) if job.with_example else {}, facts)


def _totals(costs: Array) -> dict[str, Array]:
    spread, impact, timing, unfilled, fee = costs
    cost = spread + impact + unfilled + fee
    return {"cost_bps": cost, "shortfall_bps": cost + timing}


def _costs(dataset: OrderDataset, done: Replay) -> pl.DataFrame:
    """`rest_is_held` says whether the charge for the unfilled rest was held to `max_rest_bps`."""
    columns = {"filled": done.filled} | _totals(done.costs) | dict(zip(PARTS, done.costs, strict=True))
    arrival, orders = dataset.bars.open[dataset.first], dataset.orders
    rest = (1 - done.filled / orders.quantity) * dataset.bars.close[dataset.last] / arrival
    held = (rest > 0) & (columns["unfilled_bps"] >= rest * dataset.problem.max_rest_bps * (1 - 1e-6))
    paid = arrival * (1 + orders.side * columns["shortfall_bps"] / 1e4)
    return pl.DataFrame(columns | {"mean_price": paid, "rest_is_held": held})


def _children(dataset: OrderDataset, done: Replay) -> pl.DataFrame:
    counts, asked = dataset.last + 1 - dataset.first, np.flatnonzero(done.child > 0)
    order = np.repeat(np.arange(len(counts), dtype=np.uint32), counts)[asked]
    bar = asked + (dataset.first - (np.cumsum(counts) - counts))[order]
    which = {"order": order, "time": time_column(dataset.bars.times[bar])}
    return pl.DataFrame(which | {part: getattr(done, part)[asked] for part in ("child", "fill", "price")})


def _orders(dataset: OrderDataset, robustness: Robustness) -> pl.DataFrame:
    bars, day, last_day = dataset.bars, dataset.day, dataset.history.day[dataset.last]
    volume = dataset.total(bars.volume)
    columns = order_columns(dataset.orders, bars) | {
        "day": bars.dates[dataset.first],
        "later_days": last_day - day,
        "bars": dataset.last + 1 - dataset.first,
        "arrival_price": bars.open[dataset.first],
        "market_vwap": dataset.total(bars.price * bars.volume) / volume,
        "close_price": bars.close[bars.calendar.starts[last_day + 1] - 1],
        "market_volume": volume,
        "daily_volume": np.full(len(bars.days), dataset.problem.daily_volume or dataset.history.daily_volume)[day],
        "has_profile": dataset.order.per_volume != 0,
    }
    for kind in ASSUMED_BPS:
        columns[f"assumed_{kind}_bps"] = dataset.impact(kind)
        columns |= {name: getattr(dataset.estimate, name)[day] for name in (kind, f"{kind}_error")}
    return pl.DataFrame(columns | {mask: getattr(robustness, mask) for mask in MASKS})


def _training(policy: Any, problem: OrdersProblem) -> dict[str, Any] | None:
    own, (dataset,) = made_for(policy), problem.selection.datasets
    if own is None or own.recorded_spans is None:
        return None
    trained = [
        Period(np.datetime64(span["first_day"]), np.datetime64(span["last_day"]), mark)
        for span in own.spans
        for mark in [span["first_close"] if span["made_up"] else None]
    ]
    bars = dataset.bars
    scored = Period(bars.dates[dataset.first], bars.dates[dataset.last], bars.close[0] if bars.made_up else None)
    return training_facts(trained, scored, other_assumptions(policy, problem, bars.minutes, bars.session))


def _example(dataset: OrderDataset, twap: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The order with TWAP's median shortfall, and its bars."""
    k = int(np.argsort(twap["shortfall_bps"].to_numpy())[len(twap) // 2])
    bars = dataset.bars[dataset.first[k] : dataset.last[k] + 1]
    market = {name: getattr(bars, name) for name in ("times", "low", "high", "price", "volume")}
    return {"order": pl.DataFrame({"order": [k]}), "market": pl.DataFrame(market)}
