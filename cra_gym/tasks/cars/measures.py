"""What an evaluation measures between cars."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cra_gym.engine.kernel.records import entry_point
from cra_gym.plants.plant import Measures
from cra_gym.tasks.cars.penalties import PENALTIES, SPACING, penalties

MOVING = 1.0  # m/s; a time gap means nothing near standstill
AT_REST = 0.05  # m/s


@entry_point
def _add_penalties(
    running: np.ndarray,
    states: np.ndarray,
    inputs: np.ndarray,
    before: np.ndarray,
    set_speed: float,
    epoch: float,
    sums: np.ndarray,
) -> None:
    for i in running:
        for k, penalty in enumerate(
            penalties(states[i, 1], states[i, 2], inputs[i, 0], before[i], set_speed, epoch, SPACING)
        ):
            sums[i, k] += penalty
        before[i] = inputs[i, 0]


class Comfort(Measures):
    """The five penalties, the time gap, the jerk and the closing speed, from the end of each epoch."""

    def __init__(self, starts: np.ndarray, epoch: float, least_gap: float, set_speed: float) -> None:
        self.epoch, self.least_gap, self.set_speed, self.speed = (
            epoch,
            least_gap,
            set_speed,
            starts[:, 1].copy(),
        )
        self.acceleration: np.ndarray | None = None
        self.time_gaps, self.moving, self.squared_jerks, self.changes = np.zeros((4, len(starts)))
        self.inputs, self.closing_speed, self.paid_at_rest = np.zeros((3, len(starts)))
        self.penalties = np.zeros((len(starts), len(PENALTIES)))

    def add_penalties(self, running: np.ndarray, info: Mapping[str, Any]) -> None:
        _add_penalties(
            running, info["state"], info["input"], self.inputs, self.set_speed, self.epoch, self.penalties
        )

    def add(self, running: np.ndarray, info: Mapping[str, Any]) -> None:
        states = info["state"]
        lead_speed, speed, gap = states[:, :3].T
        resting = running[(np.maximum(speed, self.speed) < AT_REST)[running]]
        self.paid_at_rest[resting] -= self.penalties[resting].sum(1)
        self.add_penalties(running, info)
        self.paid_at_rest[resting] += self.penalties[resting].sum(1)
        self.closing_speed[running] = (speed - lead_speed)[running]
        moving = running[((speed >= MOVING) & info.get("lead_seen", True))[running]]
        self.time_gaps[moving] += gap[moving] / speed[moving]
        self.moving[moving] += 1
        acceleration = (speed - self.speed) / self.epoch
        if self.acceleration is not None:
            self.squared_jerks[running] += ((acceleration - self.acceleration)[running] / self.epoch) ** 2
            self.changes[running] += 1
        self.speed, self.acceleration = speed, acceleration

    def results(self, min_h: np.ndarray) -> dict[str, np.ndarray]:
        """NaN where nothing was added."""
        with np.errstate(invalid="ignore"):
            time_gap, jerk = self.time_gaps / self.moving, np.sqrt(self.squared_jerks / self.changes)
        return {
            "least_gap": min_h + self.least_gap,
            "time_gap": time_gap,
            "jerk": jerk,
            "penalties": self.penalties,
            "paid_at_rest": self.paid_at_rest,
            "closing_speed": np.where(min_h < 0, self.closing_speed, np.nan),
        }
