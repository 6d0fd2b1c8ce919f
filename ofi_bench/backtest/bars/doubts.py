"""Orders on which a difference may come from the calendar or from the charge for the rest, and not from skill."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ofi_bench.backtest.thin_hours import ThinHours
from ofi_gym.market import clock
from ofi_gym.market.bars import ratio
from ofi_gym.market.calendar import sessions
from ofi_gym.market.calendar.days import local_minutes
from ofi_gym.problems.orders.layout import Layout

Array = np.ndarray

_SHORTEST_GAP, _GAP_SHARE = 5.0, 0.02  # minutes, and of an order's time
_EARLY = 30  # minutes


@dataclass(frozen=True, eq=False)
class Doubts:
    """Masks over one symbol's orders. They judge results after the fact, and so may use any bar."""

    layout: Layout

    @cached_property
    def missing_minutes(self) -> Array:
        """Of each order: the time for which the market was expected to trade, and did not."""
        pacing = self.layout.pacing
        return (pacing.deadline - pacing.begins - pacing.traded_time) / 60e6

    @cached_property
    def interrupted(self) -> Array:
        """Whether the market fell silent within the order, for longer than one so thin may."""
        layout, bars = self.layout, self.layout.bars
        traded = np.flatnonzero(bars.volume > 0)
        opens, closes = bars.times[traded], bars.times[traded] + bars.length
        firsts, stops = np.searchsorted(traded, [layout.first, layout.last + 1])
        shortest = np.maximum(_GAP_SHARE / layout.order.per_duration / 60e6, _SHORTEST_GAP)
        shortest = np.maximum(shortest, layout.history.lulls[layout.day])
        found = self.missing_minutes >= np.maximum(shortest, min(bars.minutes, layout.order.bar_length.min() / 60e6))
        for day in np.unique(layout.day[found]):
            own = np.flatnonzero(found & (layout.day == day))
            starts, ends = layout.orders.start[own], layout.orders.end[own]
            low, high = firsts[own].min(), stops[own].max()
            line = bars.calendar.timeline(day, starts, ends, closes[low:high])
            opened, closed, starts, ends = map(line.elapsed, (opens[low:high], closes[low:high], starts, ends))
            for k, start, end in zip(own, starts, ends, strict=True):
                rows = slice(firsts[k] - low, stops[k] - low)
                found[k] = (np.append(opened[rows], end) - np.append(start, closed[rows])).max() >= shortest[k] * 60e6
        return found

    @cached_property
    def closed_early(self) -> Array:
        """Whether the day's last bar came well before the order's time was up."""
        layout = self.layout
        is_last = np.isin(layout.last + 1, layout.bars.calendar.starts)
        last_bar = layout.pacing.bars[layout.last]
        same_day = layout.history.day[layout.last] == layout.day
        late = (layout.pacing.deadline - last_bar[:, 0] - last_bar[:, 1]) / 60e6
        return self.interrupted & is_last & same_day & (late >= np.maximum(layout.history.lulls[layout.day], _EARLY))

    @cached_property
    def unforeseen(self) -> Array:
        """Whether some of the order's bars traded outside the hours that earlier days showed."""
        layout = self.layout
        outside = (layout.pacing.bars[:, 1] == 0) & (layout.bars.volume > 0)
        return layout.total(outside * layout.bars.volume) > _GAP_SHARE * layout.total(layout.bars.volume)

    @cached_property
    def thin_hours(self) -> ThinHours:
        return ThinHours.of(self.layout.bars.calendar, self.layout.bars.volume)

    @cached_property
    def in_thin_hours(self) -> Array:
        bars = self.layout.bars
        return self.layout.total(self.thin_hours.hold(bars.times) * bars.volume) > 0

    @property
    def patchy(self) -> Array:
        """Whether bars cover under 80% of the order's time."""
        pacing = self.layout.pacing
        return ratio(pacing.barred_time, pacing.deadline - pacing.begins) < 0.8

    @property
    def hours_moved(self) -> bool:
        """Whether the days' first bars moved by an hour, as when the file's clock has no daylight saving time."""
        bars = self.layout.bars
        starts = bars.calendar.starts
        edges = local_minutes(bars.times[[starts[:-1], starts[1:] - 1]].ravel(), bars.timezone).reshape(2, -1)
        moved = np.diff(edges) % sessions.MINUTES_A_DAY
        return bool(bars.length < clock.DAY / 2 and ((moved[0] == moved[1]) & np.isin(moved[0], (60, 1380))).any())
