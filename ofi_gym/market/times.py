"""Times of trades. They give only the order of the trades and the ends of days: the model runs on volume."""

import contextlib
import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from ofi_gym.market import numbers
from ofi_gym.market.rows import Rows

Array = np.ndarray

DAY = 86_400 * 10**9
_EPOCH = dt.date(1970, 1, 1)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_STAMP = (
    r"(?i)^(?<date>.*?)[\sT_,-]*(?:(?<hour>\d{1,2}):(?<minute>\d{2})(?::(?<second>\d{2}(?:[.,]\d+)?))?"
    r"\s*(?<half>[ap]\.?m\.?)?\s*(?<zone>Z|UTC|GMT)?\s*(?<offset>[-+]\d{2}(?::?\d{2})?)?)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(?:\.(\d+))?(Z?)")
# Numbers of days that spreadsheets give to the years 1995 to 2050.
_SERIAL_DAYS, _SERIAL_EPOCH = (34_700, 55_000), 25_569


class Clock(NamedTuple):
    """Nanoseconds. If `dated`, they count from 1970, and are UTC's if `utc` or else as written."""

    nanoseconds: Array
    dated: bool
    utc: bool = False


def read_clock(rows: Rows, decimal: str, name: str) -> Clock:
    """`name` is the time column's, in plain form."""
    column = rows["time"]
    rows.refuse(
        (column.fill_nan(None) if column.dtype.is_float() else column).is_null(), "time", "the time is missing."
    )
    if column.dtype in (pl.Datetime, pl.Date):
        zoned = getattr(column.dtype, "time_zone", None) is not None
        return Clock(column.dt.epoch("ns").to_numpy(), True, zoned)
    if column.dtype in (pl.Time, pl.Duration):
        since_midnight = column.cast(pl.Int64) if column.dtype == pl.Time else column.dt.total_nanoseconds()
        clock = Clock(since_midnight.to_numpy(), False)
    elif column.dtype.is_numeric() or numbers.parse(column.head(1), decimal)[0] is not None:
        clock = _from_numbers(
            column if column.dtype.is_integer() else numbers.parse_column(rows, "time", decimal), name
        )
    else:
        clock = _from_iso(column) or _from_text(rows)
    if "date" not in rows or clock.dated:
        return clock
    rows.refuse(rows["date"].is_null(), "date", "the date is missing.")
    days = _days(rows, "date", numbers.cleaned(rows["date"]).str.replace(r"[ T]\d+:.*", ""))
    return clock if days is None else Clock(days * DAY + clock.nanoseconds, True, clock.utc)


def _from_numbers(column: pl.Series, name: str) -> Clock:
    """The size of an epoch tells its unit. Smaller numbers are seconds of a day, or just a sequence."""
    values = column.to_numpy()
    middle = abs(float(values[len(values) // 2]))
    if "date" in name and 19_700_101 <= middle <= 22_000_101:
        return Clock(column.cast(pl.Int64).cast(pl.String).str.to_date("%Y%m%d").dt.epoch("ns").to_numpy(), True)
    # Seconds of a day have the size of a spreadsheet's days, but a tape spans far more of them.
    if name != "seconds" and _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1] and np.ptp(values) < 400:
        return Clock(((values - _SERIAL_EPOCH) * float(DAY)).astype(np.int64), True)
    for unit in (10**9, 10**6, 10**3, 1):
        if 3e17 <= middle * unit <= 5e18:
            return Clock((values * unit).astype(np.int64, copy=False), True, True)
    return Clock((values * (1e9 if np.abs(values).max() < 1e9 else 1.0)).astype(np.int64), False)


def _from_iso(column: pl.Series) -> Clock | None:
    """The usual spelling, in one fast pass. Polars is fastest where it is told the number of decimals."""
    first = _ISO.fullmatch(str(column[0]))
    if not first:
        return None
    between, decimals, zone = first.groups("")
    fixed = {0: "", 3: ".%3f", 6: ".%6f", 9: ".%9f"}.get(len(decimals), "%.f")
    for fraction in dict.fromkeys([fixed, "%.f"]):
        spelling = f"%Y-%m-%d{between}%H:%M:%S{fraction}{zone}"
        stamps = pl.first().cast(pl.String).str.to_datetime(spelling, time_unit="ns", cache=False).dt.epoch("ns")
        with contextlib.suppress(pl.exceptions.PolarsError):
            parsed = column.to_frame().lazy().select(stamps).collect(engine="streaming")
            return Clock(parsed.to_series().to_numpy(), True, bool(zone))
    return None


def _from_text(rows: Rows) -> Clock:
    parts = numbers.cleaned(rows["time"]).str.extract_groups(_STAMP).struct.unnest()
    hour, half = pl.col("hour").cast(pl.Int64), pl.col("half").str.to_lowercase().str.head(1)
    offset = pl.col("offset").str.replace(":", "").str.pad_end(5, "0").cast(pl.Int64).fill_null(0)
    minutes = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p")) * 60 + pl.col("minute").cast(
        pl.Int64
    )
    minutes = minutes.fill_null(0) - offset.sign() * (offset.abs() // 100 * 60 + offset.abs() % 100)
    seconds = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    within = parts.select(minutes * 60 * 10**9 + (seconds * 1e9).round().cast(pl.Int64)).to_series().to_numpy()
    bad = parts.select((hour > 24) | (pl.col("minute").cast(pl.Int64) > 59) | (seconds > 61)).to_series()
    rows.refuse(bad, "time", "the time {} cannot be read.")
    zoned = bool((parts["zone"].is_not_null() | parts["offset"].is_not_null()).any())
    days = None if (parts["date"] == "").all() else _days(rows, "time", parts["date"])
    return Clock(within, False) if days is None else Clock(days * DAY + within, True, zoned)


def _days(rows: Rows, role: str, dates: pl.Series) -> Array | None:
    """Days since 1970. None stands for a single day whose date is ambiguous, which changes no result."""
    spellings = dates.drop_nulls().unique().to_list()
    orders = [rows.options.date_order] if rows.options.date_order else ["dmy", "mdy"]
    readings = [{text: _day(text, order) for text in spellings} for order in orders]
    best = min(readings, key=lambda reading: list(reading.values()).count(None))
    days = dates.replace_strict(best, default=None, return_dtype=pl.Int64)
    rows.refuse(days.is_null(), role, f"the {role} {{}} cannot be read. Name another with --time-column.")
    differing = [
        text for other in readings if None not in other.values() for text in other if other[text] != best[text]
    ]
    if differing and len(set(best.values())) == 1:
        return None
    cause = "{} could have the day or the month first. Say which with --date-order dmy or --date-order mdy."
    rows.refuse(dates.is_in(differing), role, cause)
    return days.to_numpy()


def _day(text: str, order: str) -> int | None:
    words = [word[:3] for word in re.findall(r"[a-z]{3,}", text.lower()) if word[:3] in _MONTHS]
    digits = re.findall(r"\d+", text)
    if len(digits) == 1 and len(digits[0]) == 8:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    if len(digits) == 1 and _SERIAL_DAYS[0] < int(digits[0]) < _SERIAL_DAYS[1]:
        return int(digits[0]) - _SERIAL_EPOCH
    if len(digits) + len(words) != 3 or len(words) > 1:
        return None
    if words:
        digits.insert(1, str(_MONTHS.index(words[0]) + 1))
    elif order == "mdy" and len(digits[0]) < 4 and "." not in text:  # with dots, the day always comes first
        digits[:2] = digits[1::-1]
    year, month, day = map(int, digits if len(digits[0]) == 4 else digits[::-1])
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    try:
        return (dt.date(year, month, day) - _EPOCH).days if 1700 < year < 2260 else None
    except ValueError:
        return None


def day_numbers(clock: Clock, timezone: str) -> Array:
    """The trading day of each time, in days since 1970."""
    local = clock.nanoseconds
    if clock.utc and timezone != "UTC":
        try:
            zoned = pl.Series(local).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(timezone)
        except pl.exceptions.PolarsError:
            raise ValueError(f"Unknown timezone {timezone!r}. Use a name such as America/New_York.") from None
        local = zoned.dt.replace_time_zone(None).dt.epoch("ns").to_numpy()
    return local // DAY


def date_label(day: int) -> str:
    return (_EPOCH + dt.timedelta(int(day))).isoformat()
