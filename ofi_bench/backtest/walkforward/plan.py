"""A walk-forward's jobs, and how their results join into one backtest."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

import ofi_agents
import ofi_gym
from ofi_bench.backtest.kinds import Kind
from ofi_bench.backtest.pieces import Coverage
from ofi_bench.backtest.policies import Named
from ofi_bench.backtest.walkforward import storage
from ofi_bench.backtest.walkforward.folds import Fingerprints, Fold, make_folds, within
from ofi_bench.backtest.walkforward.jobs import Testing, Training
from ofi_bench.grading.results import jsonable
from ofi_gym import market
from ofi_gym.market.sources import store_in

# Of the keywords, those that say where the days come from, or that bear on the tests alone.
_NOT_SETTINGS = ("data", "orders", "order_reading", "order_every", "split", "test_share", "first_day", "last_day")
_CHOOSING, _OF_A_MADE_UP_MARKET = ("symbol", "first_day", "last_day"), ("signal", "signal_bps")
_NEARBY = np.timedelta64(5, "D")  # a trading day may begin so long before its date, or end so long after


def settings_of(problem: Any) -> dict[str, Any]:
    """The keywords that differ from their defaults, so that a later release with more of them reads the same."""
    usual, reading = type(problem)().parameters, {k: v for k, v in problem.reading.items() if k not in _NOT_SETTINGS}
    given = problem.parameters | {"reading": reading}
    return {name: value for name, value in given.items() if name not in _NOT_SETTINGS and value != usual[name]}


@dataclass(frozen=True, eq=False)
class Plan:
    """`keywords` are the problem's, with a store as its path and any other data read. `orders` are the user's."""

    kind: Kind
    problem: Any
    keywords: dict[str, Any]
    orders: market.Orders | None
    fingerprints: Fingerprints
    folds: list[Fold]

    @classmethod
    def of(cls, kind: Kind, problem: Any, train_days: int, test_days: int) -> Self:
        keywords = settings_of(problem) | {"order_every": problem.order_every}
        if problem.data and (store := store_in(problem.data)):
            keywords["data"] = [str(store.folder)]
            chosen = {name: value for name, value in problem.read_options(["symbol"]).items() if name in _CHOOSING}
            fingerprints = market.fingerprints(keywords["data"], **chosen)
        else:
            keywords = {name: value for name, value in keywords.items() if name not in _OF_A_MADE_UP_MARKET}
            keywords["data"] = [getattr(dataset, kind.menu.data) for dataset in problem.selection.datasets]
            fingerprints = market.fingerprints(keywords["data"])
        orders = None if problem.orders is None else problem.given_orders()
        return cls(kind, problem, keywords, orders, fingerprints, make_folds(fingerprints, train_days, test_days))

    def _window(self, symbol: str | None, first: str, last: str) -> tuple[dict[str, Any], Fingerprints]:
        own = self.fingerprints if symbol is None else {symbol: self.fingerprints[symbol]}
        days = {"first_day": first, "last_day": last} | ({"symbol": symbol} if symbol else {})
        return self.keywords | days, within(own, first, last)

    def trainings(self, per_symbol: bool, shaping: dict[str, Any], learning: dict[str, Any]) -> list[Training]:
        jobs = []
        for fold in self.folds:
            tested = [symbol for symbol, days in self.fingerprints.items() if fold.split_for(days)]
            for symbol in tested if per_symbol else [None]:
                keywords, fingerprints = self._window(symbol, fold.train[0], fold.train[-1])
                keywords |= {"split": "all", "order_every": None} | shaping
                jobs.append(Training(self.kind, fold, symbol, keywords, fingerprints, **learning))
        return jobs

    def tests(self, policies_for: Callable[[Fold, str], dict[str, Any]], optional: frozenset[str]) -> list[Testing]:
        jobs = []
        for fold in self.folds:
            for symbol, days in self.fingerprints.items():
                orders = self._orders_near(fold, symbol)
                if not (split := fold.split_for(days)) or (orders is not None and not len(orders)):
                    continue
                keywords, fingerprints = self._window(symbol, split["first_day"], split["last_day"])
                keywords, policies = keywords | split | {"orders": orders}, policies_for(fold, symbol)
                key = _key_of(keywords, fingerprints, policies, optional)
                jobs.append(Testing(self.kind, fold, symbol, keywords, fingerprints, policies, optional, key))
        return jobs

    def _orders_near(self, fold: Fold, symbol: str) -> market.Orders | None:
        """The user's orders that may be this symbol's, and may lie on the fold's test days."""
        if (orders := self.orders) is None:
            return None
        first, last = np.datetime64(fold.test[0]) - _NEARBY, np.datetime64(fold.test[-1]) + _NEARBY
        near = orders[(orders.start >= first) & (orders.start < last)]
        if len(self.fingerprints) == 1:
            return near
        return near[np.array([each.strip().casefold() == symbol.casefold() for each in near.symbol], bool)]

    def joined(self, jobs: list[Testing], tested: list[storage.Tested], reference: str | None) -> Any:
        outcomes = [each.outcome for each in tested if each.outcome]
        if not outcomes:
            why = (
                tested[0].notes[0]
                if tested
                else f"The test days are {self.folds[0].test[0]} to {self.folds[-1].test[-1]}."
            )
            raise ValueError(f"No fold has an order to test. {why}")
        worked = {(job.fold.number, job.symbol) for job, each in zip(jobs, tested, strict=True) if each.outcome}
        notes = list(dict.fromkeys(note for each in tested if each.outcome for note in each.notes))
        for fold in self.folds:
            idle = [symbol or "the data" for symbol in self.fingerprints if (fold.number, symbol) not in worked]
            days = f"trains on {fold.train[0]} to {fold.train[-1]}, and tests on {fold.test[0]} to {fold.test[-1]}"
            notes.append(f"Fold {fold.number} {days}." + (f" It has no order on {', '.join(idle)}." if idle else ""))
        coverage = Coverage(self._skipped(jobs, tested), notes)
        folds = tuple(fold.record() for fold in self.folds)
        return self.kind.result(self.problem, jobs[0].policies, outcomes, reference, coverage, folds)

    def _skipped(self, jobs: list[Testing], tested: list[storage.Tested]) -> list[tuple[str, str]]:
        """Each of the user's orders that no fold worked, with the reason from the fold of its date."""
        if self.orders is None:
            pairs = zip(jobs, tested, strict=True)
            return [(f"fold{job.fold.number}-{name}", reason) for job, each in pairs for name, reason in each.skipped]
        dates = dict(zip(self.orders.id, map(str, self.orders.start.astype("M8[D]")), strict=True))
        reasons = dict.fromkeys(dates, "no fold tests its symbol on its day")
        for job, each in zip(jobs, tested, strict=True):
            reasons |= {name: why for name, why in each.skipped if job.fold.test[0] <= dates[name] <= job.fold.test[-1]}
        worked = {name for each in tested if each.outcome for name in each.outcome.orders["id"]}
        return [(name, reason) for name, reason in reasons.items() if name not in worked]


def _key_of(
    keywords: dict[str, Any], fingerprints: Fingerprints, policies: dict[str, Any], optional: frozenset[str]
) -> str | None:
    """A digest of all that decides a test. There is none with a policy of the user's code, which may have changed."""
    if not all(isinstance(each, Named | ofi_agents.Run) for each in policies.values()):
        return None
    known = {name: each if isinstance(each, Named) else each.record["checksums"] for name, each in policies.items()}
    orders = keywords["orders"] and {
        name: np.asarray(each).astype(str) for name, each in vars(keywords["orders"]).items()
    }
    parts = [ofi_gym.__version__, keywords | {"data": None, "orders": orders}, fingerprints, known, sorted(optional)]
    return hashlib.sha256(json.dumps(jsonable(parts)).encode()).hexdigest()
