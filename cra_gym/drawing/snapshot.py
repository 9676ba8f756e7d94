"""What a picture shows of an episode: one moment, or all of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cra_gym.architectures import Status
from cra_gym.engine.kernel import calls
from cra_gym.engine.settings import Settings
from cra_gym.engine.simulation import Simulation
from shields.episode import Episode
from shields.exact.system import System
from shields.numeric import evaluate


class Snapshot(NamedTuple):
    """The state after an epoch, with the status and the input of that epoch."""

    time: float
    state: np.ndarray
    input: np.ndarray
    status: Status
    h: float
    margin: float  # of the reading; NaN while no shield runs
    intervened: bool
    covered: bool
    reading: np.ndarray | None  # None without sensors
    jumped: bool = False  # a part of the state was replaced just now
    scene: Mapping[str, float] = {}  # see `Task.scene`


@dataclass(frozen=True, eq=False)
class Recording:
    """One whole episode, from `record_episode`. An epoch is one time step.

    Args:
        settings: The environment's resolved keywords.
        violated: Whether the episode ended in a violation.
        time: The time at the start and after each epoch.
        states: The state at those times.
        h: The least safety constraint at those times.
        margins: The shield's margin at those times, or NaN while no shield runs.
        inputs: The applied input in each epoch.
        statuses: The `Status` of each epoch. A violating epoch has the status that it ran in.
        intervened: Whether the shield changed the action in each epoch.
        rewards: The reward of each epoch.
        episode: The same episode for `shields.audit`, or None if the state diverged.
        readings: The reading of each of the states, or None without sensors.
        covered: Whether the guarantee held at each of the times, or None without a shield.
        cars: In a platoon, the recording of each car from the front.
        car: In a platoon, the number of this car.
    """

    settings: Settings
    violated: bool
    time: np.ndarray
    states: np.ndarray
    h: np.ndarray
    margins: np.ndarray
    inputs: np.ndarray
    statuses: np.ndarray
    intervened: np.ndarray
    rewards: np.ndarray
    episode: Episode | None = None
    readings: np.ndarray | None = None
    covered: np.ndarray | None = None
    cars: "tuple[Recording, ...]" = ()
    car: int | None = None


def take_snapshot(simulation: Simulation, index: int) -> Snapshot:
    episode, system = simulation.episodes[index], simulation.settings.system
    state, reading = (episode[key][: simulation.states].copy() for key in ("state", "reading"))
    return Snapshot(
        time=float(int(episode["epoch"]) * system.epoch),
        state=state,
        input=episode["input"][: simulation.inputs].copy(),
        status=Status(int(episode["status"])),
        h=float(least_constraint(system, state)),
        margin=margins_of(simulation, index, simulation.episodes[[index]]).item(),
        intervened=bool(episode["intervened"]),
        covered=bool(episode["covered"]),
        reading=reading if simulation.settings.sensed else None,
        jumped=bool(episode["jumped_at"] == episode["epoch"]),
        scene=simulation.task.scene(index),
    )


def least_constraint(system: System, states: np.ndarray) -> np.ndarray:
    return np.min([evaluate(h, system.states, states) for h in system.safe], axis=0)


def margins_of(simulation: Simulation, index: int, moments: np.ndarray) -> np.ndarray:
    """What the shield of one row sees at these copies of its record, and NaN where it does not run."""
    settings, margins = simulation.settings_of(index), np.full(len(moments), np.nan)
    if (shield := settings.shield) is None or not settings.guarded:
        return margins
    states, running = moments["reading"][:, : simulation.states].copy(), moments["status"] != Status.UNSAFE
    if simulation.task.steps.reckon:
        calls.reckon(simulation.records, states)
    if settings.architecture.supervised:
        margins[running] = shield.margins(states[running])
        return margins
    for phase, stage in shield.certificate.cycle.healthy_stages.items():
        now = running & (moments["stage"] == stage)
        left = None if settings.budget is None or settings.refills else moments["known_left"][now]
        margins[now] = shield.margins(
            states[now], moments["elapsed" if phase else "uptime"][now], left, phase
        )
    return margins
