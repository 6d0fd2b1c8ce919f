"""Threads for large batches. Numba's own pools do not all survive a fork, so these are plain Python's."""

import os
import threading
import time
from queue import SimpleQueue
from typing import Any

import numpy as np

from ofi_gym import checks
from ofi_gym.engine.simulating import kernels

# Below this, waking a thread takes longer than the work it would be given.
MIN_LANES_PER_THREAD = 16_384
MAX_THREADS = 64
_inboxes: list[SimpleQueue[tuple[Any, ...]]] = []
_bell = np.zeros(1, np.int64)  # it counts the steps that have begun

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_inboxes.clear)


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


def _help(inbox: SimpleQueue[tuple[Any, ...]]) -> None:
    while True:
        kernels.step_lanes(*inbox.get())


def step_together(arguments: Any, lanes: int, threads: int) -> int:
    """`blocks.step_lanes` on the calling thread and its helpers. Return how many episodes ended, or −1."""
    while len(_inboxes) < threads - 1:
        inbox: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        try:
            threading.Thread(target=_help, args=(inbox,), name="ofi-gym", daemon=True).start()
        except RuntimeError:  # the system allows no more; the caller does the rest itself
            break
        _inboxes.append(inbox)
    tickets = np.zeros(kernels.SHARES + threads, np.int64)
    for thread, inbox in enumerate(_inboxes[: threads - 1], 1):
        inbox.put((*arguments, tickets, _bell, thread))
    own_call = (*arguments, tickets, _bell, 0)
    while (finished := kernels.step_lanes(*own_call)) < lanes:
        if finished < 0:
            return finished
        time.sleep(1e-5)  # a helper lost its core in the middle of a chunk
    return int(tickets[kernels.ENDINGS])
