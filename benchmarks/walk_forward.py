"""Walk-forward beside a single split, with one agent for all stocks and one for each, and a walk-forward's memory.

Usage: python benchmarks/walk_forward.py UAE [stocks] [memory]. UAE has a Parquet file for each of the five stocks. The
store and the folds are kept in runs/walk-forward-uae, and used again. The exit status is 1 if a target is missed.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from speed import Row, command_in_fresh_process, report

import ofi_agents
import ofi_gym
from ofi_bench.backtest import backtest, walk_forward
from ofi_bench.backtest.formatting import with_interval
from ofi_gym import market

OUT = Path("runs/walk-forward-uae")
ORDERS = {"order_share": 0.01, "order_seconds": 1800, "child_share": 0.05, "step_seconds": 10}
# The first window is the first 70% of the 136 days, so three folds test the same 41 days as the single split.
WINDOWS = {"train_days": 95, "test_days": 14}
TESTS = {"order_every": 900, "policies": ["passive-twap:threshold=0.7"]}
STEPS = 3_000_000  # for each stock. The agent for all five gets five times as many
# A linear policy, which learns within so few steps. These were chosen on the first window alone.
PPO = {"net_arch": {"pi": [], "vf": [32, 32]}, "n_envs": 256, "n_steps": 64, "batch_size": 4096, "gae_lambda": 0.98}
PPO |= {"learning_rate": 3e-3, "ent_coef": 0.01, "warm_up": 0.05, "episode_cost": 10, "shared_noise": 1}


def stocks() -> Iterator[Row]:
    store = OUT / "store"
    market.import_files(sorted(UAE.glob("*.parquet")), store)
    symbols = list(market.fingerprints(store))
    results = {}
    for name, per_symbol, steps in (("all", False, len(symbols) * STEPS), ("each", True, STEPS)):
        training = {"per_symbol": per_symbol, "hyperparameters": PPO | {"steps": steps}}
        results[name] = walk_forward(store, OUT / name, **WINDOWS, **training, **TESTS, **ORDERS)
    shared, days = results["all"], results["all"].days
    costs = {f"walk-forward, one for {name}": result.costs("ppo") for name, result in results.items()}

    # The single split keeps the first fold's agents for all the test days.
    once = {name: np.full(len(days), np.nan) for name in results}
    for symbol in symbols:
        runs = {"all": OUT / "all" / "fold-01" / "run", "each": OUT / "each" / "fold-01" / f"run-{symbol}"}
        found = backtest(store, policies=runs, symbol=symbol, order_every=TESTS["order_every"], **ORDERS)
        where = (shared.symbols == symbol).to_numpy()
        assert (found.column("start") == shared.column("start")[where]).all()
        for name in results:  # its impact is fitted on the same 60 days, so the reference costs the same
            once[name][where] = found.paired(name) + shared.costs(shared.reference)[where]
    costs |= {f"single split, one for {name}": each for name, each in once.items()}
    costs[TESTS["policies"][0]] = shared.costs(TESTS["policies"][0])

    def row(title: str, paired: np.ndarray) -> None:
        groups = [*((shared.symbols == symbol).to_numpy() for symbol in symbols), slice(None)]
        print(f"| {title} |", *(f"{with_interval(shared.difference(paired, '', where), -1)} |" for where in groups))

    print(f"{len(days):,} orders on {len(set(days))} days. Saving against {shared.reference}, bp:", *symbols, "all")
    for title, each in costs.items():
        row(f"{title}, SD {each.std():.1f}", each - shared.costs(shared.reference))
    row("one for all against one for each", costs["walk-forward, one for all"] - costs["walk-forward, one for each"])
    for name in results:
        row(
            f"walk-forward against the single split, one for {name}",
            costs[f"walk-forward, one for {name}"] - once[name],
        )
    seconds = sum(ofi_agents.load(run).record["cpu_seconds"] for run in OUT.glob("*/fold-*/run*"))
    print(f"The reference cost {shared.costs(shared.reference).mean():.2f}, with an SD of", end=" ")
    print(f"{shared.costs(shared.reference).std():.1f}. All trainings took {seconds:.0f} s of CPU.")
    for name, result in results.items():
        yield Row(f"one for {name}: saving's lower bound, bp", -result.savings["ppo"].high, ">=", 0, "")


def memory() -> Iterator[Row]:
    """The whole command, with windows of 10 days and tests of 5, on stores of 15 and of 45 days."""
    peaks = []
    with tempfile.TemporaryDirectory() as name:
        folder, quotes = Path(name), ofi_gym.synthetic_quotes(45, events_per_second=4)
        table = {"time": quotes.times, "bid": quotes.bid / 100, "bid_size": quotes.bid_size, "ask": quotes.ask / 100}
        table |= {"ask_size": quotes.ask_size, "price": quotes.price / 100, "size": quotes.size}
        for day, events in pl.DataFrame(table).group_by(pl.col("time").dt.date()):
            events.filter(size=0).drop("price", "size").write_parquet(folder / f"X_{day[0]}_quotes.parquet")
            events.filter(pl.col("size") > 0)["time", "price", "size"].write_parquet(
                folder / f"X_{day[0]}_trades.parquet"
            )
        for days in (15, 45):
            market.import_files(sorted(folder.glob("*.parquet"))[: 2 * days], folder / str(days))
            words = ["walk-forward", folder / str(days), "--train-days=10", "--test-days=5", "--steps=20000"]
            words += [f"--set={name}={value}" for name, value in ORDERS.items()]
            peaks.append(command_in_fresh_process(*words, "--policy=passive-twap", "--out", folder / f"out-{days}")[1])
    yield Row("walk-forward, memory of 45 days / 15", peaks[1] / peaks[0], "<=", 1.3, f"{peaks[0]:.2f} GB for 15")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    UAE = Path(sys.argv.pop(1))
    report(stocks, memory)
