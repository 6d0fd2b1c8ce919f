"""Hours of the day, as text and as a mask over the 1,440 minutes of the market's clock. Masks wrap around."""

import functools
import re

import numpy as np

Array = np.ndarray

MINUTES_A_DAY = 1440
_NOON, _EVENING = 12 * 60, 17 * 60
_BREAK_BEFORE_NIGHT, _BREAK_BETWEEN_DAYS = 120, 30  # minutes, at least


def session_parts(session: str) -> list[tuple[int, int]]:
    """The opening and closing of each part of a session such as 09:30-11:30,13:00-15:00, in minutes after midnight."""
    parts = []
    for part in str(session).split(","):
        found = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*[-–]\s*(\d\d?):([0-5]\d)\s*", part)
        opens, closes = (60 * int(found[k]) + int(found[k + 1]) if found else -1 for k in (1, 3))
        if not (0 <= opens < MINUTES_A_DAY and 0 <= closes <= MINUTES_A_DAY):
            raise ValueError(f"A session is written as 09:30-16:00, or as 09:30-11:30,13:00-15:00, not {session!r}.")
        parts.append((opens, closes))
    if np.bincount(np.concatenate([_minutes_of(*part) for part in parts])).max() > 1:
        raise ValueError(f"The parts of the session {session} overlap.")
    return parts


def _minutes_of(opens: int, closes: int) -> Array:
    return np.arange(opens, closes + MINUTES_A_DAY * (closes <= opens)) % MINUTES_A_DAY


@functools.lru_cache(64)
def session_mask(session: str | None) -> Array:
    mask = np.zeros(MINUTES_A_DAY, bool)
    for part in session_parts(session or "00:00-24:00"):
        mask[_minutes_of(*part)] = True
    mask.flags.writeable = False
    return mask


def as_session(mask: Array, roll: int = 0) -> str:
    """The mask as text, beginning with the first part after the minute `roll`."""
    parts = sorted(runs(mask), key=lambda part: (part[0] - roll) % MINUTES_A_DAY)
    return ",".join(f"{as_time(start)}-{as_time((start + size - 1) % MINUTES_A_DAY + 1)}" for start, size in parts)


def as_time(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def runs(mask: Array) -> list[tuple[int, int]]:
    """The start and the length of each run of true values."""
    if mask.all():
        return [(0, len(mask))]
    starts = np.flatnonzero(mask & ~np.roll(mask, 1))
    return list(zip(starts.tolist(), run_sums(mask, mask)[starts].astype(int).tolist(), strict=True))


def run_sums(mask: Array, values: Array) -> Array:
    """For each true entry of the mask, the sum of `values` over its run. Elsewhere 0."""
    run = np.cumsum(~mask)
    run[run == run[-1]] = 0
    return np.bincount(run, values * mask)[run] * mask


def roll_of_session(session: str) -> int:
    """The minute at which a trading day begins, from its own midnight: negative for the evening before."""
    (opens, closes), *others = session_parts(session)
    if others:
        return roll_of(session_mask(session)) or 0
    return opens - MINUTES_A_DAY if closes <= opens else 0


def roll_of(mask: Array) -> int | None:
    """Days change in the break before a night session, or else in the longest. None if no break is long enough."""
    breaks = [(start, size) for start, size in runs(~mask) if size >= _BREAK_BETWEEN_DAYS]
    if not breaks:
        return None
    nightly = [each for each in breaks if each[1] >= _BREAK_BEFORE_NIGHT and sum(each) % MINUTES_A_DAY >= _EVENING]
    start, size = max(nightly or breaks, key=lambda each: each[1])
    if start == 0 or start + size >= MINUTES_A_DAY:
        return 0
    return roll_at(start + size) - size // 2


def roll_at(opening: int) -> int:
    """A day that opens after noon bears the next day's date."""
    return opening - MINUTES_A_DAY * (opening >= _NOON)
