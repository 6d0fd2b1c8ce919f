"""UTC and an exchange's own clock, with NumPy alone."""

import datetime as dt
import re
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

Array = np.ndarray

TIME = "datetime64[us]"
MINUTE = np.timedelta64(60_000_000, "us")
DAY = 1440 * MINUTE
_QUARTER = 900  # seconds: clocks change on a quarter of an hour


def zone(name: str) -> dt.tzinfo:
    """An IANA name, or a fixed offset such as +05:30."""
    if name == "UTC":
        return dt.UTC
    if fixed := re.fullmatch(r"([+-])([01]\d):?([0-5]\d)", str(name)):
        return dt.timezone(int(fixed[1] + "1") * dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3])))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, OSError, TypeError, ValueError):
        raise ValueError(f"Unknown time zone {name!r}. Give a name such as America/New_York, or +05:30.") from None


def _offsets(times: Array, name: str, local: bool) -> Array:
    where = zone(name)

    def seconds_ahead(stamps: Array) -> Array:
        moments = [dt.datetime.fromtimestamp(each, dt.UTC) for each in stamps.tolist()]
        there = [each.replace(tzinfo=where) if local else each.astimezone(where) for each in moments]
        return np.array([(each.utcoffset() or dt.timedelta()).total_seconds() for each in there], np.int64)

    # Asking for every time is slow, so ask once a day, and closely only on the days when the clock changes.
    seconds = times.astype("datetime64[s]").astype(np.int64)
    days, day = np.unique(seconds // 86_400, return_inverse=True)
    early, late = seconds_ahead(days * 86_400), seconds_ahead(days * 86_400 + 86_399)
    offsets, changing = early[day], (early != late)[day]
    quarters, quarter = np.unique(seconds[changing] // _QUARTER, return_inverse=True)
    offsets[changing] = seconds_ahead(quarters * _QUARTER)[quarter]
    return offsets.astype("timedelta64[s]")


def to_local(times: Array, name: str) -> Array:
    return times if name == "UTC" else times + _offsets(times, name, local=False)


def to_utc(times: Array, name: str) -> Array:
    """A time that the clock shows twice is taken as the first."""
    return times if name == "UTC" else times - _offsets(times, name, local=True)


def moment(value: Any, name: str = "UTC") -> np.datetime64:
    """One time in UTC. Text or a datetime with no zone is on the clock of `name`; a NumPy time is in UTC."""
    if isinstance(value, np.datetime64) and not np.isnat(value):
        return value.astype(TIME)
    try:
        when = value if isinstance(value, dt.datetime) else dt.datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"{value!r} is not a time. Write one as 2024-03-01T09:30, or 2024-03-01T14:30Z.") from None
    when = when if when.tzinfo else when.replace(tzinfo=zone(name))
    return np.datetime64(when.astimezone(dt.UTC).replace(tzinfo=None), "us")
