"""What an evaluation measures between cars."""

import numpy as np

from cra_gym.plants.plant import Measures

MOVING = 1.0  # m/s; a time gap means nothing near standstill


class Comfort(Measures):
    """The follower's time gap and jerk, from its speed and the gap at the end of each epoch."""

    def __init__(self, starts: np.ndarray, epoch: float, least_gap: float) -> None:
        self.epoch, self.least_gap, self.speed = epoch, least_gap, starts[:, 1].copy()
        self.acceleration: np.ndarray | None = None
        self.time_gaps, self.moving, self.squared_jerks, self.changes = np.zeros((4, len(starts)))

    def add(self, running: np.ndarray, states: np.ndarray) -> None:
        speed, gap = states[:, 1], states[:, 2]
        moving = running[speed[running] >= MOVING]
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
        return {"least_gap": min_h + self.least_gap, "time_gap": time_gap, "jerk": jerk}
