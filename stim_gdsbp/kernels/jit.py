"""How kernels are compiled."""

import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Casts inside kernels, where both are plain machine integers. numba unifies a signed and an unsigned one to a float.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
uint64: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

# Kernels allocate nothing, so they need no reference counts, which would cost two atomic operations for each array
# in each call.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


def _compiled_once(part: Any) -> Any:
    """Has integer arguments passed as int64. numba would compile a copy for each integer type and each constant."""
    find_template = part.get_call_template

    def widened(kind: Any) -> Any:
        return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)

    part.get_call_template = lambda arguments, keywords: find_template(tuple(map(widened, arguments)), keywords)
    return part


def step(function: Callable[..., Any]) -> Any:
    """A part of a kernel."""
    return _compiled_once(numba.njit(**_INNER)(function))


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel's inner loop."""
    return _compiled_once(numba.njit(forceinline=True, **_INNER)(function))


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point, cached on disk.

    Call each with one signature only: processes that cache different signatures at once can mix up numba's index.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    # numba's cache does not record whether bounds were checked.
    if not numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
        try:
            compiled.enable_caching()
        except RuntimeError:
            warnings.warn(
                "stim-gdsbp has no writable folder for its compiled kernels, so each process compiles them again. "
                "Set NUMBA_CACHE_DIR to a folder that you can write to.",
                stacklevel=1,
            )
    return compiled
