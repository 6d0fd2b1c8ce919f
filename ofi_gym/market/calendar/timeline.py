"""Trading time: a clock that stands still while the market is closed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ofi_gym.market import clock

Array = np.ndarray

_WHOLE = 2.0**44  # Shares are counted in whole parts of this, so that no sum depends on where the timeline begins.
_MICROSECONDS = 60e6


@dataclass(frozen=True, eq=False)
class Timeline:
    """For each minute from `origin` on: whether the market is open, and the minute of the day on its clock."""

    origin: np.datetime64
    is_open: Array
    minute_of_day: Array

    def elapsed(self, times: Array) -> Array:
        """Microseconds of trading time from the origin."""
        return self._total(self.is_open * _MICROSECONDS, times)

    def expected(self, profile: Array, times: Array) -> Array:
        """The days' worth of volume from the origin, where `profile` is each minute's share of a day."""
        return self._total(np.round(profile * _WHOLE)[self.minute_of_day] * self.is_open, times) / _WHOLE

    def _total(self, by_minute: Array, times: Array) -> Array:
        minute, into = np.divmod(times - self.origin, clock.MINUTE)
        return (np.cumsum(by_minute) - by_minute)[minute] + np.round(by_minute[minute] * (into / clock.MINUTE))

    @cached_property
    def _open_minutes(self) -> Array:
        return self.origin + np.flatnonzero(self.is_open) * clock.MINUTE

    def start_at(self, elapsed: Array) -> Array:
        """The time at which trading goes on after so much of it. At a break, that is the break's end."""
        minute, into = np.divmod(np.asarray(elapsed, np.int64), int(_MICROSECONDS))
        return self._open_minutes[minute] + into.astype("m8[us]")

    def end_at(self, elapsed: Array) -> Array:
        """The time at which so much trading is over. At a break, that is the break's start."""
        return self.start_at(elapsed - 1) + np.timedelta64(1, "us")

    def stretches(self) -> tuple[Array, Array]:
        """The starts and the ends of the stretches in which the market is open."""
        edges = self.origin + np.flatnonzero(np.diff(self.is_open, prepend=False, append=False)) * clock.MINUTE
        return edges[::2], edges[1::2]
