"""Results that cost more to make afresh than the step does. They are used again, but only once nobody holds them."""

import ctypes
import sys
from typing import Any

import numpy as np

from ofi_gym.engine.compiling.jit import kernel

Array = np.ndarray

# From here on, a step's arrays outgrow the cache.
MANY_LANES = 32_768
# The caller holds the latest step's while it takes the next.
_MOST_BUFFERS = 3


class Pool:
    """Arrays of one shape. Each thread then writes to the same memory at every step, which its own cache holds.

    They begin as zeros. Each has `notes` of its own, for what its last user left in it.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any = float, notes: tuple[int, ...] = (0,)) -> None:
        self._arguments = (shape, dtype, notes)
        self._kept: list[tuple[Array, Array]] = []
        self._unheld = self._references((np.zeros(0), np.zeros(0)))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Pool, self._arguments

    def _references(self, pair: tuple[Array, Array]) -> int:
        return sys.getrefcount(pair[0])

    def take(self) -> tuple[Array, Array]:
        """A view of an array that no other view refers to, and its notes."""
        for pair in self._kept:
            if self._references(pair) == self._unheld:
                return pair[0][:], pair[1]
        shape, dtype, notes = self._arguments
        pair = np.zeros(shape, dtype), np.zeros(notes, np.int16)
        self._kept = [*self._kept, pair][-_MOST_BUFFERS:]
        return pair[0][:], pair[1]


class _Buffer:
    """Rows, each with an array of its own that views it, and an entry for each lane to hand them out in."""

    def __init__(self, count: int, like: Array) -> None:
        self.values = np.empty((count, like.shape[1]), like.dtype)
        self.views = np.fromiter(self.values, object, count)
        self.entries, self.filled = np.empty(len(like), object), np.zeros(0, np.intp)
        self._unheld = self._holders(), self._references(1)

    def _holders(self) -> tuple[int, int]:
        """A view of a view counts towards its base."""
        return sys.getrefcount(self.values), sys.getrefcount(self.entries)

    def _references(self, count: int) -> int:
        return sum(map(sys.getrefcount, self.views[:count].tolist()))

    def fill(self, lanes: Array, objects: Array | None) -> None:
        if len(self.entries) >= MANY_LANES:
            # NumPy waits for each object's place in turn. Read as plain words, many come into the cache at once.
            words = (ctypes.c_size_t * len(self.entries)).from_address(self.entries.ctypes.data)
            np.frombuffer(memoryview(words), np.uintp).take(lanes)
        self.entries[lanes], self.filled = objects, lanes

    def take_back(self, count: int) -> bool:
        """Empty the entries if nothing holds them, and tell whether nothing holds the first rows either."""
        holders, each = self._unheld
        if count > len(self.views) or self._holders() != holders:
            return False
        if len(self.entries) >= MANY_LANES:
            self.fill(self.filled, None)
        else:
            self.entries = np.empty(len(self.entries), object)
        return self._references(count) == count * each


@kernel
def _list(marks: Array, listed: Array) -> int:
    count = np.uint64(0)
    for lane in range(len(marks)):
        listed[count] = lane
        count += np.uint64(marks[lane])
    return int(count)


def _marked(marks: Array) -> Array:
    """`marks.nonzero()[0]`, with no branch to mispredict."""
    listed = np.empty(np.count_nonzero(marks) + 1, np.intp)
    return listed[: _list(marks, listed)]


class FinalObservations:
    """Gymnasium's `final_obs`: an array of objects, with an observation for each lane that ended, and else None."""

    def __init__(self) -> None:
        self._buffers: list[_Buffer] = []

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return FinalObservations, ()

    def of(self, observations: Array, ended: Array) -> Array:
        lanes = _marked(ended) if len(ended) >= MANY_LANES else ended.nonzero()[0]
        count = len(lanes)
        for buffer in self._buffers:  # the longest unused comes first
            if buffer.take_back(count):
                self._buffers.remove(buffer)
                break
        else:
            buffer = _Buffer(min(count + count // 4 + 16, len(ended)), observations)
        self._buffers = [*self._buffers, buffer][-_MOST_BUFFERS:]
        observations.take(lanes, 0, buffer.values[:count], "clip")
        buffer.fill(lanes, buffer.views[:count])
        return buffer.entries
