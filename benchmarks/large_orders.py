"""Orders of 1% of daily volume on the held-out days of seven stocks: the fitted impact, the baselines, and PPO.

Usage: python benchmarks/large_orders.py DATA [impact] [baselines] [agents] [us_agents]. DATA has the folders lean and
uae. Runs are kept in runs/large-orders and used again. The exit status is 1 if a target is missed.
"""

import functools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from speed import Row, report

import ofi_agents
from ofi_bench.backtest import backtest
from ofi_bench.backtest.formatting import with_interval
from ofi_gym import market

US, UAE = ("bac", "ibm"), ("adib", "fab", "emirates", "multiply", "talabat")
SEEDS, RUNS = (1, 2, 3), Path("runs/large-orders")
RISK_AVERSION = 0.0002  # for training only. Like the preset, it was chosen on the training days
FITTED = "passive-twap:band=fit:threshold=fit"
# From a separate program, for the stocks in the order above. It fitted impact once, with a half life of 60 minutes.
EXPECTED_IMPACT = (17.7, 15.9, 9.1, 11.3, 11.7, 23.9, 11.1)
EXPECTED = {
    "market": (15.8, 12.1, 13.5, 16.2, 22.2, 36.3, 48.2),
    "passive": (17.1, 11.0, 13.6, 15.8, 20.8, 39.6, 49.6),
    "passive-twap": (13.1, 10.8, 11.2, 13.7, 18.2, 31.4, 45.5),
    "passive-twap:threshold=0.7": (12.6, 10.7, 10.4, 12.5, 16.5, 29.4, 41.2),
    "passive-twap:threshold=0.7:band=0.3": (13.0, 10.9, 10.5, 11.8, 15.8, 29.3, 38.1),
}


@functools.cache
def quotes_of(symbol: str) -> market.Quotes:
    return market.read_quotes(DATA / "lean" / symbol if symbol in US else DATA / "uae" / f"{symbol}.parquet")


def orders_of(symbol: str) -> dict[str, Any]:
    own = {"step_seconds": 1, "test_share": 0.4} if symbol in US else {"step_seconds": 10, "test_share": 0.3}
    return {"order_share": 0.01, "order_seconds": 1800, "child_share": 0.05} | own


def training_fit(symbol: str, half_life: float | None) -> Any:
    quotes = quotes_of(symbol)
    days = round(len(quotes.days) * (1 - orders_of(symbol)["test_share"]))
    return market.fit_impact(quotes[: quotes.day_starts[days]], half_life)


def impact() -> Iterator[Row]:
    for symbol, expected in zip(US + UAE, EXPECTED_IMPACT, strict=True):
        found = training_fit(symbol, 60)
        print(f"{symbol}: {found}\n  With the best half life: {training_fit(symbol, None)}")
        detail = f"{found.impact_bps:.1f} against {expected}"
        yield Row(f"{symbol}, impact_bps, gap in %", 100 * abs(found.impact_bps / expected - 1), "<=", 20, detail)


def baselines() -> Iterator[Row]:
    """With the other program's impact, so that only the rules are compared, and then with the default fit."""
    for k, symbol in enumerate(US + UAE):
        fixed = {
            "impact_bps": EXPECTED_IMPACT[k],
            "half_life": 60,
            "daily_volume": training_fit(symbol, 60).daily_volume,
        }
        same, default = (
            backtest(quotes_of(symbol), policies=[*EXPECTED], order_every=300, **orders_of(symbol) | given)
            for given in (fixed, {})
        )
        for name, expected in EXPECTED.items():
            mean = same.costs(name).mean()
            detail = f"{mean:.1f} against {expected[k]}; by default {default.costs(name).mean():.1f}"
            yield Row(f"{symbol}, {name}, gap in %", 100 * abs(mean / expected[k] - 1), "<=", 10, detail)


def trained(symbol: str, seed: int) -> ofi_agents.Run:
    keywords = {"data": quotes_of(symbol), "risk_aversion": RISK_AVERSION} | orders_of(symbol)
    return ofi_agents.train("ppo", RUNS / f"{symbol}-{seed}", "OFIQuotes-v1", seed=seed, resume=True, **keywords)


def compared(symbol: str) -> tuple[Any, Any, float, float]:
    """The seeds' mean less passive-twap, and less the fitted one. Then the worst ratio to its SD, and CPU time."""
    runs = {f"seed {seed}": trained(symbol, seed) for seed in SEEDS}
    policies = runs | {name: name for name in (FITTED, "passive-vwap", "passive-pov")}
    result = backtest(quotes_of(symbol), policies=policies, order_every=300, **orders_of(symbol))
    print(f"{symbol}: {len(result.days):,} orders, {result.volume_share():.1%} of the market's volume")
    for name, each in result.summaries.items():
        cases = ", ".join(f"{case} {mean:.1f}" for case, mean in each.by_case.items())
        means = (
            f"{each.means['shortfall_bps']:.2f} bp, impact {each.means['impact_bps']:.1f}, SD {each.shortfall_sd:.1f}"
        )
        print(f"  {name}: {means}; {cases}")
    agent = np.mean([result.costs(name) for name in runs], axis=0)
    plain, fitted = (result.difference(agent - result.costs(name), name) for name in ("passive-twap", FITTED))
    print(f"  The seeds' mean is {agent.mean():.2f} bp, and saves {with_interval(plain, -1)} over passive-twap", end="")
    print(f" and {with_interval(fitted, -1)} over the fitted one.")
    risks = [result.costs(name).std() / result.costs(FITTED).std() for name in runs]
    print("  Each seed's SD over the fitted schedule's:", *(f"{each:.3f}" for each in risks))
    return plain, fitted, max(risks), max(run.record["cpu_seconds"] for run in runs.values())


def agents() -> Iterator[Row]:
    savings = []
    for symbol in UAE:
        plain, fitted, risk, seconds = compared(symbol)
        savings.append(-plain.mean)
        yield Row(
            f"{symbol}, saving's lower bound, bp", -plain.high, ">=", 0, f"{-plain.mean:.2f} on {plain.days} days"
        )
        yield Row(f"{symbol}, saving over the fitted schedule, bp", -fitted.mean, ">=", 0, "")
        yield Row(f"{symbol}, SD / the fitted schedule's", risk, "<=", 1.1, "")
        yield Row(f"{symbol}, CPU seconds of a run", seconds, "<=", 300, "")
    yield Row("saving over passive-twap, mean of five, bp", float(np.mean(savings)), ">=", 5, "")


def us_agents() -> Iterator[Row]:
    """Three days are little to learn from, so there is no target for the saving."""
    for symbol in US:
        yield Row(f"{symbol}, CPU seconds of a run", compared(symbol)[-1], "<=", 300, "")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    DATA = Path(sys.argv.pop(1))
    report(impact, baselines, agents, us_agents)
