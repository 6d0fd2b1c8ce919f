"""Orders on which a difference may come from the calendar or from the charge for the rest, and not from skill."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ofi_bench.backtest.thin_hours import ThinHours
from ofi_gym.market import clock
from ofi_gym.market.calendar import sessions
from ofi_gym.market.calendar.days import DAYS, local_minutes
from ofi_gym.market.data.bars import ratio
from ofi_gym.problems.orders.dataset import OrderDataset
from ofi_gym.problems.orders.tables import Pace

Array = np.ndarray

_SHORTEST_GAP, _GAP_SHARE = 5.0, 0.02  # minutes, and of an order's time
_EARLY = 30  # minutes
_DIP, _SHORTEST_BREAK = 0.6, 15  # of the volume of the bars around, and minutes


@dataclass(frozen=True, eq=False)
class Robustness:
    """Masks over one symbol's orders. They judge results after the fact, and so may use any bar."""

    dataset: OrderDataset

    @cached_property
    def interrupted(self) -> Array:
        """Whether the market fell silent within the order, for longer than one so thin may."""
        dataset, pacing = self.dataset, self.dataset.pacing
        duration = pacing.deadline - pacing.begins
        shortest = np.maximum(
            _GAP_SHARE * duration, 60e6 * np.maximum(dataset.history.lulls[dataset.day], _SHORTEST_GAP)
        )
        shortest = np.maximum(shortest, dataset.order.bar_length)  # an order may begin within a bar, and miss that one
        found = duration - pacing.traded_time >= shortest
        for day in np.unique(dataset.day[found]):
            suspects = np.flatnonzero(found & (dataset.day == day))
            found[suspects] = self._longest_silences(day, suspects) >= shortest[suspects]
        return found

    def _longest_silences(self, day: int, numbers: Array) -> Array:
        """Of some of the orders that begin on a day, in microseconds of trading time."""
        bars, orders = self.dataset.bars, self.dataset.orders[numbers]
        rows = slice(self.dataset.first[numbers].min(), self.dataset.last[numbers].max() + 1)
        times = bars.times[rows][bars.volume[rows] > 0]
        moments = (times, times + bars.length, orders.start, orders.end)
        opens, closes, starts, ends = map(bars.calendar.timeline(day, *moments).elapsed, moments)
        spans = zip(starts, ends, *np.searchsorted(times, [orders.start, orders.end]), strict=True)
        return np.array(
            [(np.append(opens[a:b], end) - np.append(start, closes[a:b])).max() for start, end, a, b in spans]
        )

    @cached_property
    def closed_early(self) -> Array:
        """Whether the day's last bar came well before the order's time was up."""
        dataset = self.dataset
        is_last = np.isin(dataset.last + 1, dataset.bars.calendar.starts)
        last_bar = Pace(*dataset.pacing.bars[dataset.last].T)
        same_day = dataset.history.day[dataset.last] == dataset.day
        close = np.minimum(dataset.pacing.deadline / 60e6, dataset.open_minutes)
        early = close - last_bar.closes / 60e6
        return self.interrupted & is_last & same_day & (early >= np.maximum(dataset.history.lulls[dataset.day], _EARLY))

    @cached_property
    def unforeseen(self) -> Array:
        """Whether some of the order's bars traded outside the hours that earlier days showed."""
        dataset = self.dataset
        pace = Pace(*dataset.pacing.bars.T)
        outside = pace.closes == pace.opens
        return dataset.total(outside * dataset.bars.volume) > _GAP_SHARE * dataset.total(dataset.bars.volume)

    @cached_property
    def thin_hours(self) -> ThinHours:
        return ThinHours.of(self.dataset.bars.calendar, self.dataset.bars.volume)

    @cached_property
    def in_thin_hours(self) -> Array:
        bars = self.dataset.bars
        return self.dataset.total(self.thin_hours.hold(bars.times) * bars.volume) > 0

    @cached_property
    def in_short_bars(self) -> Array:
        """Whether the order has a bar that seems to hide an opening, a break or a close, since little trades in it."""
        bars, day = self.dataset.bars, len(self.dataset.bars.days) - 1
        slot, is_open = int(bars.minutes), bars.calendar.hours(day).daily
        if slot < 2 or bars.session or bars.exchange or is_open.all():
            return np.zeros(len(self.dataset.orders), bool)
        profile = self.dataset.history.profile(day)
        before, after = (np.maximum(np.roll(profile, k * slot), np.roll(profile, 2 * k * slot)) for k in (1, -1))
        around = np.where((before > 0) & (after > 0), np.minimum(before, after), before + after)
        beside_a_pause = ~(np.roll(is_open, slot) & np.roll(is_open, -slot))
        short = is_open & (profile < _DIP * around) & (beside_a_pause | (slot > _SHORTEST_BREAK))
        in_them = short[local_minutes(bars.times, bars.timezone) % sessions.MINUTES_A_DAY]
        return (self.dataset.total(1.0 * in_them) > 0) & ~self.in_thin_hours

    @cached_property
    def after_split(self) -> Array:
        """Whether the order's daily volume comes in part from days before a split."""
        splits = self.dataset.history.day[self.dataset.bars.splits + 1]
        since = self.dataset.day[:, None] - splits
        return np.asarray(((since >= 0) & (since < DAYS)).any(axis=1))

    @property
    def patchy(self) -> Array:
        """Whether bars cover under 80% of the order's time."""
        pacing = self.dataset.pacing
        return ratio(pacing.barred_time, pacing.deadline - pacing.begins) < 0.8

    @property
    def hours_moved(self) -> bool:
        """Whether the days' first bars moved by an hour, as when the file's clock has no daylight saving time."""
        bars = self.dataset.bars
        starts = bars.calendar.starts
        edges = local_minutes(bars.times[[starts[:-1], starts[1:] - 1]].ravel(), bars.timezone).reshape(2, -1)
        # Where nights are short, the two days on which the calendar learns the new hours are cut elsewhere.
        moved = np.hstack([edges[:, days:] - edges[:, :-days] for days in (1, 3)]) % sessions.MINUTES_A_DAY
        return bool(bars.length < clock.DAY / 2 and ((moved[0] == moved[1]) & np.isin(moved[0], (60, 1380))).any())
