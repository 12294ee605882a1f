"""Rows of one number for each level of stored energy, which a kernel holds in the processor's vector registers.

They add, subtract and multiply as arrays do, with each other and with floats, but take no memory. numba vectorises
a plain loop only behind checks that cost more than 40 numbers do, and never one that seeks a minimum. The functions
here can be called only from kernels.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

# LLVM fits a vector to any processor, but shuffles one about whose length is not a power of 2. So a row has parts.
_PARTS, _LANES = 5, 8
LEVELS = _PARTS * _LANES
Row = NDArray[np.float64]
_VECTOR, _INDEX, _WORD = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(32), ir.IntType(64)


class _RowType(types.Type):  # type: ignore[misc]
    pass


_ROW = _RowType("Row")
register_model(_RowType)(partial(models.PrimitiveModel, be_type=ir.ArrayType(_VECTOR, _PARTS)))


def _parts(builder: Any, value: Any) -> list[Any]:
    """Of a row, or of a float that stands for a row of itself."""
    if isinstance(value.type, ir.ArrayType):
        return list(cgutils.unpack_tuple(builder, value))
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(_INDEX, _LANES)(None))] * _PARTS


def _by_part(builder: Any, emit: Callable[..., Any], values: Iterable[Any]) -> Any:
    return cgutils.pack_array(builder, list(map(emit, *(_parts(builder, value) for value in values))))


def _define(operation: Callable[..., object], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _by_part(builder, partial(getattr(builder, instruction), flags=("contract",)), values)

    pairs = ((_ROW, _ROW), (_ROW, types.float64), (types.float64, _ROW))
    type_callable(operation)(lambda context: lambda left, right: _ROW if (left, right) in pairs else None)
    for pair in pairs:
        lower_builtin(operation, *pair)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())
    return [builder.gep(first, [_INDEX(part)]) for part in range(_PARTS)]


def _row_at(context: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values)
        return cgutils.pack_array(builder, [builder.load(address, align=8) for address in addresses])

    return (_ROW(array, types.intp), emit) if array.layout == "C" and array.dtype == types.float64 else None


def _put_row(context: Any, array: Any, start: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _addresses(context, builder, signature, values)
        for part, address in zip(_parts(builder, values[2]), addresses, strict=True):
            builder.store(part, address, align=8)

    return (types.void(array, types.intp, row), emit) if array.layout == "C" and array.dtype == types.float64 else None


def _chosen(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


def _if_less(context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _by_part(builder, partial(_chosen, builder), values)

    return _ROW(left, right, then, otherwise), emit


def _least_of(builder: Any, row: Any) -> Any:
    name, kind = f"llvm.vector.reduce.fmin.v{_LANES}f64", ir.FunctionType(ir.DoubleType(), [_VECTOR])
    by_lane = reduce(lambda one, other: _chosen(builder, one, other, one, other), _parts(builder, row))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [by_lane], fastmath=("nnan", "nsz"))


def _least(context: Any, row: Any) -> Any:
    return types.float64(row), lambda context, builder, signature, values: _least_of(builder, values[0])


def _place_of_least(context: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts, least = _parts(builder, values[0]), _parts(builder, _least_of(builder, values[0]))[0]
        found = _WORD(1 << LEVELS - 1)  # so that the place is within the row whatever it holds
        for place, part in enumerate(parts):
            bits = builder.bitcast(builder.fcmp_ordered("==", part, least), ir.IntType(_LANES))
            found = builder.or_(found, builder.shl(builder.zext(bits, _WORD), _WORD(place * _LANES)))
        return builder.cttz(found, cgutils.true_bit)

    return types.int64(row), emit


row_at = cast(Callable[[NDArray[np.float64], int], Row], intrinsic(_row_at))
"""From this place in a contiguous array. Bounds are not checked."""
put_row = cast(Callable[[NDArray[np.float64], int, Row | float], None], intrinsic(_put_row))
if_less = cast(Callable[[Row | float, Row | float, Row | float, Row | float], Row], intrinsic(_if_less))
"""As `np.where(left < right, then, otherwise)`."""
least = cast(Callable[[Row], float], intrinsic(_least))
place_of_least = cast(Callable[[Row], int], intrinsic(_place_of_least))
"""As `np.argmin`."""
