"""Records: what compiled code reads and writes. One costs a single pointer to pass.

A class of annotations describes each. Python holds records as plain bytes, which Numba dispatches on fastest and
which pickle as they are, and views them through `dtype_of`.
"""

from typing import Annotated, Any, get_args, get_origin

import numpy as np

LINE = 64  # bytes in a cache line; lanes that straddle two load and store at half the speed


def dtype_of(kind: Any) -> np.dtype:
    """A field is a number, another record, `Annotated[int, dtype]` or `Annotated[np.ndarray, dtype, *shape]`."""
    if get_origin(kind) is Annotated:
        _, element, *shape = get_args(kind)
        return np.dtype((element, tuple(shape)))
    if issubclass(kind, int | float):
        return np.dtype(kind if kind in (bool, float) else np.int64)
    formats, offsets, end = [dtype_of(field) for field in kind.__annotations__.values()], [], 0
    for field in formats:
        offsets.append(end + -end % _alignment(field))
        end = offsets[-1] + field.itemsize
    layout = {"names": list(kind.__annotations__), "formats": formats, "offsets": offsets}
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
