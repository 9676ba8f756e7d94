"""What drives the disturbance: a named lead, a replayed trace, or a Python callable."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cra_gym.attackers import View
from cra_gym.plants import Highway
from cra_gym.traces import Trace, load_trace
from cra_gym.traces.bounds import LeadBounds, limited, windows
from shields.exact.fields import choice

DISTURBANCES = (None, "random", "worst_case")
LEADS = ("traffic", "brake", "constant", "random", "worst_case")
REPLAYS = ("windows", "limit", "as_is")

USEFUL_WINDOW = 5.0  # s; shorter windows are used only if there is no other
MAX_REPLAY_EPOCHS = 20_000_000


@dataclass(frozen=True, eq=False)
class Replay:
    """The lead's speed at each epoch's boundary, for each stretch of a trace that an episode may use."""

    stretches: tuple[np.ndarray, ...]
    as_is: bool
    whole: bool  # an episode runs a stretch from its beginning, not from a random point


def lead_bounds(plant: Highway) -> LeadBounds:
    speed, acceleration = (plant.settings[key] for key in ("lead_speed", "lead_acceleration"))
    return LeadBounds((float(speed[0]), float(speed[1])), (float(acceleration[0]), float(acceleration[1])))


def read_lead(lead: Any) -> str | Trace | Callable[[View], Any]:
    if isinstance(lead, Trace) or callable(lead) or (isinstance(lead, str) and lead in LEADS):
        return lead
    if isinstance(lead, str | os.PathLike) and os.path.exists(lead):
        return load_trace(lead)
    raise ValueError(
        f"lead: {lead!r} is no trace, no file, no callable and no known name; valid: {', '.join(LEADS)}"
    )


def prepare_replay(trace: Trace, plant: Highway, replay: str, whole: bool) -> Replay:
    bounds, epoch = lead_bounds(plant), float(plant.system.epoch)
    choice(replay, "replay", REPLAYS)
    parts = (
        trace.segments if replay == "as_is" else (limited if replay == "limit" else windows)(trace, bounds)
    )
    counts = [int(part.duration / epoch + 1e-4) for part in parts]
    if sum(counts) > MAX_REPLAY_EPOCHS:
        raise ValueError(f"lead: the trace passes the limit of {MAX_REPLAY_EPOCHS:,} epochs")
    if not any(counts):
        raise ValueError(
            f"lead: no epoch of the trace keeps to speeds of {bounds.speed} m/s and accelerations of "
            f"{bounds.acceleration} m/s^2; pass replay='limit', replay='as_is' or widen_bounds=True"
        )
    least = USEFUL_WINDOW / epoch if max(counts) >= USEFUL_WINDOW / epoch else 1
    stretches = tuple(
        np.interp(np.arange(count + 1) * epoch, part.time - part.time[0], part.speed)
        for part, count in zip(parts, counts, strict=True)
        if count >= least
    )
    return Replay(stretches, replay == "as_is", whole)
