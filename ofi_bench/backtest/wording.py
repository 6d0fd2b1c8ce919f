"""The words and tables that the reports on bars and on quotes share."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ofi_bench.backtest.comparing import LEAST_BPS, Difference
from ofi_bench.backtest.findings import Findings, Table
from ofi_bench.backtest.policies import is_bound

Array = np.ndarray

_MUCH_OF_A_MEAN, _FAR_FROM_THE_REST = 0.1, 10.0
_MOST_NAMED = 3


def heading(result: Findings) -> str:
    markets, days = result.markets, np.unique(result.days)
    symbols = ", ".join(market.symbol or f"your {result.kind}" for market in markets)
    where = "a made-up market" if markets[0].made_up else symbols if len(markets) < 5 else f"{len(markets)} symbols"
    return f"{len(result.days):,} orders on {where}, on {len(days):,} day(s) from {days[0]} to {days[-1]}"


def label(result: Findings, name: str) -> str:
    return name + " (not attainable)" * is_bound(result.policies[name])


def number(value: float) -> str:
    return "–" if math.isnan(value) else f"{round(value, 2) + 0.0:,.2f}"


def with_interval(difference: Difference | None) -> str:
    return f"{difference.mean:+.{difference.digits}f} ± {difference.margin}" if difference else ""


def ranking(names: list[str], cases: list[str], values: Any) -> Table:
    """`values` has a row for each policy. Those that differ by less than counts as a gain share a rank."""
    values = np.array(values)
    ranks = 1 + (values[None] <= values[:, None] - LEAST_BPS).sum(axis=1)
    return ["bp (rank)", *cases], [
        [name, *(f"{number(value)} ({rank})" for value, rank in zip(values[k], ranks[k], strict=True))]
        for k, name in enumerate(names)
    ]


def gains_from_timing(result: Findings) -> list[str]:
    return [name for name, timing in result.timings.items() if timing.distinguishable and timing.mean < 0]


def timing_verdicts(result: Findings, over: str = "") -> list[str]:
    lines = [f"{name}: its timing is {result.timings[name].in_words()}" for name in gains_from_timing(result)]
    return lines or [f"No policy shows a gain from timing{over}."]


def record_of(summary: Any) -> dict[str, Any]:
    """A policy's summary as plain data, with its means beside its name."""
    record = dataclasses.asdict(summary)
    return {name: record.pop(name) for name in ("name", "kind")} | record.pop("means") | record


def warnings(result: Findings, own: list[str]) -> list[str]:
    """Those of any backtest, around the `own` ones of its kind."""
    markets, problem = result.markets, result.problem
    clocks_may_differ = (
        problem.orders is not None
        and any(each.zone_is_assumed for each in markets)
        and not problem.given_orders().local.all()
    )
    first = {
        "This market is made up. Its figures say nothing about a real one.": any(each.made_up for each in markets),
        f"{len(result.skipped):,} order(s) are not covered by the data, and are left out.": result.skipped,
        f"The orders name a time zone and the {result.kind} do not, so the {result.kind}' times were taken as UTC. If "
        "they are on another clock, every order is misplaced: give it with --timezone.": clocks_may_differ,
    }
    return [
        *holding(first),
        *own,
        *(f"{each.symbol or result.kind.capitalize()}: {text}" for each in markets for text in each.warnings),
        *(f"{name} is left out. {reason}" for name, reason in result.refused.items()),
    ]


def holding(warnings: dict[str, Any]) -> list[str]:
    """The warnings whose condition is true."""
    return [text for text, holds in warnings.items() if holds]


def heavy_orders(ids: list[str], figures: dict[str, Array]) -> Iterator[str]:
    """Name each order that makes up much of a mean, once. `figures` has each order's value, by the mean's name."""
    named: set[int] = set()
    for what, values in figures.items():
        sizes = np.abs(values)
        if len(values) < 2:
            return
        others = (sizes.sum() - sizes) / (len(sizes) - 1)
        much = max(_MUCH_OF_A_MEAN * sizes.sum(), LEAST_BPS * len(values))
        heavy = sizes > np.maximum(much, _FAR_FROM_THE_REST * others)
        for k in np.flatnonzero(heavy)[np.argsort(-sizes[heavy])].tolist():
            if k not in named and len(named) < _MOST_NAMED:
                named.add(k)
                yield (
                    f"One order makes up much of the mean of {what}: {ids[k]}, at {number(values[k])} bp. "
                    f"The mean is {number(values.mean())}, and {number(np.delete(values, k).mean())} without it."
                )
