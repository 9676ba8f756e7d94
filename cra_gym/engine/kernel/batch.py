"""What a step or a reset reports of some episodes, and the keys of `info`."""

from struct import Struct, calcsize
from typing import Any, NamedTuple

import numpy as np


def info_of(
    state: object,
    status: object,
    applied: object,
    disturbance: object,
    min_h: object,
    cost: object,
    intervened: object,
    certified: object,
) -> dict[str, Any]:
    """The keys that all environments have, for one episode or for a batch."""
    return {
        "state": state,
        "status": status,
        "input": applied,
        "disturbance": disturbance,
        "min_h": min_h,
        "cost": cost,
        "intervened": intervened,
        "certified": certified,
    }


class Batch(NamedTuple):
    """Fresh arrays, with a row for each episode."""

    observations: np.ndarray
    rewards: np.ndarray
    terminated: np.ndarray
    endings: np.ndarray  # each an `Ending`
    info: dict[str, np.ndarray]  # without the reason for a truncation


# The bytes of the outcomes: rows for the reward, least h and cost; the status and ending; and the flags terminated,
# intervened and certified. One array is passed faster than three.
OUTCOMES = Struct("3d2q3?")
AMOUNT, CODE, FLAG = np.dtype(np.float64), np.dtype(np.int64), np.dtype(np.bool_)
CODES_AT, FLAGS_AT = calcsize("3d"), calcsize("3d2q")  # in bytes for each episode
