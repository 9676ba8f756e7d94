"""What an evaluation measures of a platoon, and how its cars' measures become the line's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cra_gym.drawing.style import CAR_LENGTH
from cra_gym.tasks.cars.highway import Highway
from cra_gym.tasks.cars.measures import Comfort

if TYPE_CHECKING:
    from cra_gym.evaluation.episodes import Episodes


class Flow(Comfort):
    """Also the sums for the flow and the energy. It has a row for each car."""

    def __init__(self, starts: np.ndarray, plant: Highway, cars: int) -> None:
        super().__init__(starts, float(plant.system.epoch), plant.least_gap, plant.set_speed)
        self.mass, self.speeds = float(plant.settings["mass"]), starts[:, 1].copy()
        self.cars = cars
        self.distance, self.space, self.work = np.zeros((3, len(starts)))

    def add_penalties(self, running: np.ndarray, info: Mapping[str, Any]) -> None:
        self.penalties[running] += info["penalties"][running]

    def add(self, running: np.ndarray, info: Mapping[str, Any]) -> None:
        super().add(running, info)
        states, before = info["state"][running], self.speeds[running]
        travelled = self.epoch * (before + states[:, 1]) / 2
        self.distance[running] += travelled
        self.space[running] += self.epoch * (states[:, 2] + CAR_LENGTH)
        self.work[running] += self.mass * np.maximum(info["input"][running, 0], 0) * travelled
        self.speeds[running] = states[:, 1]

    def by_episode(self, rows: "Episodes") -> "Episodes":
        def lines(values: np.ndarray | None) -> np.ndarray:
            assert values is not None
            return values.reshape(-1, self.cars, *values.shape[1:])

        def mean(values: np.ndarray | None) -> np.ndarray:
            known = np.isfinite(lines(values))
            return np.where(known, lines(values), 0).sum(1) / known.sum(1)

        sums = ("interventions", "status_epochs", "nominal_epochs")
        means = ("returns", "time_gap", "jerk", "attacks", "penalties", "paid_at_rest", "closing_speed")
        distance = lines(self.distance).sum(1)
        with np.errstate(invalid="ignore", divide="ignore"):
            merged: dict[str, Any] = {name: mean(getattr(rows, name)) for name in means}
            merged["flow"] = 3600 * distance / lines(self.space).sum(1)
            merged["energy"] = lines(self.work).sum(1) / distance / 36  # from J/m to kWh in 100 km
        return replace(
            rows,
            **merged,
            **{name: lines(getattr(rows, name)).sum(1) for name in sums},
            **{
                name: lines(getattr(rows, name)).max(1)
                for name in ("lengths", "violated", "outside", "impact")
            },
            **{name: lines(getattr(rows, name)).min(1) for name in ("certified", "min_h", "least_gap")},
            covered=np.asarray(lines(rows.failures).any(1) | lines(rows.certified).all(1)),
            attacks_by_car=lines(rows.attacks),
        )
