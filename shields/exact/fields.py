"""Checks on the shape of data read from a file. Each error names the key."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any


def table(value: Any, key: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{key}: expected a table of names and values, got {str(value)[:40]!r}")
    return value


def record(
    value: Any, key: str, required: Collection[str], optional: Collection[str] = ()
) -> Mapping[str, Any]:
    for name in table(value, key):
        if name not in required and name not in optional:
            raise ValueError(
                f"{key}: unknown key {str(name)[:40]!r}; valid: {', '.join([*required, *optional])}"
            )
    for name in required:
        if name not in value:
            raise ValueError(f"{key}: the key {name!r} is missing")
    return value


def items(value: Any, key: str, least: int, most: int) -> Sequence[Any]:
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


def choice(value: Any, key: str, valid: Collection[Any]) -> Any:
    if not any(isinstance(value, type(option)) and value == option for option in valid):
        raise ValueError(f"{key}: unknown value {repr(value)[:40]}; valid: {', '.join(map(repr, valid))}")
    return value
