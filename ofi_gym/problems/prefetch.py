"""Lanes lie all over the history, so a step would spend most of its time waiting for memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload


def prefetch(table: Any, index: Any) -> None:
    """In compiled code, start to load an entry that will be needed soon. It may lie outside the table."""


@intrinsic
def _prefetch(typing_context: Any, table: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        for_reading_soon = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *for_reading_soon]
        )
        return context.get_dummy_value()

    return types.void(table, types.int64), generate


overload(prefetch, jit_options={"forceinline": True}, strict=False)(
    lambda table, index: lambda table, index: _prefetch(table, index)
)
