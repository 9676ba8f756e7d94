"""A digest of all that Numba freezes into a function: its code, and the values that it reads from outside."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np


def fingerprint(functions: Collection[object], known: Collection[Path]) -> str:
    """Functions in the `known` folders count by their names and closures, since their files have checksums."""
    folders, seen, digest = {str(folder) for folder in known}, set[int](), sha256()

    def parts(value: object, names: tuple[str, ...] = ()) -> Iterator[object]:
        """`names` are those that the function at hand uses, and so may take from a module."""
        value = getattr(value, "py_func", value)
        if isinstance(value, FunctionType):
            yield value.__module__, value.__qualname__
            if id(value) not in seen:
                seen.add(id(value))
                yield from of_function(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
            for name in (name for name in names if name in vars(value)):
                if value.__name__.partition(".")[0] not in ("numpy", "math", "numba"):
                    yield from parts(vars(value)[name], tuple(other for other in names if other != name))
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names
            yield from parts(value.co_consts)
        elif isinstance(value, tuple):
            yield type(value).__name__, len(value), getattr(value, "_fields", ())
            for entry in value:
                yield from parts(entry)
        elif isinstance(value, np.ndarray | np.generic):
            yield value.dtype, value.shape, value.tobytes()
        else:
            yield value, getattr(value, "__members__", None)  # an enumeration prints without its values

    def of_function(function: FunctionType) -> Iterator[object]:
        code = function.__code__
        names = tuple(_names_in(code))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it is still empty
                yield from parts(cell.cell_contents, names)
        if str(Path(code.co_filename).parent) not in folders:
            yield from parts((code, function.__defaults__))
            for name in (name for name in names if name in function.__globals__):
                yield from parts(function.__globals__[name], names)

    for part in parts(tuple(functions)):
        digest.update(repr(part).encode())
    return digest.hexdigest()


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
