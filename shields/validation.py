"""Checks on arguments, and on the shape of data read from a file. Each error names the key."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


def table(value: object, key: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{key}: expected a table of names and values, got {str(value)[:40]!r}")
    return value


def record(
    value: object, key: str, required: Collection[str], optional: Collection[str] = ()
) -> Mapping[str, Any]:
    entries = table(value, key)
    for name in entries:
        if name not in required and name not in optional:
            raise ValueError(
                f"{key}: unknown key {str(name)[:40]!r}; valid: {', '.join([*required, *optional])}"
            )
    for name in required:
        if name not in entries:
            raise ValueError(f"{key}: the key {name!r} is missing")
    return entries


def items(value: object, key: str, least: int, most: int) -> Sequence[Any]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"{key}: expected a list, got {str(value)[:40]!r}")
    if not least <= len(value) <= most:
        wanted = least if least == most else f"{least} to {most} (the limit)"
        raise ValueError(f"{key}: expected {wanted} entries, got {len(value)}")
    return value


def whole(value: Any, key: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise ValueError(f"{key}: expected a whole number from {least} to {most}, got {repr(value)[:40]}")
    return int(value)


def choice(value: Any, key: str, valid: Collection[T]) -> T:
    if not any(isinstance(value, type(option)) and value == option for option in valid):
        raise ValueError(f"{key}: unknown value {repr(value)[:40]}; valid: {', '.join(map(repr, valid))}")
    return value
