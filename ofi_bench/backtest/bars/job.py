"""Work one symbol's orders with each policy, at the assumed impact and at others."""

from typing import Any

from ofi_baselines.orders import CATALOG, hindsight
from ofi_bench.backtest.job import Job, Outcome, run_each
from ofi_bench.backtest.policies import HINDSIGHT, Menu, built, is_bound
from ofi_gym import Codec
from ofi_gym.problems.orders.columns import scales_with
from ofi_gym.problems.orders.deciding import decider, made_for
from ofi_gym.problems.orders.problem import OrdersProblem
from ofi_gym.problems.orders.replay import replay, with_impact

REFERENCE = "twap"
MENU = Menu("bars", CATALOG, (REFERENCE,), made_for, (HINDSIGHT,))
IMPACT_FACTORS = (0.5, 2.0)


def run_job(job: Job) -> Outcome:
    return run_each(job, _run)


def _run(name: str, policy: Any, problem: OrdersProblem, outcome: Outcome) -> None:
    tables = problem.tables
    if is_bound(policy):  # whole lots could only cost more
        outcome.replays[name] = replay(tables._replace(in_lots=False), hindsight(tables))
        return
    scales = scales_with(problem.extra, 1)
    decide = decider(built(policy, CATALOG, lambda normalize: Codec(problem, normalize, scales)), problem)
    outcome.replays[name] = replay(tables, decide)
    others = (with_impact(tables, factor) for factor in IMPACT_FACTORS)
    outcome.stressed[name] = [replay(each, decide, keep_children=False).costs for each in others]
