"""Numbers that users hand in."""

import numpy as np


def finite_array(value: object, what: str, *shapes: tuple[int, ...]) -> np.ndarray:
    """`value` as writable float64 in C order, or an error that says what is wrong with it."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{what}: expected real numbers of shape {shapes[0]}, got {str(value)[:80]}")
    if array.shape not in shapes:
        raise ValueError(f"{what}: expected the shape {shapes[0]}, got {array.shape}")
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than all()
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(
            f"{what}: expected finite numbers, got {array[place]} at {list(place)} (NaN or infinite)"
        )
    return np.array(array, np.float64, order="C")


def finite_vector(value: object, what: str, length: int) -> np.ndarray:
    """A vector of one may be a plain number."""
    return finite_array(value, what, (length,), *([()] if length == 1 else [])).reshape(length)
