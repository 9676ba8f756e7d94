"""The lead car: traffic, full braking, or a replayed trace. Its speed is state 0, and it drives by disturbance 0."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cra_gym.attackers import View
from cra_gym.cars.replay import Replay
from cra_gym.engine.draws import Purpose, uniform
from cra_gym.engine.records import EPISODE, Episode, Model, entry_point
from cra_gym.engine.settings import Settings
from cra_gym.traces import Trace, load_trace
from shields import System
from shields.exact.fields import record
from shields.numeric import limits
from shields.runtime.compiling import compiled, inlined
from shields.runtime.filtering import clip

LEADS = ("traffic", "brake", "constant", "random", "worst_case")  # the engine has the last three

CRUISING, WAVING = 0.5, 0.3  # shares of the manoeuvres in traffic; the rest are full braking


def read_lead(lead: object) -> str | Trace | Callable[[View], Any]:
    if isinstance(lead, Trace) or callable(lead) or (isinstance(lead, str) and lead in LEADS):
        return lead
    if isinstance(lead, Mapping):
        return Trace(**record(lead, "lead", ("time", "speed"), ("unit", "max_gap", "breaks")))
    if isinstance(lead, str | os.PathLike) and os.path.exists(lead):
        try:
            return load_trace(lead)
        except ValueError as error:
            hint = "\nThose arguments go to cra_gym.load_trace, whose result can be the lead." * (
                "pass " in str(error)
            )
            raise ValueError(f"{error}{hint}") from None
    raise ValueError(
        f"lead: {lead!r} is no trace, no file, no callable and no known name; valid: {', '.join(LEADS)}"
    )


@entry_point
def choose_stretches(
    episode_bytes: np.ndarray, chosen: np.ndarray, speeds: np.ndarray, stretches: np.ndarray
) -> None:
    """Pick a stretch by its length, and a start in it, and put the lead at its speed there."""
    for i in chosen:
        episode = episode_bytes.view(EPISODE)[i]
        point = uniform(episode.key, Purpose.STRETCH, 0, 0, stretches[-1, 3])
        first, last, starts, _ = stretches[np.searchsorted(stretches[:-1, 3], point, "right")]
        first += int(uniform(episode.key, Purpose.STRETCH, 1, 0, starts))
        episode.notes[0], episode.trace_epochs, episode.state[0] = first, last - first, speeds[first]


def cruising_speeds(system: System) -> list[float]:
    """City speeds, stops among them, if the lead may stop; else a highway's."""
    low, high = (float(ends[0]) for ends in limits(system.states))
    return [-4.0, min(17.0, high)] if low == 0 else np.clip([12.0, 33.0], low, high).tolist()


def lead_numbers(settings: Settings) -> np.ndarray:
    """A trace's speeds; or else the slowest and fastest cruise, and whether the lead brakes for ever."""
    lead = settings.disturbance
    return (
        lead.speeds
        if isinstance(lead, Replay)
        else np.array([*cruising_speeds(settings.system), lead == "brake"])
    )


@compiled
def _next_manoeuvre(episode: Episode, epoch: float, slowest: float, fastest: float) -> None:
    """The notes are a draw for its kind, the epoch of its end, its speed and its frequency."""
    notes, key, counter = episode.notes, episode.key, 4 * episode.epoch
    notes[0] = uniform(key, Purpose.MANOEUVRE, counter, 0, 1)
    shortest, longest = (5.0, 20.0) if notes[0] < CRUISING + WAVING else (1.0, 6.0)
    duration = uniform(key, Purpose.MANOEUVRE, counter + 1, shortest, longest)
    notes[1] = episode.epoch + 1 + int(duration / epoch)
    notes[2] = uniform(key, Purpose.MANOEUVRE, counter + 2, slowest, fastest)
    notes[3] = epoch / uniform(key, Purpose.MANOEUVRE, counter + 3, 6.0, 16.0)


@inlined
def lead_acceleration(model: Model, tables: np.ndarray, numbers_at: int, episode: Episode) -> float:
    epoch, notes = model.shield.epoch, episode.notes
    if episode.trace_epochs:
        now = numbers_at + int(notes[0]) + episode.epoch
        return (tables[now + 1] - tables[now]) / epoch if episode.epoch < episode.trace_epochs else 0.0
    if episode.epoch >= notes[1]:
        _next_manoeuvre(episode, epoch, tables[numbers_at], tables[numbers_at + 1])
    if notes[0] >= CRUISING + WAVING or tables[numbers_at + 2]:
        return model.shield.disturbance_low[0]
    error = notes[2] - episode.state[0]
    if notes[0] < CRUISING:
        return clip(0.5 * error, -1.5, 1.5)
    turns, swing = notes[3] * (notes[1] - episode.epoch), 0.5 + 5 * (notes[0] - CRUISING)
    phase = 2 * (turns - np.floor(turns)) - 1
    return clip(0.1 * error, -1.0, 1.0) + swing * 4 * phase * (1 - abs(phase))  # arcs of parabolas
