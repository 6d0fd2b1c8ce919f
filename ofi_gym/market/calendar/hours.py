"""Learn a market's weekly hours from the minutes in which it traded."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ofi_gym.market.calendar import sessions
from ofi_gym.market.calendar.sessions import MINUTES_A_DAY, run_sums

Array = np.ndarray

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_SATURDAY, _DAWN = 5, 6 * 60
_MOST_PARTS, _SOLID_MINUTES = 6, 30  # a day in more pieces, or in shorter ones, has missing bars and not breaks
_STRAY_SHARE = 0.1  # of the days: a minute that trades no more often is not part of the hours
_SURPRISE = 14  # minus the log of the chance that a thin market is silent for so long while it is open
_SURE_WEEKS = 3


@dataclass(frozen=True, eq=False)
class Hours:
    """`week` tells for each weekday, from Monday, and each minute of the market's clock whether it is open."""

    week: Array

    @cached_property
    def daily(self) -> Array:
        """The minutes that are open on some weekday."""
        return np.asarray(self.week.any(axis=0))

    @cached_property
    def roll(self) -> int:
        """The minute at which a trading day begins. With no daily break, that is when the week opens."""
        daily = sessions.roll_of(self.daily)
        if daily is not None:
            return daily
        weekends = [start + size for start, size in sessions.runs(~self.week.ravel()) if size >= MINUTES_A_DAY]
        return sessions.roll_at(weekends[0] % MINUTES_A_DAY) if weekends else 0

    def trading_weekdays(self, roll: int) -> Array:
        """Whether each weekday is a trading day. A night session alone does not make one."""
        by_day = np.roll(self.week.ravel(), -roll).reshape(self.week.shape)
        last_hour = np.flatnonzero(by_day.any(axis=0))[-60:]
        return np.asarray(by_day[:, last_hour].any(axis=1))

    def describe(self, roll: int) -> str:
        days = [name for name, trades in zip(WEEKDAYS, self.trading_weekdays(roll), strict=True) if trades]
        which = {WEEKDAYS: "every day", WEEKDAYS[:_SATURDAY]: "Monday to Friday"}.get(tuple(days), ", ".join(days))
        if self.daily.all():
            return f"around the clock, {which}" + f", from {sessions.as_time(roll % MINUTES_A_DAY)}" * bool(roll)
        return f"{sessions.as_session(self.daily, roll)}, {which}"


@dataclass(frozen=True)
class Record:
    """A row for each date, the last of which is today. A minute is `watched` if a trade in it would be known."""

    weekday: Array
    traded: Array
    watched: Array
    now: int  # the minute at which today's trading begins
    slot: int  # the minutes that one bar covers
    allowed: Array  # the minutes of the day that may be open
    days_are_given: bool

    @cached_property
    def _key(self) -> tuple[bytes | int, ...]:
        masks = (np.packbits(each).tobytes() for each in (self.traded, self.watched, self.allowed))
        return (*masks, self.weekday.tobytes(), self.now, self.slot, self.days_are_given)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self._key == other._key


@lru_cache(128)  # most markets repeat their weeks, and an Executor asks about the same days at every bar
def learn(record: Record) -> Hours:
    daily = _daily(record)
    return Hours(np.tile(daily, (7, 1)) if record.days_are_given else _weekly(record, daily))


def longest_lull(traded: Array, slot: int) -> float:
    """The minutes for which a market like this may be silent on one day while it is open. 0 if it lacks no bars."""
    flat, days = traded.ravel(), max(int(traded.any(axis=-1).sum()), 1)
    minutes, pieces = np.count_nonzero(flat), np.count_nonzero(flat[1:] > flat[:-1])
    if pieces <= _MOST_PARTS * days and minutes >= _SOLID_MINUTES * pieces:
        return 0.0
    chance_of_a_bar = max(1 - pieces * slot / minutes, minutes / (days * MINUTES_A_DAY))
    return slot * _SURPRISE / -math.log1p(-min(chance_of_a_bar, 0.99))


def _daily(record: Record) -> Array:
    """The minutes of the day that are open. One that has never been watched is taken to be."""
    counts, active = record.traded.sum(axis=0), record.traded[record.traded.any(axis=1)]
    allowed = record.allowed
    if not len(active):
        return allowed
    # What the last day traded without a pause is open at once, since hours move when the clocks change.
    latest = run_sums(active[-1], active[-1]) >= _SOLID_MINUTES
    quiet = allowed & record.watched.any(axis=0) & (counts <= _STRAY_SHARE * counts.max()) & ~latest
    lull = longest_lull(record.traded, record.slot)
    shortest = max(lull / len(active), 15 if lull else 5 if len(active) < 2 else 1)
    is_open = allowed & (run_sums(quiet, quiet) < shortest)
    short, rare = run_sums(is_open, is_open) < _SOLID_MINUTES, run_sums(is_open, counts) < len(active) / 2
    kept = is_open & ~(short & rare & record.watched.any(axis=0))
    # A thin market's first and last trades fall short of its hours, which begin and end on round times.
    grid = next(minutes for minutes in (15, 5, 1) if minutes == 1 or lull / len(active) >= minutes)
    return allowed & kept.reshape(-1, grid).any(axis=1).repeat(grid) if kept.any() else allowed


def _weekly(record: Record, daily: Array) -> Array:
    """The daily hours, on the weekdays that keep them."""
    by_weekday = [record.weekday == weekday for weekday in range(7)]
    traded = np.array([record.traded[rows].any(axis=0) for rows in by_weekday])
    since_first_trade = record.watched & np.logical_or.accumulate(record.traded)  # since hours may have moved
    watched, weeks = (
        np.array([each[rows].sum(axis=0) for rows in by_weekday]) for each in (record.watched, since_first_trade)
    )
    weekend = (np.arange(7) >= _SATURDAY)[:, None]
    # One silent weekday may be a holiday, unless a day of the weekend has taken its place among the five.
    replaced = (traded.sum(axis=0) >= 5) & ~traded[_SATURDAY:].all(axis=0)
    silent = ~traded & np.where(weekend | replaced, watched > 0, weeks >= _SURE_WEEKS)
    missed = run_sums((silent | ~daily).ravel(), (silent & daily).ravel()).reshape(silent.shape)
    closed = silent & (missed > longest_lull(record.traded, record.slot))
    closed |= silent & weekend & ~traded.any(axis=1, keepdims=True)
    return daily & ~closed & ~(_usual_weekend(daily, record.weekday[-1], record.now) & (watched == 0))


def _usual_weekend(daily: Array, today: int, now: int) -> Array:
    """Until a weekend has been seen, a market with daily hours starts none of them then, but for today's."""
    closed = np.zeros((7, MINUTES_A_DAY), bool)
    if not daily.all():
        closed[_SATURDAY:] = True
        after_midnight = daily.argmin() * daily[-1]
        closed[_SATURDAY, :after_midnight] = False  # Friday's night session runs on
        closed[0, :after_midnight] = after_midnight <= _DAWN  # and none runs into Monday, unless it is Monday's day too
        closed[today, now:] = False
    return closed
