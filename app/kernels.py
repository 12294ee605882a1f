"""The one way in which hot loops are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast
from zlib import crc32

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Every fast-math liberty but "no NaN" and "no infinity": kernels use both as markers.
_FAST_MATH = {"nsz", "arcp", "contract", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk.

    numba checks only the kernel's own file for changes, so a kernel calls only kernels in the same file.
    """
    # An older release's cache may name classes that are gone, and numba unpickles it before it sees that it is stale.
    # The cache's file is named after the function, so a checksum in that name keeps it from being opened.
    function.__qualname__ += f"_{crc32(Path(function.__code__.co_filename).read_bytes()):x}"
    compile_lazily = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST_MATH)
    return cast(Function, compile_lazily(function))
