"""Records: what compiled code reads and writes. One costs a single pointer to pass.

A class of annotations describes each. Python holds records as plain bytes, which Numba dispatches on fastest and
which pickle as they are, and views them through `dtype_of`.
"""

from collections.abc import Sequence
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types

from shields.jit.lowering import element, lowered

LINE = 64  # bytes in a cache line; lanes that straddle two load and store at half the speed


def dtype_of(kind: Any) -> np.dtype:
    """A field is a number, another record, `Annotated[int, dtype]` or `Annotated[np.ndarray, dtype, *shape]`."""
    if get_origin(kind) is Annotated:
        _, element, *shape = get_args(kind)
        return np.dtype((element, tuple(shape)))
    if issubclass(kind, int | float | np.generic):
        return np.dtype(np.int64 if issubclass(kind, int) and kind is not bool else kind)
    fields = get_type_hints(kind, include_extras=True)  # those of its base classes come first
    formats, offsets, end = [dtype_of(field) for field in fields.values()], [], 0
    for field in formats:
        offsets.append(end + -end % _alignment(field))
        end = offsets[-1] + field.itemsize
    layout = {"names": list(fields), "formats": formats, "offsets": offsets}
    return np.dtype({**layout, "itemsize": end + -end % max(map(_alignment, formats))}, align=True)  # type: ignore[call-overload,no-any-return]


def _alignment(field: np.dtype) -> int:
    return LINE if field.itemsize >= 2 * LINE else field.alignment


def new_records(dtype: np.dtype, count: int = 1) -> np.ndarray:
    room = np.zeros(count * dtype.itemsize + LINE, np.uint8)
    return room[-room.ctypes.data % LINE :][: count * dtype.itemsize]


def on_a_line(numbers: np.ndarray) -> np.ndarray:
    """A copy of a flat array that begins a cache line."""
    copy = new_records(numbers.dtype, len(numbers)).view(numbers.dtype)
    copy[:] = numbers
    return copy


class _Fields:
    """A record whose fields are attributes, as they are in compiled code."""

    _record: np.void

    def __init__(self, record: np.void) -> None:
        vars(self)["_record"] = record

    def __getattr__(self, name: str) -> object:
        field = self._record[name]
        if isinstance(field, np.void):
            return _Fields(field)
        return field.item() if isinstance(field, np.integer | np.bool_) else field

    def __setattr__(self, name: str, value: float) -> None:
        self._record[name] = value


def _array(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Sequence[ir.Value]) -> ir.Value:
    array, kind = context.make_array(signature.return_type)(context, builder), signature.return_type.dtype
    array.data = builder.bitcast(element(context, builder, signature, arguments), array.data.type)
    array.nitems = context.cast(builder, arguments[2], signature.args[2], types.intp)
    array.itemsize = array.nitems.type(context.get_abi_sizeof(context.get_data_type(kind)))
    array.shape, array.strides = (
        builder.insert_value(array.shape, number, 0) for number in (array.nitems, array.itemsize)
    )
    return array._getvalue()


@lowered(lambda array, *_: types.Array(array.dtype, 1, "C"), _array)
def part(array: np.ndarray, offset: int, count: int) -> np.ndarray:
    """A slice of a flat array. Numba's own takes far longer to compile."""
    return array[offset : offset + count]


@lowered(lambda array, offset, count, dtype: types.Array(dtype.dtype, 1, "C"), _array)
def records_in(array: np.ndarray, offset: int, count: int, dtype: np.dtype) -> Any:
    """So many records or numbers, from this element of a flat array on."""
    records = array[offset:].view(np.uint8)[: count * dtype.itemsize].view(dtype)
    return list(map(_Fields, records)) if dtype.names else records
