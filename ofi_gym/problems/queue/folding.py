"""A loop that compiled code writes out in full. A step with a loop left inside it would not be vectorised."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable


def fold(function: Callable[..., Any], fixed: Any, value: Any, items: Any) -> Any:
    """Pass `value` through `function` once for each item. Compiled, `items` is a tuple of one type."""
    for item in items:
        value = function(fixed, value, item)
    return value


@type_callable(fold)
def _type_of_fold(context: Any) -> Any:
    return lambda function, fixed, value, items: value


@lower_builtin(fold, types.Any, types.Any, types.Any, types.BaseTuple)
def _written_out(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    function, fixed_type, value_type, items_type = signature.args
    _, fixed, value, items = arguments
    each = context.typing_context.resolve_function_type(function, (fixed_type, value_type, items_type[0]), {})
    call = context.get_function(function, each)
    for item in cgutils.unpack_tuple(builder, items):
        value = call(builder, (fixed, value, item))
    return value
