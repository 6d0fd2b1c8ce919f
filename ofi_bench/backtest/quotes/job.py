"""Work one symbol's orders with each policy, at the assumed latency and queue, and at others."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ofi_baselines.quotes import CATALOG
from ofi_bench.backtest.job import Job, Outcome, run_each
from ofi_bench.backtest.policies import Menu, built
from ofi_gym import Codec
from ofi_gym.problems.quotes.columns import scales_with
from ofi_gym.problems.quotes.deciding import made_for
from ofi_gym.problems.quotes.problem import QuotesProblem
from ofi_gym.problems.quotes.replay import Replay, Trace, replay
from ofi_gym.problems.quotes.stepping import MOST_STEPS_OF_LATENCY

MARKET, PASSIVE = "market", "passive"
MENU = Menu("quotes", CATALOG, (MARKET, PASSIVE), made_for)


class Case(NamedTuple):
    """Other assumptions, under which the policies are ranked again."""

    name: str
    latency_ms: float
    harsher_queue: bool


def cases(problem: QuotesProblem) -> list[Case]:
    slow = min(10 * problem.latency_ms, MOST_STEPS_OF_LATENCY * problem.step_us / 1e3)
    return [
        Case("no latency", 0.0, False),
        Case(f"latency {slow:g} ms", slow, False),
        Case("harsher queue", problem.latency_ms, True),
    ]


def run_job(job: Job) -> Outcome:
    # `passive` goes first, since it chooses the order whose decisions are kept.
    return run_each(replace(job, policies={PASSIVE: job.policies[PASSIVE]} | job.policies), _run)


def _run(name: str, policy: Any, problem: QuotesProblem, outcome: Outcome) -> None:
    scales = scales_with(problem.extra, 1)
    policy = built(policy, CATALOG, lambda normalize: Codec(problem, normalize, scales))
    done = replay(problem, policy)
    drawn = _order_to_draw(done) if name == PASSIVE else int(outcome.replays[PASSIVE].decisions.order[0])
    trace = done.trace(drawn)
    outcome.replays[name] = replace(done, decisions=Trace(*map(np.copy, trace)))
    outcome.stressed[name] = [
        replay(problem, policy, latency_ms=case.latency_ms, harsher=case.harsher_queue).shortfall
        for case in cases(problem)
    ]
    if note := getattr(policy, "note", None):
        outcome.notes.append(note)


def _order_to_draw(passive: Replay) -> int:
    """One that waited in the queue longer than most, and was filled there if any was."""
    waits, rested = np.bincount(passive.decisions.order), np.flatnonzero(passive.passive_share > 0)
    orders = rested if len(rested) else np.arange(len(waits))
    return int(orders[np.argsort(waits[orders], kind="stable")[len(orders) * 3 // 4]])
