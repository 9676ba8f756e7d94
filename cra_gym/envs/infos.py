"""The values of `info` under `numpy_info`, which libraries can stack, store and turn into tensors."""

from typing import Any, Self

import numpy as np
from numpy import array, float64

from cra_gym.architectures import Status
from cra_gym.engine.records import Ending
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


STATUS_CODES = tuple(StatusCode(status) for status in Status)
REASONS = tuple(ReasonCode(ending if ending in TRUNCATION_REASONS else 0) for ending in Ending)
REASON_CODES = np.array(REASONS, np.int64)  # by ending


def as_numpy(info: dict[str, Any], ending: int) -> dict[str, Any]:
    """Changes one episode's `info` in place."""
    info["status"], info["truncation_reason"] = STATUS_CODES[info["status"]], REASONS[ending]
    info["min_h"], info["cost"] = float64(info["min_h"]), float64(info["cost"])
    # Gymnasium would batch numpy.bool_ as objects, so the flags are arrays with no axis.
    info["intervened"], info["certified"] = array(info["intervened"]), array(info["certified"])
    if "margin" in info:
        info["margin"] = float64(info["margin"])
    return info
