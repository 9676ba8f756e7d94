"""Records: what compiled code reads and writes. One costs a single pointer to pass.

A class of annotations describes each. Python holds records as plain bytes, which Numba dispatches on fastest and
which pickle as they are, and views them through `dtype_of`.
"""

from typing import Any

import numpy as np
from numba import carray, types

from shields.jit.compiling import on_memory
from shields.jit.dtypes import LINE
from shields.jit.dtypes import dtype_of as dtype_of
from shields.jit.lowering import view
from shields.jit.plain import address, pointer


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


def _part(array: np.ndarray, offset: int, count: int) -> Any:
    return carray(pointer(address(array, offset)), np.int64(count), array.dtype)


def _records_in(array: np.ndarray, offset: int, count: int, dtype: np.dtype) -> Any:
    return carray(pointer(address(array, offset)), np.int64(count), dtype)


@on_memory(lambda array, *_: types.Array(array.dtype, 1, "C"), view, _part)
def part(array: np.ndarray, offset: int, count: int) -> np.ndarray:
    """A slice of a flat array. Numba's own takes far longer to compile."""
    return array[offset : offset + count]


@on_memory(lambda array, offset, count, dtype: types.Array(dtype.dtype, 1, "C"), view, _records_in)
def records_in(array: np.ndarray, offset: int, count: int, dtype: np.dtype) -> Any:
    """So many records or numbers, from this element of a flat array on."""
    records = array[offset:].view(np.uint8)[: count * dtype.itemsize].view(dtype)
    return list(map(_Fields, records)) if dtype.names else records
