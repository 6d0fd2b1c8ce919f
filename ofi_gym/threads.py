"""Threads for large batches. Numba's own pools do not all survive a fork, so these are plain Python's."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ofi_gym import checks
from ofi_gym.kernel import batch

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


def step_together(arguments: tuple[np.ndarray, ...], lanes: int, threads: int) -> int:
    """`batch.step_lanes` on the calling thread and its helpers. Return how many episodes ended."""
    global _pool
    if _pool is None:
        _pool = ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="ofi-gym")
    tickets = np.zeros(batch.SHARES + threads, np.int64)
    helpers = []
    with contextlib.suppress(RuntimeError):  # no new threads, as while Python shuts down
        for thread in range(1, threads):
            helpers.append(_pool.submit(batch.step_lanes, *arguments, tickets, thread))
    if batch.step_lanes(*arguments, tickets, 0) < lanes:
        for helper in helpers:
            helper.result()
    return int(tickets[batch.ENDINGS])
