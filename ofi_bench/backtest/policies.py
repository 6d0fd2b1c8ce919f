"""The policies of a backtest, from names, run folders or objects."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ofi_agents
from ofi_baselines.orders import CATALOG, hindsight
from ofi_bench.common.assignments import parse_assignments
from ofi_bench.foreign import loading
from ofi_gym import Codec, checks
from ofi_gym.problems.orders.book import Book
from ofi_gym.problems.orders.columns import scales_with
from ofi_gym.problems.orders.deciding import Decide, decider, made_for, other_assumptions
from ofi_gym.problems.orders.problem import OrdersProblem

REFERENCE, HINDSIGHT = "twap", "hindsight"
NAMES = (*CATALOG.recipes, HINDSIGHT)


class Named(NamedTuple):
    """A baseline, which is built anew for each symbol."""

    name: str
    options: dict[str, Any]


def policy_of(word: str | Path, trust_archives: bool = False, clip_actions: bool = False) -> Any:
    """What --policy names: a baseline and options, as in flow-aware:weight=4, a run, or a user's agent."""
    name, *assignments = str(word).split(":")
    if isinstance(word, str) and name in NAMES:
        options = parse_assignments(assignments, f"An option of {name}")
        checks.known_keys(f"option of {name}", options, () if name == HINDSIGHT else CATALOG.recipes[name].options)
        return Named(name, options)
    if loading.is_foreign(word):
        return loading.load(word, trust_archives, clip_actions)
    if not Path(word).expanduser().exists():
        raise checks.unknown("policy or run folder", str(word), (*NAMES, *loading.FORMS))
    return ofi_agents.load(word)


def gather(policies: Any) -> dict[str, Any]:
    """By name, TWAP first."""
    if isinstance(policies, Mapping):
        named = list(policies.items())
    else:
        named = [(_name(each), each) for each in (policies if isinstance(policies, list | tuple) else [policies])]
    found = {}
    for name, policy in named:
        if name in found:
            raise ValueError(f"{name!r} is given twice. Each policy needs a name of its own.")
        found[name] = policy_of(policy) if isinstance(policy, str | Path) else policy
        made_for(found[name])
    twap = Named(REFERENCE, {})
    if found.get(REFERENCE, twap) != twap:
        raise ValueError(f"The name {REFERENCE!r} is kept for the reference. Give your policy another.")
    return {REFERENCE: twap} | found


def _name(policy: Any) -> str:
    if isinstance(policy, str | Path):
        return str(policy)
    names = (getattr(policy, attribute, None) for attribute in ("folder", "name", "__name__"))
    return str(next(filter(None, names), type(policy).__name__))


def is_bound(policy: Any) -> bool:
    return isinstance(policy, Named) and policy.name == HINDSIGHT


def kind_of(policy: Any) -> str:
    if isinstance(policy, ofi_agents.Run):
        return f"agent: {policy.label}"
    if isinstance(policy, loading.Foreign) and policy.metadata:
        return f"agent: {policy.metadata['label']}"
    return "bound, not attainable" if is_bound(policy) else "baseline" if isinstance(policy, Named) else "policy"


def bind(policy: Any, problem: OrdersProblem) -> Decide:
    if is_bound(policy):
        return hindsight(problem.tables)
    if isinstance(policy, Named):
        codec = Codec(problem, False, scales_with(problem.extra, 1))
        policy = CATALOG.recipes[policy.name].build(policy.name, codec, **policy.options)
    if isinstance(policy, loading.Foreign):
        policy = policy.fitted(policy.codec or Codec(problem, True, scales_with(problem.extra, 1)))
    return decider(policy, problem)


def doubts(name: str, policy: Any, books: list[Book]) -> list[str]:
    """Why a saved run's score here may mislead: it has seen these days, or later ones, or it met another market."""
    own = made_for(policy)
    if own is None or own.recorded_spans is None:
        return []
    seen = earlier = 0
    for book in books:
        bars, overlaps, precedes = book.bars, np.zeros(len(book.orders), bool), np.zeros(len(book.orders), bool)
        first, last = bars.dates[book.first], bars.dates[book.order.last]
        for span in own.spans:  # of any symbol, since symbols move together
            if span["made_up"] == bars.made_up and (not bars.made_up or span["first_close"] == bars.close[0]):
                overlaps |= (first <= np.datetime64(span["last_day"])) & (last >= np.datetime64(span["first_day"]))
                precedes |= last < np.datetime64(span["first_day"])
        seen, earlier = seen + overlaps.sum(), earlier + precedes.sum()
    days = f"{min(span['first_day'] for span in own.spans)} to {max(span['last_day'] for span in own.spans)}"
    total, bars = sum(len(book.orders) for book in books), books[0].bars
    differences = other_assumptions(policy, books[0].problem, bars.minutes, bars.session)
    found = {
        f"{name} was trained on the days that it is scored on: {seen:,} of {total:,} orders fall on its training days "
        f"({days}). Its result is in-sample, and no evidence of a gain.": seen,
        f"{name} was trained on later days ({days}) than {earlier:,} of the orders, which is hindsight.": earlier,
        f"{name} was trained on the made-up market.": own.spans[0]["made_up"] and not bars.made_up,
        f"{name} was trained with {differences}.": differences,
    }
    return [doubt for doubt, holds in found.items() if holds]
