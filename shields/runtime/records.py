"""Records: what compiled code reads and writes. One costs a single pointer to pass.

A class of annotations describes each. Python holds records as plain bytes, which Numba dispatches on fastest and
which pickle as they are, and views them through `dtype_of`.
"""

from typing import Annotated, Any, get_args, get_origin

import numpy as np


def dtype_of(kind: Any) -> np.dtype:
    """A field is a number, another record, `Annotated[int, dtype]` or `Annotated[np.ndarray, dtype, *shape]`."""
    if get_origin(kind) is Annotated:
        _, element, *shape = get_args(kind)
        return np.dtype((element, tuple(shape)))
    if issubclass(kind, int | float):
        return np.dtype(kind if kind in (bool, float) else np.int64)
    return np.dtype([(name, dtype_of(field)) for name, field in kind.__annotations__.items()], align=True)


def new_records(dtype: np.dtype, count: int = 1) -> np.ndarray:
    return np.zeros(count * dtype.itemsize, np.uint8)
