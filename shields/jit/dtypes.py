"""From annotations to NumPy's and Numba's types."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types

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


def element_of(annotation: Any) -> tuple[bool, np.dtype]:
    """Whether it is an array, and its dtype. An array is flat, and of float64 unless it is `Annotated` with another."""
    if annotation is np.ndarray or get_origin(annotation) is Annotated:
        return True, dtype_of(get_args(annotation)[1] if get_args(annotation) else float)
    return False, dtype_of(annotation)


def _type(annotation: object) -> types.Type:
    if annotation is None:
        return types.void
    is_array, dtype = element_of(annotation)
    return numba.from_dtype(dtype)[::1] if is_array else numba.from_dtype(dtype)


@cache
def signature_of(function: Callable[..., Any]) -> Any:
    declared = inspect.signature(function)
    return _type(declared.return_annotation)(*(_type(p.annotation) for p in declared.parameters.values()))
