"""Run a policy on one live order. This needs neither torch nor Polars."""

import copy
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ofi_gym import checks
from ofi_gym.market import clock
from ofi_gym.market.calendar import within
from ofi_gym.market.calendar.days import DAYS
from ofi_gym.market.data.bars import LONG_WINDOW, NUMBERS, PRICES, Bars
from ofi_gym.market.data.orders import Orders
from ofi_gym.problems import recorded
from ofi_gym.problems.live.order import one_order, own_terms, warn_of_overfill
from ofi_gym.problems.live.saving import Saveable
from ofi_gym.problems.orders import fills
from ofi_gym.problems.orders.dataset import OrderDataset, make_tables
from ofi_gym.problems.orders.deciding import decider, made_for, other_assumptions
from ofi_gym.problems.orders.problem import OrdersProblem
from ofi_gym.problems.orders.selection import fitted_to
from ofi_gym.problems.orders.tables import Tables, bar_at, order_at

_DAYS_KEPT = DAYS + 10  # where the earliest of 20 days begins is learnt from the days before it
_RECENT_BARS = 5  # a close is held against the median of so many before it
_GUARDS = {"stale_minutes": math.inf, "wild_bps": 2500.0}


class Executor(Saveable):
    """Gives the child orders of one parent order, with the code and the digits of a backtest.

    `policy` is a saved run, a baseline, or anything that `evaluate` takes. `order` is one of `Orders`, or a
    mapping with start, end, side and quantity, and any of limit_price, child_size and max_participation. `history` is
    the bars so far: 30 days are enough, and any from the order's start on are ignored. `keywords` are those of
    OFIOrders-v0 and of `set_guards`.
    """

    _format = "ofi-gym executor on bars"
    _saved = (
        *("labels", "is_daily", "times", "columns", "guards", "missed_from"),
        *("state", "overfilled", "memory", "asked", "why"),
    )
    _types = (fills.State,)

    def __init__(self, policy: Any, order: Orders | Mapping[str, Any], history: Bars, **keywords: Any) -> None:
        checks.known_keys(
            "keyword", keywords, [name for name in (*OrdersProblem.keywords(), *_GUARDS) if name != "data"]
        )
        self._guards = dict(_GUARDS)
        self.set_guards(**{name: keywords.pop(name) for name in _GUARDS if name in keywords})
        if not isinstance(history, Bars):
            raise ValueError("history must be Bars of one symbol, from market.read_bars or market.Bars.")
        own = made_for(policy)
        keywords = ({"extra": own.extra} if own else {}) | keywords
        self.problem = OrdersProblem(data=history, **keywords)
        history = fitted_to(recorded.of_symbol([history], None, self.problem.extra)[0], self.problem)
        self.order = one_order(order, history.timezone, history.symbol)
        spans = [{"symbol": history.symbol, **self.order.typical()}]
        if differences := other_assumptions(policy, self.problem, history.minutes, history.session, spans):
            warnings.warn(f"This policy was trained with {differences}.", stacklevel=2)
        self._policy, self._decider = policy, decider(policy, self.problem)
        self._labels = {
            name: getattr(history, name) for name in ("length", "symbol", "timezone", "session", "exchange")
        }
        self._is_daily = history.calendar.is_daily
        stop = int(np.searchsorted(history.times, self.order.start[0]))
        days = np.unique(history.dates[:stop][history.volume[:stop] > 0])
        first = int(np.searchsorted(history.dates, days[-_DAYS_KEPT])) if len(days) > _DAYS_KEPT else 0
        self._times = history.times[max(first - 2 * LONG_WINDOW, 0) : stop]
        columns = {name: getattr(history, name) for name in NUMBERS} | {
            name: history.extra[name] for name in self.problem.extra
        }
        self._columns = {name: values[stop - len(self._times) : stop] for name, values in columns.items()}
        self._state = fills.untouched(np.zeros(1))
        self._memory: Any = None
        self._asked: tuple[np.ndarray, Any] | None = None
        self._missed_from = history.times[stop] if stop < len(history) else None  # the first bar that is ignored
        self._overfilled, self._why = 0.0, ("", "")

    def _attach(self, policy: Any, keywords: dict[str, Any]) -> None:
        self.problem = OrdersProblem(**keywords)
        self._policy, self._decider = policy, decider(policy, self.problem)

    @property
    def reason(self) -> str:
        """A word for why the last child order was 0 or smaller than the policy's, or else ""."""
        return self._why[0]

    @property
    def detail(self) -> str:
        """The `reason` as a sentence."""
        return self._why[1]

    @property
    def overfilled(self) -> float:
        """The quantity that has traded beyond the order's."""
        return self._overfilled

    @property
    def guards(self) -> dict[str, float]:
        """The present limits of `set_guards`."""
        return dict(self._guards)

    def set_guards(self, **limits: float) -> None:
        """Set stale_minutes or wild_bps. Infinity turns a guard off."""
        checks.known_keys("guard", limits, _GUARDS)
        self._guards = self._guards | {name: checks.number(name, value, 0, math.inf) for name, value in limits.items()}

    def next_child(
        self, bar: Bars | Mapping[str, Any] | None = None, filled: float = 0.0, at: Any = None, in_flight: float = 0.0
    ) -> float:
        """The quantity to trade in the coming bar, once `bar` has closed and `filled` has traded in all.

        Leave `bar` out for the first child order, and when no bar has printed. A mapping has time (the open),
        open, high, low, close, volume, and any of vwap, buy_volume and your own columns. `at` is the open of the
        coming bar: by default the close of the last one, or the first open from the order's start on. `in_flight` is
        what earlier child orders may still trade, and it is taken off the new one.
        """
        before = dict(vars(self))  # a refused call changes nothing
        try:
            child = self._next_child(bar, filled, at, checks.number("in_flight", in_flight, 0, np.inf))
        except Exception:
            vars(self).update(before)
            raise
        if self._overfilled > before["_overfilled"]:
            warn_of_overfill(self.order.quantity[0], self._overfilled)
        return child

    def _next_child(self, bar: Any, filled: float, at: Any, in_flight: float) -> float:
        quantity, start, end = self.order.quantity[0], self.order.start[0], self.order.end[0]
        so_far = float(self._state.filled[0])
        filled = checks.number("filled, the total so far,", filled, so_far * (1 - 1e-9), np.inf)
        if filled > quantity * (1 + 1e-9):
            self._overfilled = float(filled - quantity)
        filled = min(max(filled, so_far), quantity)
        if bar is not None and self._append(bar) and start <= self._times[-1] < end:
            self._close_bar(filled)
        elif filled > so_far:  # traded while no bar printed
            self._state = self._with_fills(self._laid_out(self._coming(None))[0], self._state, filled)
        coming = self._coming(at)
        self._warn_of_missed_bars(coming)
        if why := self._objection(coming, filled):
            self._asked, self._why = None, why
            return 0.0
        tables, state = self._laid_out(coming)
        # The policy's memory moves on only when the bar closes, so asking twice does no harm.
        self._asked = self._decider(tables, state, copy.deepcopy(self._memory))
        child = float(fills.child_order(tables, order_at(tables, state.order), state, self._asked[0])[0])
        return self._allowed(tables, child, filled, in_flight)

    def _warn_of_missed_bars(self, coming: np.datetime64) -> None:
        """Only at the first call, which is late if this executor was made anew after a restart."""
        missed, self._missed_from = self._missed_from, None
        if missed is not None and missed < coming and missed not in self._times[-1:]:
            warnings.warn(
                f"The history's bars from {missed} UTC on are ignored, since the order had started. Give each to "
                "next_child, or after a restart load the saved state.",
                stacklevel=4,
            )

    def _objection(self, coming: np.datetime64, filled: float) -> tuple[str, str] | None:
        """A reason to send nothing, whatever the policy says, and a sentence about it."""
        quantity, start, end = self.order.quantity[0], self.order.start[0], self.order.end[0]
        if self._overfilled:
            return "overfilled", f"The order is overfilled by {self._overfilled:g}."
        if filled >= quantity * (1 - fills.DUST):
            return "filled", "The order is filled."
        if coming < start:
            return "not_started", f"The order starts at {start} UTC."
        if coming >= end:
            return "expired", f"The order ended at {end} UTC, with {quantity - filled:g} left."
        if not self._in_session(coming):
            return "closed", f"The market is closed at {coming} UTC."
        return self._objection_to_bars(coming) if len(self._times) else None

    def _objection_to_bars(self, coming: np.datetime64) -> tuple[str, str] | None:
        closes, side = self._columns["close"], self.order.side[0]
        age = (coming - max(self._times[-1] + self._labels["length"], self.order.start[0])) / clock.MINUTE
        if age > self._guards["stale_minutes"]:
            return "stale", f"No bar has come for {age:g} minutes."
        usual = np.median(closes[-_RECENT_BARS - 1 : -1]) if len(closes) > 1 else closes[-1]
        if 1e4 * abs(closes[-1] / usual - 1) > self._guards["wild_bps"]:
            return "wild", f"The close of {closes[-1]:g} is over {self._guards['wild_bps']:g} bp from {usual:g}."
        if side * closes[-1] > side * self.order.limit_price[0]:
            return "limit", f"The close of {closes[-1]:g} is beyond the limit price of {self.order.limit_price[0]:g}."
        return None

    def _allowed(self, tables: Tables, child: float, filled: float, in_flight: float) -> float:
        """The policy's child order, less what is in flight, and within the order's own terms."""
        terms, quantity = own_terms(self.order), self.order.quantity[0]
        largest = max(terms.get("child_size", math.inf), self.problem.lot_size)
        rooms = {"in_flight": child - in_flight, "child_size": largest}
        if "max_participation" in terms:
            volume = float(self._state.market_volume[0]) * quantity
            rooms["participation"] = terms["max_participation"] * volume - filled - in_flight
        reason, room = min(rooms.items(), key=lambda item: item[1])
        if room >= child:
            self._why = ("", "")
            return child
        if room <= fills.DUST * quantity:
            room = 0.0
        elif tables.in_lots and not math.isclose(room, quantity - filled - in_flight):
            room = fills.whole_lots(tables, room)
        self._why = (reason, f"The policy's child order of {child:g} is cut to {room:g}.")
        return float(room)

    def _in_session(self, time: np.datetime64) -> bool:
        labels = self._labels
        exchange = None if self._is_daily else labels["exchange"]
        return bool(within(np.array([time]), labels["timezone"], labels["session"], exchange)[0])

    def _coming(self, at: Any) -> np.datetime64:
        length, start = self._labels["length"], self.order.start[0]
        closed = self._times[-1] + length if len(self._times) else start
        if at is None:
            return closed + max(-((closed - start) // length), 0) * length
        time = clock.moment(at, self._labels["timezone"])
        if len(self._times) and time <= self._times[-1]:
            raise ValueError(f"at is {time} UTC, but the bar of {self._times[-1]} has already closed.")
        return time

    def _append(self, bar: Bars | Mapping[str, Any]) -> bool:
        """Check the bar, and keep it if it is in the session."""
        if isinstance(bar, Bars):
            if len(bar) != 1:
                raise ValueError(f"Give one finished bar at a time, not {len(bar):,}.")
            given = {name: getattr(bar, name) for name in NUMBERS} | dict(bar.extra) | {"time": bar.times}
            bar = {name: values[0] for name, values in given.items()}
        if missing := [name for name in ("time", *PRICES, "volume", *self.problem.extra) if name not in bar]:
            raise ValueError(f"The bar has no {', '.join(missing)}.")
        time = clock.moment(bar["time"], self._labels["timezone"])
        if len(self._times) and time <= self._times[-1]:
            raise ValueError(f"The bar of {time} UTC is not later than the last one, of {self._times[-1]}.")
        if not self._in_session(time):
            return False
        values = {name: np.array([bar.get(name)], float) for name in self._columns}
        self._as_bars(np.array([time]), values)
        self._times = np.append(self._times, time)
        self._columns = {name: np.append(column, values[name]) for name, column in self._columns.items()}
        return True

    def _as_bars(self, times: np.ndarray, columns: dict[str, np.ndarray]) -> Bars:
        extra = {name: columns[name] for name in self.problem.extra}
        return Bars(times=times, extra=extra, **{name: columns[name] for name in NUMBERS} | self._labels)

    def _laid_out(self, time: np.datetime64) -> tuple[Tables, fills.State]:
        """The tables, and the state at the bar of `time`. If that is still to come, an empty bar stands in."""
        times, columns = self._times, self._columns
        if not len(times) or time > times[-1]:
            times = np.append(times, time)
            columns = {name: np.append(values, float(name in PRICES)) for name, values in columns.items()}
        dataset = OrderDataset(self._as_bars(times, columns), self.order, self.problem)
        needs_volume = self.problem.daily_volume is None and self.problem.transient_bps != 0
        if needs_volume and not dataset.history.daily_volume[dataset.day]:
            raise ValueError(
                "The history has no full earlier day to take a daily volume from. Add one, or set daily_volume."
            )
        tables, row = make_tables([dataset]), np.zeros(1)
        return tables, fills.facing(tables, order_at(tables, row), self._state, row + len(times) - 1)

    def _with_fills(self, tables: Tables, state: fills.State, filled: float) -> fills.State:
        order = order_at(tables, state.order)
        total = fills.rounded_up(order, np.array([filled]))
        left, gained = (order.quantity - total) / order.quantity, total - state.filled
        backlog = np.maximum(state.backlog - gained / order.quantity, 0.0)
        return state._replace(left=left, filled=total, backlog=backlog, impact=state.impact + order.push * gained)

    def _close_bar(self, filled: float) -> None:
        tables, state = self._laid_out(self._times[-1])
        order, bar = order_at(tables, state.order), bar_at(tables, state.bar + 1)
        shares, self._memory = self._asked or self._decider(tables, state, copy.deepcopy(self._memory))
        total = fills.rounded_up(order, np.array([filled]))
        self._state = fills.advanced(order, bar, state, shares, total, state.twap_filled, state.twap_impact)
        self._asked = None
