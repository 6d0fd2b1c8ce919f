"""Bringing a large batch's next lanes into the cache while the present ones are worked on.

The processor drops requests that come faster than memory answers. So every loop asks for a few lines now and then,
from a cursor that they share: two integers, the next address and the bytes to ask for at a time.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ofi_gym.engine.compiling.intrinsics import CACHE_LINE
from ofi_gym.engine.compiling.jit import inline

Array = np.ndarray

# Vectorised loops ask once for so many lanes, and the others once for each.
STRIP = 64
NO_CURSOR = np.zeros(2)
_WORD = ir.IntType(64)


def _request(builder: Any, first: Any, size: Any) -> None:
    flag, byte_pointer = ir.IntType(32), ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [byte_pointer, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
    with cgutils.for_range_slice(builder, _WORD(0), size, _WORD(CACHE_LINE)) as (offset, _):
        line = builder.inttoptr(builder.add(first, offset), byte_pointer)
        builder.call(function, [line, flag(0), flag(3), flag(1)])  # to read, into every level, as data


@intrinsic
def _fetch(typing_context: Any, address: Any, size: Any) -> Any:
    """It is only a hint, so an address past the end of an array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _request(builder, *arguments)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), generate


@intrinsic
def fetch_more(typing_context: Any, cursor: Any) -> Any:
    """Ask for the next few lines. `cursor` is a pointer or an array, whose first 16 bytes are the cursor."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (memory,) = arguments
        if isinstance(cursor, types.Array):
            memory = context.make_array(cursor)(context, builder, memory).data
        place = builder.bitcast(memory, _WORD.as_pointer())
        first, size = builder.load(place), builder.load(builder.gep(place, [_WORD(1)]))
        builder.store(builder.add(first, size), place)
        _request(builder, first, size)
        return context.get_dummy_value()

    return types.void(cursor), generate


@inline
def aim(cursor: Array, address: int, size: int, calls: int) -> None:
    """Make about so many calls of `fetch_more` cover `size` bytes from the address on."""
    words = cursor.view(np.int64)
    words[0], words[1] = address, -(-size // (calls * CACHE_LINE)) * CACHE_LINE


@inline
def fetch_rows(rows: Array, first: int, count: int) -> None:
    _fetch(np.int64(rows.ctypes.data) + first * rows.strides[0], count * rows.strides[0])


@inline
def fetch_row(rows: Array, row: int) -> None:
    """The start of a row: as much as a cache line holds, though that may straddle two."""
    address = np.int64(rows.ctypes.data) + row * rows.strides[0]
    _fetch(address, 1)
    _fetch(address + min(rows.strides[0], CACHE_LINE) - 1, 1)
