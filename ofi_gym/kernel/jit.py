"""How functions are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: vectorised and scalar code must round alike, or results would depend on the batch.
# Kernels allocate nothing, so reference counting (_nrt) would only slow their inner loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "_nrt": False}


def _digest(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


_CORE_DIGEST = _digest(Path(__file__).parent)


def inline(function: Function) -> Function:
    """Compile a helper of kernels into its callers."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Compile a helper of kernels that is too large to inline."""
    return numba.njit(**_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where a folder is writable."""
    # Numba checks only the function's own file for staleness; the name also tracks the core's helpers.
    function.__qualname__ += f"_{_CORE_DIGEST:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return helper(function)
