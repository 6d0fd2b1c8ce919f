"""Run a backtest, symbol by symbol, here or on a cluster."""

import os
from collections.abc import Callable
from typing import Any

from ofi_bench.backtest import policies as chosen
from ofi_bench.backtest.bars.job import MENU, run_job
from ofi_bench.backtest.job import Job, Outcome
from ofi_bench.backtest.result import Backtest
from ofi_gym.engine.problem.registry import make_problem
from ofi_gym.problems.orders import ENV_ID
from ofi_gym.problems.orders.deciding import made_for

_TRAINING_ONLY = ("reward", "against_twap")


def backtest(
    data: Any = None,
    orders: Any = None,
    policies: Any = None,
    *,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    **keywords: Any,
) -> Backtest:
    """Work every order with each policy, and compare each with TWAP. `keywords` are those of OFIOrders-v0.

    `policies` is a list, or a mapping by name, of baselines' names, run folders, or anything that `evaluate` takes.
    By default it is every baseline. Without `orders`, they are generated, one after another, on the test days.
    Without `data`, the market is made up. With a Dask `scheduler`, each symbol is a job there.
    """
    if idle := [name for name in _TRAINING_ONLY if name in keywords]:
        raise ValueError(
            f"{idle[0]} shapes the reward for training. A backtest reports cost and shortfall as they are."
        )
    named = chosen.gather(policies or MENU.names, MENU)
    defaults: dict[str, Any] = {"split": "all"}
    if orders is None:
        defaults = {"split": "test", "order_every": keywords.get("order_minutes", 60.0)}
    observed = [name for own in map(made_for, named.values()) if own for name in own.extra]
    if observed and isinstance(data, str | os.PathLike | list | tuple):
        defaults["extra"] = observed
    problem = make_problem(ENV_ID, data=data, orders=orders, **defaults | keywords)
    jobs = [
        Job(problem.replace(data=layout.bars, orders=layout.orders, split="all", signal_bps=0), named, not policies)
        for layout in problem.selection.layouts
    ]
    outcomes: dict[Job, Outcome] = {}
    for job, outcome in _outcomes(jobs, scheduler):
        if isinstance(outcome, Exception):
            kind = ValueError if isinstance(outcome, ValueError) else RuntimeError
            raise kind(f"{job.problem.data[0].symbol or 'On the cluster'}: {outcome}") from outcome
        outcomes[job] = outcome
        if on_progress:
            on_progress(len(outcomes), len(jobs))
    return Backtest(problem, named, [outcomes[job] for job in jobs])


def _outcomes(jobs: list[Job], scheduler: str | None) -> Any:
    if scheduler is None:
        return ((job, run_job(job)) for job in jobs)
    from ofi_bench.sweeps.executors import on_cluster

    return on_cluster(jobs, scheduler, run_job)
