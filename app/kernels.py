"""The one way in which hot loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Every fast-math liberty but "no NaN" and "no infinity": kernels use both as markers.
_FAST_MATH = {"nsz", "arcp", "contract", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk.

    numba checks only the kernel's own file for changes, so a kernel calls only kernels in the same file.
    """
    compile_lazily = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST_MATH)
    return cast(Function, compile_lazily(function))
