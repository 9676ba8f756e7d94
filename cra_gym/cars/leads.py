"""The lead car: traffic, full braking, or a replayed trace. Its speed is state 0, and it drives by disturbance 0."""

import os
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cra_gym.attackers import View
from cra_gym.engine.core import Core
from cra_gym.engine.draws import Purpose, uniform
from cra_gym.engine.records import EPISODE, entry_point
from cra_gym.engine.settings import EPISODE_EPOCHS
from cra_gym.engine.step import moves
from cra_gym.engine.task import Disturber
from cra_gym.traces import LeadBounds, Trace, limited, load_trace, windows
from shields import System
from shields.exact.fields import choice
from shields.numeric import limits
from shields.runtime.filtering import clip

LEADS = ("traffic", "brake", "constant", "random", "worst_case")  # the engine has the last three
REPLAYS = ("windows", "limit", "as_is")

USEFUL_WINDOW = 5.0  # s; shorter windows are used only if there is no other
MAX_REPLAY_EPOCHS = 20_000_000


class Replay(NamedTuple):
    speeds: np.ndarray  # at each epoch's boundary, for one stretch of the trace after another
    stretches: np.ndarray  # [stretch][first sample, last sample, starts to choose from, epochs up to its end]


def read_lead(lead: Any) -> str | Trace | Callable[[View], Any]:
    if isinstance(lead, Trace) or callable(lead) or (isinstance(lead, str) and lead in LEADS):
        return lead
    if isinstance(lead, str | os.PathLike) and os.path.exists(lead):
        return load_trace(lead)
    raise ValueError(
        f"lead: {lead!r} is no trace, no file, no callable and no known name; valid: {', '.join(LEADS)}"
    )


def prepare_replay(trace: Trace, bounds: LeadBounds, epoch: float, replay: str, whole: bool) -> Replay:
    """With `whole`, an episode runs a stretch from its beginning, and not from a random point."""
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
    speeds = [
        np.interp(np.arange(count + 1) * epoch, part.time - part.time[0], part.speed)
        for part, count in zip(parts, counts, strict=True)
        if count >= least
    ]
    epochs = np.array([len(stretch) - 1 for stretch in speeds])
    lasts, starts = np.cumsum(epochs + 1) - 1, (np.maximum(epochs - EPISODE_EPOCHS, 0) + 1) * (not whole)
    return Replay(np.concatenate(speeds), np.column_stack([lasts - epochs, lasts, starts, np.cumsum(epochs)]))


class Replayed(Disturber):
    def __init__(self, core: Core, replay: Replay) -> None:
        self.core, self.replay, self.epoch = core, replay, float(core.settings.system.epoch)
        self.firsts = np.zeros(core.count, np.int64)  # each episode's first sample

    def begin(self, chosen: np.ndarray) -> None:
        _choose_stretches(self.core.episode_bytes, chosen, *self.replay, self.firsts)

    def drive(self) -> None:
        _replay(self.core.episode_bytes, self.replay.speeds, self.firsts, self.epoch)


@entry_point
def _choose_stretches(
    episode_bytes: np.ndarray,
    chosen: np.ndarray,
    speeds: np.ndarray,
    stretches: np.ndarray,
    firsts: np.ndarray,
) -> None:
    """Pick a stretch by its length, and a start in it, and put the lead at its speed there."""
    for i in chosen:
        episode = episode_bytes.view(EPISODE)[i]
        point = uniform(episode.key, Purpose.STRETCH, 0, 0, stretches[-1, 3])
        first, last, starts, _ = stretches[np.searchsorted(stretches[:-1, 3], point, "right")]
        firsts[i] = first + int(uniform(episode.key, Purpose.STRETCH, 1, 0, starts))
        episode.trace_epochs, episode.state[0] = last - firsts[i], speeds[firsts[i]]


@entry_point
def _replay(episode_bytes: np.ndarray, speeds: np.ndarray, firsts: np.ndarray, epoch: float) -> None:
    for i, episode in enumerate(episode_bytes.view(EPISODE)):
        if moves(episode):
            now, running = firsts[i] + episode.epoch, episode.epoch < episode.trace_epochs
            episode.disturbance[0] = (speeds[now + 1] - speeds[now]) / epoch if running else 0.0


class Manoeuvre(IntEnum):
    CRUISING = 0
    WAVING = 1
    BRAKING = 2


def cruising_speeds(system: System) -> list[float]:
    """City speeds, stops among them, if the lead may stop; else a highway's."""
    low, high = (float(ends[0]) for ends in limits(system.states))
    return [-4.0, min(17.0, high)] if low == 0 else np.clip([12.0, 33.0], low, high).tolist()


class Traffic(Disturber):
    """Cruise to a new speed (50%), ride waves (30%), or brake fully (20%); or with `braking`, brake for ever."""

    def __init__(self, core: Core, braking: bool) -> None:
        system, self.core = core.settings.system, core
        self.plans = np.zeros(
            (core.count, 5)
        )  # the manoeuvre, the epoch of its end, its speed, frequency and swing
        self.first_plan = [Manoeuvre.BRAKING, np.inf if braking else 0, 0, 0, 0]
        self.constants = np.array(
            [system.epoch, system.disturbances["w"][0], *cruising_speeds(system)], float
        )

    def begin(self, chosen: np.ndarray) -> None:
        self.plans[chosen] = self.first_plan

    def drive(self) -> None:
        _drive_in_traffic(self.core.episode_bytes, self.plans, self.constants)


@entry_point
def _drive_in_traffic(episode_bytes: np.ndarray, plans: np.ndarray, constants: np.ndarray) -> None:
    epoch, full_braking, slowest, fastest = constants
    for i, episode in enumerate(episode_bytes.view(EPISODE)):
        if not moves(episode):
            continue
        plan, key, counter = plans[i], episode.key, 4 * episode.epoch
        if episode.epoch >= plan[1]:
            kind = uniform(key, Purpose.MANOEUVRE, counter, 0, 1)
            shortest, longest = (5.0, 20.0) if kind < 0.8 else (1.0, 6.0)
            duration = uniform(key, Purpose.MANOEUVRE, counter + 1, shortest, longest)
            plan[0], plan[1] = (kind >= 0.5) + (kind >= 0.8), episode.epoch + 1 + int(duration / epoch)
            plan[2] = uniform(key, Purpose.MANOEUVRE, counter + 2, slowest, fastest)
            plan[3] = epoch / uniform(key, Purpose.MANOEUVRE, counter + 3, 6.0, 16.0)
            plan[4] = 0.5 + 5 * (kind - 0.5)
        manoeuvre, end, speed, frequency, swing = plan
        if manoeuvre == Manoeuvre.BRAKING.value:
            episode.disturbance[0] = full_braking
        elif manoeuvre == Manoeuvre.CRUISING.value:
            episode.disturbance[0] = clip(0.5 * (speed - episode.state[0]), -1.5, 1.5)
        else:
            turns = frequency * (end - episode.epoch)
            phase = 2 * (turns - np.floor(turns)) - 1
            wave = swing * 4 * phase * (1 - abs(phase))  # arcs of parabolas
            episode.disturbance[0] = clip(0.1 * (speed - episode.state[0]), -1.0, 1.0) + wave


def lead_for(core: Core) -> Disturber:
    lead = core.settings.disturbance
    if isinstance(lead, Replay):
        return Replayed(core, lead)
    return Traffic(core, lead == "brake") if lead in ("traffic", "brake") else Disturber()
