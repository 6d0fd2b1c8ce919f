"""`passive` beside hftbacktest: the same fills order by order, and the decisions of a second of CPU.

Usage: python benchmarks/second_route.py LEAN [VENV]. LEAN has the folders bac and ibm. hftbacktest is installed
into the virtual environment VENV, by default .venv-hftbacktest. The exit status is 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from statistics import median

import gymnasium as gym
import numpy as np
from speed import Row, report

import ofi_baselines
from ofi_gym import Codec, market
from ofi_gym.problems.queue.rules import REST
from ofi_gym.problems.quotes.problem import QuotesProblem
from ofi_gym.problems.quotes.replay import replay

REQUIREMENT = "hftbacktest==2.4.4"
ORDERS = {"split": "all", "session": "09:35-15:55", "order_size": 1}
LANES = 1024


class Hftbacktest:
    """A process that keeps its compiled code from one question to the next."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        python, self.scratch = folder / "bin" / "python", scratch
        if not python.exists():
            venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True)
        command = [python, "-I", Path(__file__).with_name("hftbacktest_worker.py")]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def passive(self, day: market.Quotes, starts: np.ndarray, side: int) -> dict[str, np.ndarray]:
        path, tick = self.scratch / f"{day.symbol}-{day.days[0]}-{len(starts)}.npz", day.tick
        if not path.exists():
            columns = [day.bid // tick, day.bid_size, day.ask // tick, day.ask_size, day.price // tick, day.size]
            events = np.column_stack([each.astype(np.int64) for each in (day.times, *columns)])
            np.savez(path, events=events, starts=starts.astype("M8[ns]").astype(np.int64))
        print(side, path, file=self.process.stdin, flush=True)
        if not self.process.stdout.readline():
            sys.exit("hftbacktest failed.")
        with np.load(str(path).replace(".npz", "-answer.npz")) as answer:
            return dict(answer)


def comparable_days(quotes: market.Quotes) -> Iterator[market.Quotes]:
    """hftbacktest's book cannot be locked, and its prices are whole ticks. Such events are left out on both sides."""
    quotes = quotes.in_session("09:34-15:56")
    plain_trade = quotes.moves_queue & (quotes.price % quotes.tick == 0)
    quotes = quotes[np.where(quotes.is_trade, plain_trade, quotes.two_sided & (quotes.bid < quotes.ask))]
    for first, stop in zip(quotes.day_starts, quotes.day_starts[1:], strict=False):
        yield quotes[first + quotes.is_trade[first:stop].argmin() : stop]


def agreement(quotes: market.Quotes, theirs: Hftbacktest) -> Iterator[Row]:
    same = []
    for day in comparable_days(quotes):
        problem = QuotesProblem(day, order_every=61, latency_ms=0, **ORDERS)
        ours = replay(problem, ofi_baselines.make("passive", Codec(problem)))
        orders = problem.selection.datasets[0].orders
        prices, steps = np.rint(ours.fills.price / day.tick_size), ours.steps
        for side in (1, -1):
            own = orders.side == side
            answer = theirs.passive(day, orders.start[own], side)
            same += list((answer["price"] == prices[own]) & (answer["steps"] == steps[own]))
    yield Row(
        f"{quotes.symbol}, orders that differ in price or step", len(same) - sum(same), "<=", 0, f"of {len(same):,}"
    )


def speed(quotes: market.Quotes, theirs: Hftbacktest) -> Iterator[Row]:
    """hftbacktest starts each order as the last one ends, so it too decides once for each second of events."""
    days = list(comparable_days(quotes))
    day = days[len(days) // 2]
    starts = QuotesProblem(day, **ORDERS).selection.datasets[0].orders.start[::2]
    envs = gym.make_vec("OFIQuotes-v0", LANES, data=quotes, **ORDERS)
    envs.reset(seed=0)

    def our_rate(actions: np.ndarray) -> float:
        began = time.process_time()
        endings = sum(np.count_nonzero(envs.step(each)[2]) for each in actions)
        return (actions.size - endings) / (time.process_time() - began)  # the step after an ending decides nothing

    def their_rate() -> float:
        answer = theirs.passive(day, starts, 1)
        return answer["steps"].sum() / answer["seconds"]

    resting, random = np.full((1000, LANES), REST), np.random.default_rng(0).integers(3, size=(200, LANES))
    rounds = [(our_rate(resting), their_rate(), our_rate(random)) for _ in range(10)]
    ours, other, at_random = (median(rates) / 1e6 for rates in zip(*rounds[1:], strict=True))
    detail = f"{ours:.1f}M and {other:.2f}M; with random actions, ours makes {at_random:.1f}M"
    yield Row("passive, decisions a second / hftbacktest's", ours / other, ">=", 10, detail)


def main(lean: str, folder: str = ".venv-hftbacktest") -> None:
    quotes = {name: market.read_quotes(Path(lean) / name) for name in ("bac", "ibm")}
    with tempfile.TemporaryDirectory() as scratch:
        theirs = Hftbacktest(Path(folder), Path(scratch))
        with theirs.process:
            report(lambda: chain(*(agreement(each, theirs) for each in quotes.values()), speed(quotes["bac"], theirs)))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    given, sys.argv[1:] = sys.argv[1:], []
    main(*given)
