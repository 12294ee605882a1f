"""The one way in which hot loops are compiled."""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import register_jitable
from numpy.typing import NDArray

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., object])

# Every fast-math liberty but "no NaN" and "no infinity": kernels use both as markers.
_FAST_MATH = {"nsz", "arcp", "contract", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile on first call, and cache on disk where there is a folder to write to.

    numba checks only the kernel's own file for changes, so a kernel calls only into that file, this and `rows`.
    """
    # An older release's cache may name classes that are gone, and numba unpickles it before it sees that it is stale.
    # The cache's file is named after the function, so a checksum in that name keeps it from being opened.
    files = (Path(function.__code__.co_filename), Path(__file__), Path(__file__).with_name("rows.py"))
    sources = b"".join(file.read_bytes() for file in files)
    function.__qualname__ += f"_{crc32(sources):x}"
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=_FAST_MATH)(function)
    try:
        compiled._cache = _ForgivingCache(function)
    except RuntimeError:
        _warn_once("no folder for it can be written to")
    return cast(Function, compiled)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's own raises on a full disk, and for good on a file that a power cut left short. Both only cost time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception as error:  # unpickling can raise anything
            _warn_once(f"a file in {self.cache_path} is damaged ({type(error).__name__})")
            self._write(self.flush)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._write(super().save_overload, signature, compiled)

    def _write(self, write: Callable[..., None], *arguments: object) -> None:
        try:
            write(*arguments)
        except OSError as error:
            _warn_once(f"{self.cache_path} takes no writes ({error.strerror})")
            self.disable()


@cache
def _warn_once(why: str) -> None:
    log.warning("Compiling without the cache, which takes longer: %s. NUMBA_CACHE_DIR can name another folder.", why)


def inner(function: Function) -> Function:
    """A part of a kernel, which is compiled into its callers. It can make no array and return none.

    In return numba counts no references to the arrays and slices that it takes, which costs more than a short loop.
    """
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, register_jitable(error_model="numpy", fastmath=_FAST_MATH, **options)(function))


@kernel
def interpolated(table: NDArray[np.float64], row: int, x: float) -> float:
    """A row's value at `x`, by the rising values in row 0. It is flat beyond them."""
    low, high = 0, table.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[0, middle] <= x else (low, middle)
    part = min(max((x - table[0, low]) / max(table[0, high] - table[0, low], 1e-300), 0.0), 1.0)
    return float(table[row, low] + part * (table[row, high] - table[row, low]))


@inner
def rank(values: NDArray[np.float64], ranks: NDArray[np.int64]) -> None:
    """Fills in each value's place in a stable sort. For a hundred or so, counting is several times as fast."""
    ranks[:] = 0
    for other in range(len(values)):
        value = values[other]
        for index in range(len(values)):
            ranks[index] += (value < values[index]) | ((value == values[index]) & (other < index))
