"""Baseline controllers that use a platoon's messages. Each maps a car's observation, or rows of them, to actions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cra_gym.tasks.cars.baselines import IDM, PLATOON_WIDTH, action_for_input, drag, speeds_and_gap
from cra_gym.tasks.cars.highway import CARS, Highway
from cra_gym.typing import Controller


def _heard(observation: np.ndarray) -> tuple[np.ndarray, ...]:
    """The last applied input, the acceleration of the car ahead, and the lead's acceleration and speed."""
    seen = np.asarray(observation, np.float64)
    if seen.shape[-1] != PLATOON_WIDTH:
        raise ValueError("this controller needs the messages of CRA/PlatoonACC-v1")
    return 2 * seen[..., -6], 2 * seen[..., -5], 2 * seen[..., -2], 20 + 10 * seen[..., -1]


@dataclass(frozen=True)
class LinearCACC:
    """Linear cooperative adaptive cruise control for CRA/PlatoonACC-v1, with drag compensated.

    It asks for a weighted sum of the errors below and the messages. All arguments are in SI units.

    Args:
        time_gap: It wants a gap of `standstill` plus this time of its own speed.
        standstill: The gap that it wants at rest. The default is the safety limit itself, so give a larger one to
            a car with no shield behind a lead that stops.
        gap_gain: The weight of the gap less the wanted one.
        speed_gain: That of the speed of the car ahead less its own.
        ahead_gain: That of the acceleration that the car ahead reports.
        lead_gain: That of the acceleration that the lead reports.
        lead_speed_gain: That of the speed that the lead reports less its own.
        memory: That of its own acceleration in the last time step.
        plant: The cars that it drives.

    Example:
        >>> report = cra_gym.evaluate(LinearCACC(time_gap=0.9, ahead_gain=0.5), "CRA/PlatoonACC-v1")
    """

    time_gap: float = 0.8
    standstill: float = 2.0
    gap_gain: float = 0.2
    speed_gain: float = 0.7
    ahead_gain: float = 0.0
    lead_gain: float = 0.0
    lead_speed_gain: float = 0.0
    memory: float = 0.0
    plant: Highway = field(default_factory=CARS["platoon"])
    batched, control = True, "input"

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        (ahead_speed, speed, gap), (applied, ahead, lead, lead_speed) = (
            speeds_and_gap(observation),
            _heard(observation),
        )
        resistance = drag(self.plant, speed)
        wanted = self.gap_gain * (gap - self.standstill - self.time_gap * speed) + self.speed_gain * (
            ahead_speed - speed
        )
        wanted += (
            self.ahead_gain * ahead + self.lead_gain * lead + self.lead_speed_gain * (lead_speed - speed)
        )
        return action_for_input(self.plant, wanted + self.memory * (applied - resistance) + resistance)


@dataclass(frozen=True)
class CooperativeIDM(IDM):
    """The intelligent driver model, which also adds shares of what the lead reports."""

    lead_gain: float = 0.0
    lead_speed_gain: float = 0.0

    def command(self, observation: np.ndarray) -> np.ndarray:
        *_, lead, lead_speed = _heard(observation)
        told = self.lead_gain * lead + self.lead_speed_gain * (lead_speed - speeds_and_gap(observation)[1])
        return super().command(observation) + told


# The first four are as the example of Plexe (Segata et al., 2014) sets them. Where it keeps 2 m at rest, these keep
# that much beyond the least gap, since they would otherwise aim at the safety limit itself.
def plexe_acc(plant: Highway, time_gap: float = 1.2) -> LinearCACC:
    return LinearCACC(time_gap, plant.least_gap + 2, 0.1 / time_gap, 1 / time_gap, plant=plant)


def ploeg(plant: Highway) -> LinearCACC:
    """h u' = -u + 0.2 e + 0.7 (dv - h a) + u_ahead with h = 0.5 s, by Euler's method from the last applied input."""
    share = float(plant.system.epoch) / 0.5
    return LinearCACC(
        0.5,
        plant.least_gap + 2,
        0.2 * share,
        0.7 * share,
        share,
        memory=1 - share * (1 + 0.7 * 0.5),
        plant=plant,
    )


def path(plant: Highway) -> LinearCACC:
    return LinearCACC(0, plant.least_gap + 3, 0.04, 0.3, 0.5, 0.5, 0.1, plant=plant)


# benchmarks/platoon_search.py found these behind the default shield, under `random` and with true messages.
def tuned_cacc(plant: Highway) -> LinearCACC:
    return LinearCACC(0.754, plant.least_gap + 1.07, 0.0918, 0.472, 0.349, 0.139, 0.0276, 0.137, plant)


def tuned_cooperative_idm(plant: Highway) -> CooperativeIDM:
    return CooperativeIDM(0.715, 0.372, 1.74, 3.74, 2.11, 52.4, plant, 0.374, 0.119, 0.0419)


COOPERATIVE: dict[str, Callable[..., Controller]] = {
    "plexe_acc": plexe_acc,
    "plexe_acc_close": partial(plexe_acc, time_gap=0.3),
    "ploeg": ploeg,
    "path": path,
    "tuned_cacc": tuned_cacc,
    "tuned_cooperative_idm": tuned_cooperative_idm,
}
