"""The kernels' algorithms as Numba's loops, a file for each."""

from collections.abc import Callable
from typing import TypeVar

from numba import njit

_Function = TypeVar("_Function")
# With fast-math, and no checks on division, loops vectorise.
_OPTIONS = {"error_model": "numpy", "cache": True}
compiled: Callable[[_Function], _Function] = njit(fastmath=True, **_OPTIONS)
inlined: Callable[[_Function], _Function] = njit(fastmath=True, inline="always", **_OPTIONS)
watchful: Callable[[_Function], _Function] = njit(
    fastmath={"reassoc", "contract", "arcp", "nsz", "afn"}, **_OPTIONS
)
"""For loops that may meet NaN."""
