"""How functions are compiled and cached."""

import contextlib
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching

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


def uncompiled(function: Any) -> Callable[..., Any]:
    """The Python function behind a compiled one."""
    return getattr(function, "py_func", function)


def helper(function: Function) -> Function:
    """Compile a helper of kernels that is too large to inline."""
    return numba.njit(**_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where a folder is writable."""
    # Numba checks only the function's own file for staleness; the name also tracks the core's helpers.
    function.__qualname__ += f"_{_CORE_DIGEST:08x}"
    compiled: Any = helper(function)
    with contextlib.suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return compiled


class _Cache(caching.FunctionCache):
    """Numba's cache, less what loading does not need, and tolerant of a disk that cannot be written."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler and SciPy's BLAS: half of the time to a first step.
        try:
            return self._load_overload(signature, context)
        except OSError:
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)
