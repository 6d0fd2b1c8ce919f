"""Threads for large batches. Numba's own pools do not all survive a fork, so these are plain Python's."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ofi_gym import checks

# Below this, waking a thread takes longer than the work it would be given.
MIN_LANES_PER_THREAD = 16_384
MAX_THREADS = 64
_pool: ThreadPoolExecutor | None = None


def _forget_pool() -> None:
    global _pool
    _pool = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def thread_count(lanes: int) -> int:
    """How many threads a batch gets: at most OFI_GYM_THREADS, or else the available cores up to 8."""
    setting = os.environ.get("OFI_GYM_THREADS")
    if setting:
        most = checks.integer("OFI_GYM_THREADS", int(setting) if setting.isdigit() else setting, 1, MAX_THREADS)
    else:
        most = min(available_cores(), 8)
    return max(1, min(most, lanes // MIN_LANES_PER_THREAD))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sum_over_lanes(work: Callable[[int, int], int], lanes: int, threads: int) -> int:
    """The sum of work(begin, end) over even shares of the lanes, one of them on the calling thread."""
    global _pool
    if _pool is None:
        _pool = ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="ofi-gym")
    edges = [lanes * k // threads for k in range(threads + 1)]
    others = [_pool.submit(work, edges[k], edges[k + 1]) for k in range(1, threads)]
    return work(0, edges[1]) + sum(other.result() for other in others)
