"""Work one symbol's orders with each policy, at the assumed latency, queue and impact, and at others."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ofi_baselines.quotes import CATALOG
from ofi_bench.backtest.job import Job, Outcome, build_each, market_facts
from ofi_bench.backtest.pieces import in_given_order, in_pieces
from ofi_bench.backtest.policies import Menu, policy_facts
from ofi_bench.backtest.quotes import tables
from ofi_bench.backtest.quotes.spaces import SEES_V0, AsV0, ready_for
from ofi_bench.backtest.thin_hours import ThinHours
from ofi_bench.backtest.training import Period, training_facts
from ofi_gym.market import clock
from ofi_gym.problems.quotes.deciding import made_for, other_assumptions
from ofi_gym.problems.quotes.problem import QuotesProblem
from ofi_gym.problems.quotes.replay import Replay, replay
from ofi_gym.problems.quotes.selection import span_of
from ofi_gym.problems.quotes.stepping import MOST_STEPS_OF_LATENCY

MARKET, PASSIVE, PASSIVE_TWAP = "market", "passive", "passive-twap"


def references_for(problem: Any) -> tuple[str, ...]:
    """Under v1, `passive-twap` joins the two where an order has several children. No quotes are read for this."""
    if not problem.is_sized:
        return MARKET, PASSIVE
    quantity, own = (np.inf if problem.order_share else problem.order_size or 1.0), np.nan
    if problem.orders is not None:
        orders = problem.given_orders()
        quantity, own = orders.quantity, orders.child_size
    by_keyword = problem.child_size < quantity if problem.child_size else (problem.child_share or 1) < 1
    return (
        (MARKET, PASSIVE, PASSIVE_TWAP)
        if np.where(np.isnan(own), by_keyword, own < quantity).any()
        else (MARKET, PASSIVE)
    )


def _by_default(problem: Any) -> tuple[str, ...]:
    schedules = (PASSIVE_TWAP, "passive-vwap", "passive-pov") if PASSIVE_TWAP in references_for(problem) else ()
    return (MARKET, "twap", PASSIVE, "imbalance", *schedules)


MENU = Menu("quotes", CATALOG, references_for, _by_default, made_for)


class Case(NamedTuple):
    """Other assumptions, under which the policies are ranked again. `name` is the key in stored results."""

    name: str
    latency_ms: float
    harsher_queue: bool = False
    impact_scale: float = 1.0

    @property
    def title(self) -> str:
        return "conservative queue" if self.harsher_queue else self.name


def cases(problem: QuotesProblem) -> list[Case]:
    usual = problem.latency_ms
    slow = min(10 * usual, MOST_STEPS_OF_LATENCY * problem.step_us / 1e3)
    found = [Case("no latency", 0.0), Case(f"latency {slow:g} ms", slow), Case("harsher queue", usual, True)]
    if problem.is_sized:
        found += [Case("no impact", usual, impact_scale=0.0), Case("twice the impact", usual, impact_scale=2.0)]
    return found


def run_job(job: Job, v0_first: bool = False) -> Outcome:
    """With `v0_first`, a policy that has no spaces of its own sees the observation of v0."""
    problem = job.problem.replace()  # so that its tables go when this job ends
    policies, refused = build_each(job, lambda policy: ready_for(policy, problem, v0_first))
    (dataset,) = problem.selection.datasets
    quotes, thin_hours = dataset.quotes, ThinHours.of_quotes(dataset.quotes)
    pieces = [_work(piece, policies, job.with_example and not k) for k, piece in enumerate(in_pieces(problem))]
    outcome, impact_note = in_given_order(_joined(pieces), problem), pieces[-1].facts["impact_note"]
    facts = market_facts(quotes) | {
        "data": {
            "events": quotes.totals[0],
            "trades": quotes.totals[1],
            "tick_size": quotes.tick_size,
            "trades_are_estimates": quotes.trades_are_estimates,
        },
        "impact_note": impact_note,
        "names_venues": quotes.names_venues,
        "busy_session": thin_hours.busy_session,
        "fingerprints": problem.fingerprints,
        "refused": refused,
        "notes": list(filter(None, [impact_note, *(_note_of(*each) for each in policies.items())])),
        **policy_facts(job.policies, CATALOG),
        "training": {name: found for name, policy in job.policies.items() if (found := _training(policy, problem))},
    }
    in_thin_hours = thin_hours.hold(outcome.orders["start"].to_numpy())
    return outcome._replace(orders=outcome.orders.with_columns(in_thin_hours=in_thin_hours), facts=facts)


def _note_of(name: str, policy: Any) -> str | None:
    return f"{name} {SEES_V0}" if isinstance(policy, AsV0) else getattr(policy, "note", None)


def _work(piece: QuotesProblem, policies: dict[str, Any], with_example: bool) -> Outcome:
    """All that needs the quotes of a piece."""
    (dataset,), (setup,) = piece.selection.datasets, piece.builder.setups
    passive = replay(piece, policies[PASSIVE], traced=())
    facts = {"impact_note": setup.estimates.note if setup.estimates else ""}
    outcome = Outcome(tables.orders_table(dataset, passive, setup), {}, {}, {}, facts)
    drawn = [_order_to_draw(passive, dataset.orders.start)] if with_example else []
    for name, policy in policies.items():
        done = passive if name == PASSIVE and not drawn else replay(piece, policy, traced=drawn)
        stressed = {case.name: _shortfall_in(case, piece, policy, done) for case in cases(piece)}
        outcome.costs[name] = tables.costs_table(dataset, done).with_columns(**stressed)
        outcome.children[name] = tables.fills_table(dataset, done.fills)
        if drawn:
            outcome.example[f"decisions of {name}"] = tables.decisions_table(done.decisions)
    if drawn:
        outcome.example.update(tables.example_tables(dataset, drawn[0], outcome.children))
    return outcome


def _shortfall_in(case: Case, piece: QuotesProblem, policy: Any, done: Replay) -> np.ndarray:
    """`done` is the replay as assumed. Impact changes a fill only through a limit price, so else it is just scaled."""
    if case.impact_scale != 1 and np.isnan(piece.selection.datasets[0].orders.limit_price).all():
        return done.shortfall + (case.impact_scale - 1) * done.costs[tables.PARTS.index("impact_bps")]
    changes: dict[str, Any] = {"latency_ms": case.latency_ms, "impact_scale": case.impact_scale}
    return replay(piece, policy, conservative=case.harsher_queue, traced=(), **changes).shortfall


def _joined(pieces: list[Outcome]) -> Outcome:
    firsts = np.cumsum([0, *(len(each.orders) for each in pieces)]).tolist()
    costs = {name: pl.concat(each.costs[name] for each in pieces) for name in pieces[0].costs}
    children = {
        name: pl.concat(
            each.children[name].with_columns(pl.col("order") + first)
            for each, first in zip(pieces, firsts, strict=False)
        )
        for name in costs
    }
    return Outcome(pl.concat(each.orders for each in pieces), costs, children, pieces[0].example, {})


def _order_to_draw(passive: Replay, starts: np.ndarray) -> int:
    """One that waited in the queue longer than most, and was filled there if any was."""
    waits, rested = np.zeros(len(starts)), np.flatnonzero(passive.passive_share > 0)
    np.maximum.at(waits, passive.fills.order, (passive.fills.time - starts[passive.fills.order]) / clock.MINUTE)
    orders = rested if len(rested) else np.arange(len(waits))
    return int(orders[np.argsort(waits[orders], kind="stable")[len(orders) * 3 // 4]])


def _training(policy: Any, problem: QuotesProblem) -> dict[str, Any] | None:
    def mark(span: dict[str, Any]) -> float | None:
        return span["first_sizes"] if span["made_up"] else None

    own, (dataset,) = made_for(policy), problem.selection.datasets
    if own is None or own.recorded_spans is None:
        return None
    trained = [
        Period(np.datetime64(span["first_time"]), np.datetime64(span["last_time"]), mark(span)) for span in own.spans
    ]
    scored = Period(dataset.orders.start, dataset.orders.end, mark(span_of(dataset)))
    return training_facts(trained, scored, other_assumptions(policy, problem))
