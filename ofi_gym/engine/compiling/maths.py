"""Functions that take arrays in Python, and numbers in compiled code. There they vectorise, which libm's do not."""

import functools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
# Adding it leaves a number's whole part in the low bits.
_ROUNDER = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_LOG_SERIES = tuple(2 / (2 * k + 1) for k in range(10))


def where(condition: Any, yes: Any, no: Any) -> Any:
    """`np.where` for a problem's step. It works on arrays, and on one lane's numbers in compiled code."""
    return np.where(condition, yes, no)


def exp(x: Any) -> Any:
    return np.exp(x)


def log(x: Any) -> Any:
    """For x > 0."""
    return np.log(x)


def power(x: Any, exponent: Any) -> Any:
    """For x ≥ 0 and an exponent > 0."""
    return np.power(x, exponent)


# The compiled forms are written in LLVM's own terms, which spares Numba a second of compiling.


def _held(builder: Any, number: float) -> Any:
    """A constant that a loop keeps at hand. Short of registers, LLVM would fetch a plain one anew, in two steps."""
    fence = builder.module.declare_intrinsic("llvm.arithmetic.fence", [_DOUBLE])
    return builder.call(fence, [_DOUBLE(number)])


def _fused(builder: Any, *terms: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""
    function = builder.module.declare_intrinsic("llvm.fmuladd", [_DOUBLE], ir.FunctionType(_DOUBLE, [_DOUBLE] * 3))
    return builder.call(function, [_held(builder, each) if isinstance(each, float) else each for each in terms])


def _polynomial(builder: Any, x: Any, coefficients: tuple[float, ...]) -> Any:
    """Even and odd terms apart, so that the processor can work on both."""
    square, (even, odd) = builder.fmul(x, x), coefficients[-2:]
    for k in range(len(coefficients) - 4, -1, -2):
        even, odd = _fused(builder, even, square, coefficients[k]), _fused(builder, odd, square, coefficients[k + 1])
    return _fused(builder, odd, x, even)


def _exp(builder: Any, x: Any) -> Any:
    for side, limit in (("<", _DOUBLE(-708)), (">", _DOUBLE(709))):
        x = builder.select(builder.fcmp_ordered(side, x, limit), limit, x)
    rounded = _fused(builder, x, 1 / math.log(2), _ROUNDER)
    whole = builder.fsub(rounded, _DOUBLE(_ROUNDER))
    scale = builder.shl(builder.add(builder.bitcast(rounded, _WORD), _WORD(1023)), _WORD(52))
    rest = _fused(builder, whole, -_LN2_LOW, _fused(builder, whole, -_LN2_HIGH, x))
    return builder.fmul(builder.bitcast(scale, _DOUBLE), _polynomial(builder, rest, _EXP_SERIES))


def _log(builder: Any, x: Any) -> Any:
    """Split off the exponent, then the series of artanh on [√½, √2)."""
    shifted = builder.sub(builder.bitcast(x, _WORD), _WORD(_SQRT_HALF_BITS))
    mantissa = builder.bitcast(builder.add(builder.and_(shifted, _WORD(2**52 - 1)), _WORD(_SQRT_HALF_BITS)), _DOUBLE)
    exponent = builder.sitofp(builder.trunc(builder.ashr(shifted, _WORD(52)), ir.IntType(32)), _DOUBLE)
    s = builder.fdiv(builder.fsub(mantissa, _DOUBLE(1)), builder.fadd(mantissa, _DOUBLE(1)))
    return _fused(
        builder, exponent, math.log(2), builder.fmul(s, _polynomial(builder, builder.fmul(s, s), _LOG_SERIES))
    )


def _power(builder: Any, x: Any, exponent: Any) -> Any:
    value = _exp(builder, builder.fmul(exponent, _log(builder, x)))
    return builder.select(builder.fcmp_ordered("==", x, _DOUBLE(0)), _DOUBLE(0), value)


def _compile_as(function: Any, typer: Any, generate: Any) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [types.boolean if function is where else types.float64, *[signature.return_type] * 2]
        return generate(builder, *map(functools.partial(context.cast, builder), values, signature.args, kinds))

    type_callable(function)(typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)


_compile_as(exp, lambda context: lambda x: types.float64, _exp)
_compile_as(log, lambda context: lambda x: types.float64, _log)
_compile_as(power, lambda context: lambda x, exponent: types.float64, _power)
_compile_as(
    where, lambda context: lambda condition, yes, no: types.unliteral(context.unify_types(yes, no)), ir.IRBuilder.select
)
