"""What a picture shows of one episode at one moment."""

from typing import NamedTuple

import numpy as np

from cra_gym.architectures import Status
from cra_gym.plants import Highway, PaperPlant, Plant
from cra_gym.settings import Settings
from cra_gym.simulation import Simulation
from shields.exact.cycle import UP
from shields.numeric import evaluate


class Snapshot(NamedTuple):
    """The state after an epoch, with the status and the input of that epoch."""

    time: float
    state: np.ndarray
    input: np.ndarray
    status: Status
    h: float
    margin: float  # NaN while no shield runs
    intervened: bool
    certified: bool


def has_cars(plant: Plant) -> bool:
    """Whether the state begins with v_l, v_f and D, and h is D less a constant."""
    return isinstance(plant, Highway | PaperPlant)


def is_guarded(settings: Settings) -> bool:
    return settings.shield_mode is not None or settings.architecture.supervised


def take_snapshot(simulation: Simulation, index: int) -> Snapshot:
    episode, system = simulation.episodes[index], simulation.settings.system
    state = episode["state"][: simulation.states].copy()
    return Snapshot(
        time=float(int(episode["epoch"]) * system.epoch),
        state=state,
        input=episode["input"][: simulation.inputs].copy(),
        status=Status(int(episode["status"])),
        h=min(float(evaluate(h, system.states, state)) for h in system.safe),
        margin=_margin(simulation, episode, state),
        intervened=bool(episode["intervened"]),
        certified=bool(episode["certified"]),
    )


def _margin(simulation: Simulation, episode: np.void, state: np.ndarray) -> float:
    settings, stage = simulation.settings, int(episode["stage"])
    shield, left = settings.shield, None if settings.budget is None else int(episode["known_left"])
    if shield is None or not is_guarded(settings) or episode["terminated"]:
        return np.nan
    if settings.architecture.supervised:
        return float(shield.margins(state))
    if stage == UP:
        return float(shield.margins(state, int(episode["uptime"]), left))
    if simulation.stage_status(stage) == Status.SC:
        phase = settings.architecture.phases[stage].name
        return float(shield.margins(state, int(episode["elapsed"]), left, phase))
    return np.nan
