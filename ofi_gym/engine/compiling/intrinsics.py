"""Machine operations that Numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Lanes in a block, so that all loops over a block find it in the first-level cache.
BLOCK = 256
CACHE_LINE = 64


@intrinsic
def scratch(typing_context: Any, kind: Any) -> Any:
    """`scratch(dtype)` in a kernel is a pointer to BLOCK entries on its stack."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), size=BLOCK)
        pointer.align = CACHE_LINE
        return pointer

    return types.CPointer(kind.dtype)(kind), generate


@intrinsic
def trailing_zeros(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), generate


@intrinsic
def nonzero_bits(typing_context: Any, values: Any, first: Any) -> Any:
    """A word with a bit for each of 64 doubles from `values[first]` on, set where that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.DoubleType(), 64)
        data = context.make_array(values)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())
        return builder.bitcast(builder.fcmp_unordered("!=", builder.load(place, align=8), kind(None)), ir.IntType(64))

    return types.uint64(values, types.intp), generate


@intrinsic
def pointers_are_distinct(typing_context: Any) -> Any:
    """Promise that the pointers given to this function do not overlap. A loop that looks up tables then vectorises."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.void(), generate


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of 64-bit integers and addresses."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(ir.VoidType(), [word.type for word in words])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate
