"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from stim_gdsbp.kernels.cache import cached
from stim_gdsbp.kernels.numba_private import WITHOUT_PYTHON_ENTRY, WITHOUT_REFERENCE_COUNTS, as_part, quicker_compilers

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError(
        "stim-gdsbp cannot decode with NUMBA_DISABLE_JIT set, because its kernels use vector instructions that have no "
        "Python form. Unset the variable, or set it to 0."
    )

# Casts inside kernels, where both are plain machine integers. numba unifies a signed and an unsigned one to a float.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
uint64: Callable[[Any], int] = np.uint64  # type: ignore[assignment]


_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", **WITHOUT_REFERENCE_COUNTS}
_FOR_KERNELS, _FOR_PARTS = quicker_compilers()
_INNER: dict[str, Any] = _OPTIONS | WITHOUT_PYTHON_ENTRY | _FOR_PARTS


def step(function: Callable[..., Any]) -> Any:
    """A part of a kernel."""
    return as_part(numba.njit(forceinline=False, **_INNER)(function))  # or it inherits its caller's


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel's inner loop."""
    return as_part(numba.njit(forceinline=True, **_INNER)(function))


def view(function: Callable[..., Any]) -> Any:
    """A part that returns a slice, which numba allows without reference counts only if it is pasted into its caller."""
    return numba.njit(inline="always")(function)


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point, cached on disk.

    Call each with as few signatures as can be, since each is a compile.
    """
    return cached(function, _OPTIONS | _FOR_KERNELS)
