"""Put the rows of a table in order of time."""

import numpy as np
import polars as pl

from ofi_gym.market import numbers, times
from ofi_gym.market.rows import Rows


def order_by_id(rows: Rows, decimal: str) -> None:
    """For a table with no times."""
    ids = numbers.parse(rows["id"], decimal) if "id" in rows else pl.Series([None])
    if not ids.has_nulls() and ids.is_sorted(descending=True) and ids[0] > ids[-1]:
        rows.frame = rows.frame.reverse()
        rows.reading.notes.append("There is no time column. The ids fall, so the rows were reversed.")
    else:
        rows.reading.notes.append("There is no time column: the rows are taken as one day, oldest first.")


def order_by_time(rows: Rows, clock: times.Clock) -> times.Clock:
    """Trades with the same time keep their order, or in a file with the newest first, its reverse."""
    stamps = clock.nanoseconds
    falls = np.count_nonzero(stamps[1:] < stamps[:-1])
    if falls > np.count_nonzero(stamps[1:] > stamps[:-1]):
        rows.frame, stamps = rows.frame.reverse(), stamps[::-1]
        rows.reading.notes.append("The rows were newest first, and were reversed.")
        falls = np.count_nonzero(stamps[1:] < stamps[:-1])
    if falls:
        if not clock.dated:
            jumps = pl.Series(np.diff(stamps, prepend=stamps[0]) < -0.5 * np.ptp(stamps))
            advice = "Add one, or give a file for each day."
            rows.refuse(jumps, "time", f"the time {{}} jumps back, and there is no date to tell days apart. {advice}")
        order = np.argsort(stamps, kind="stable")
        rows.frame, stamps = rows.frame[order], stamps[order]
        rows.reading.notes.append(f"The time went back in {falls:,} rows, so the rows were sorted.")
    return clock._replace(nanoseconds=stamps)
