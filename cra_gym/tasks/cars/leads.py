"""The lead car: traffic, full braking, or a replayed trace. Its speed is state 0, and it drives by disturbance 0."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cra_gym.attackers import View
from cra_gym.engine.kernel.draws import Purpose, uniform
from cra_gym.engine.kernel.records import EpisodeState, Model, Records, entry_point, memory_reader, opened
from cra_gym.traces import Trace, load_trace
from shields.jit.compiling import compiled, inlined
from shields.runtime.filtering import clip
from shields.validation import record

LEADS = ("traffic", "brake", "constant", "random", "worst_case")  # the engine has the last three

CRUISING, WAVING = 0.5, 0.3  # shares of the manoeuvres in traffic; the rest are full braking


class Lead:
    """What an episode remembers of its lead."""

    first_sample: int  # of a trace
    kind: float  # the rest are of a manoeuvre in traffic. This is a draw from 0 to 1
    end: int  # an epoch, drawn from the next two
    earliest_end: int
    latest_end: int
    wave_end: int  # where its waves' phase counts from
    speed: float
    frequency: float  # of its waves, in each epoch


_lead = memory_reader(Lead)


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
def choose_stretches(records: Records, chosen: np.ndarray, speeds: np.ndarray, stretches: np.ndarray) -> None:
    """Pick a stretch by its length, and a start in it, and put the lead at its speed there."""
    model, tables, episodes = opened(records)
    for i in chosen:
        episode, low, high = episodes[i], 0, len(stretches) - 1
        point = uniform(episode.key, Purpose.STRETCH, 0, 0, stretches[-1, 3])
        while low < high:  # NumPy's search takes seconds to compile
            middle = (low + high) // 2
            low, high = (middle + 1, high) if stretches[middle, 3] <= point else (low, middle)
        first = stretches[low, 0] + int(uniform(episode.key, Purpose.STRETCH, 1, 0, stretches[low, 2]))
        _lead(model, tables, episode).first_sample = first
        episode.trace_epochs, episode.state[0] = stretches[low, 1] - first, speeds[first]


@compiled
def _next_manoeuvre(lead: Lead, episode: EpisodeState, epoch: float, slowest: float, fastest: float) -> None:
    key, counter = episode.key, 4 * episode.epoch
    lead.kind = uniform(key, Purpose.MANOEUVRE, counter, 0, 1)
    shortest, longest = (5.0, 20.0) if lead.kind < CRUISING + WAVING else (1.0, 6.0)
    duration = uniform(key, Purpose.MANOEUVRE, counter + 1, shortest, longest)
    lead.end = lead.wave_end = episode.epoch + 1 + int(duration / epoch)
    lead.earliest_end = episode.epoch + 1 + int(shortest / epoch)
    lead.latest_end = episode.epoch + 1 + int(longest / epoch)
    lead.speed = uniform(key, Purpose.MANOEUVRE, counter + 2, slowest, fastest)
    lead.frequency = epoch / uniform(key, Purpose.MANOEUVRE, counter + 3, 6.0, 16.0)


@inlined
def lead_acceleration(model: Model, tables: np.ndarray, numbers_at: int, episode: EpisodeState) -> float:
    """The numbers are a trace's speeds; or else the slowest and fastest cruise, whether it brakes for ever, and
    the hardest that it brakes in traffic."""
    epoch, lead = model.shield.epoch, _lead(model, tables, episode)
    if episode.trace_epochs:
        now = numbers_at + lead.first_sample + episode.epoch
        return (tables[now + 1] - tables[now]) / epoch if episode.epoch < episode.trace_epochs else 0.0
    if episode.epoch >= lead.end:
        _next_manoeuvre(lead, episode, epoch, tables[numbers_at], tables[numbers_at + 1])
    if tables[numbers_at + 2]:
        return model.shield.disturbance_low[0]
    if lead.kind >= CRUISING + WAVING:
        return max(model.shield.disturbance_low[0], -tables[numbers_at + 3])
    error = lead.speed - episode.state[0]
    if lead.kind < CRUISING:
        return clip(0.5 * error, -1.5, 1.5)
    turns, swing = lead.frequency * (lead.wave_end - episode.epoch), 0.5 + 5 * (lead.kind - CRUISING)
    phase = 2 * (turns - np.floor(turns)) - 1
    return clip(0.1 * error, -1.0, 1.0) + swing * 4 * phase * (1 - abs(phase))  # arcs of parabolas
