"""One episode's `info`. Under `numpy_info`, libraries can stack its values, store them and make tensors of them."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, Self

import numpy as np

from cra_gym.architectures import Status
from cra_gym.engine.kernel.batch import Batch, info_of
from cra_gym.engine.kernel.records import Ending
from cra_gym.engine.simulation import TRUNCATION_REASONS


class _Code(np.int64):
    """NumPy's own copies would be plain integers."""

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return type(self), (int(self),)

    def __deepcopy__(self, memo: object) -> Self:
        return self


class StatusCode(_Code):
    """Equal to its `Status`."""

    @property
    def name(self) -> str:
        return Status(int(self)).name

    @property
    def value(self) -> int:
        return int(self)

    def __repr__(self) -> str:
        return f"<StatusCode {self.name}: {int(self)}>"


class ReasonCode(_Code):
    """Why an episode was truncated, or 0. It prints as its sentence, and is equal to that too."""

    def __str__(self) -> str:
        return TRUNCATION_REASONS.get(int(self), "")

    def __format__(self, spec: str) -> str:
        return format(int(self), spec) if spec else str(self)

    def __eq__(self, other: object) -> Any:
        return str(self) == other if isinstance(other, str) else np.int64(self) == other

    def __ne__(self, other: object) -> Any:
        return np.logical_not(self == other)

    __hash__ = np.int64.__hash__


COMMON_KEYS = info_of.__code__.co_argcount  # they come first
STATUSES, STATUS_CODES = tuple(Status), tuple(StatusCode(status) for status in Status)
REASONS = tuple(ReasonCode(ending if ending in TRUNCATION_REASONS else 0) for ending in Ending)
REASON_CODES = np.array(REASONS, np.int64)  # by ending


def each_info(batch: Batch, numpy_info: bool) -> list[dict[str, Any]]:
    """The `info` of each episode, as a single environment gives it."""
    columns = {key: _entries(values, numpy_info) for key, values in batch.info.items()}
    if batch.info["status"].ndim == 1:
        columns["status"] = [
            (STATUS_CODES if numpy_info else STATUSES)[status] for status in columns["status"]
        ]
    infos = list(map(info_of, *islice(columns.values(), COMMON_KEYS)))
    for key, column in islice(columns.items(), COMMON_KEYS, None):
        for info, value in zip(infos, column, strict=True):
            info[key] = value
    for index in range(len(infos)) if numpy_info else np.flatnonzero(batch.endings):
        add_reason(infos[index], int(batch.endings[index]), numpy_info)
    return infos


def _entries(values: np.ndarray, numpy_info: bool) -> Iterable[Any]:
    if values.ndim > 1 or (numpy_info and values.dtype != bool):
        return values
    # Gymnasium would batch numpy.bool_ as objects, so the flags are arrays with no axis.
    return map(np.array, values) if numpy_info else values.tolist()


def add_reason(info: dict[str, Any], ending: int, numpy_info: bool) -> None:
    if numpy_info or ending in TRUNCATION_REASONS:
        info["truncation_reason"] = (REASONS if numpy_info else TRUNCATION_REASONS)[ending]
