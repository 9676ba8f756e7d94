"""The built-in leads and disturbances. The lead's speed is state 0, and its acceleration disturbance 0."""

from typing import Any

import numpy as np

from cra_gym.engine import draws
from cra_gym.engine.attack import weakest_target
from cra_gym.engine.layout import BRAKE, CALM, HARMFUL, RANDOM, TRACE, TRAFFIC
from shields.runtime.compiling import compiled, inlined
from shields.runtime.filtering import clip
from shields.runtime.polynomials import value

CRUISING, WAVING, BRAKING = range(3)
RANDOM_HOLD = 10  # epochs for which a random disturbance keeps its value
ROUNDING = 1e-9  # of its range: a disturbance no further outside than this is taken as on the limit


@compiled
def _next_manoeuvre(drive: Any, episode: Any, epoch: float) -> None:
    """Cruise to a new speed (50%), ride waves (30%), or brake fully (20%)."""
    key, counter = episode.key, 4 * episode.epoch
    kind = draws.uniform(key, draws.MANOEUVRE, counter, 0, 1)
    episode.manoeuvre = CRUISING if kind < 0.5 else WAVING if kind < 0.8 else BRAKING
    shortest, longest = (1.0, 6.0) if episode.manoeuvre == BRAKING else (5.0, 20.0)
    episode.manoeuvre_ends = (
        episode.epoch + 1 + int(draws.uniform(key, draws.MANOEUVRE, counter + 1, shortest, longest) / epoch)
    )
    episode.target_speed = draws.uniform(
        key, draws.MANOEUVRE, counter + 2, drive.cruise_low, drive.cruise_high
    )
    episode.frequency = epoch / draws.uniform(key, draws.MANOEUVRE, counter + 3, 6.0, 16.0)
    episode.swing = 0.5 + 5 * (kind - 0.5)


@inlined
def _traffic(model: Any, episode: Any) -> float:
    if episode.epoch >= episode.manoeuvre_ends:
        _next_manoeuvre(model.drive, episode, model.shield.epoch)
    if episode.manoeuvre == BRAKING:
        return model.shield.disturbance_low[0]
    error = episode.target_speed - episode.state[0]
    if episode.manoeuvre == CRUISING:
        return clip(0.5 * error, -1.5, 1.5)
    turns = episode.frequency * (episode.manoeuvre_ends - episode.epoch)
    phase = 2 * (turns - np.floor(turns)) - 1
    return clip(0.1 * error, -1.0, 1.0) + episode.swing * 4 * phase * (1 - abs(phase))  # arcs of parabolas


@compiled
def choose_stretch(drive: Any, tables: np.ndarray, episode: Any) -> float:
    """Pick a stretch of the trace, by its length, and a start in it. Gives the lead's speed there."""
    low, high = 0, drive.stretches - 1
    point = draws.uniform(episode.key, draws.STRETCH, 0, 0, tables[drive.stretches_at + 4 * high + 3])
    while low < high:
        middle = (low + high) // 2
        low, high = (
            (low, middle) if point < tables[drive.stretches_at + 4 * middle + 3] else (middle + 1, high)
        )
    row = drive.stretches_at + 4 * low
    episode.sample = int(tables[row]) + int(draws.uniform(episode.key, draws.STRETCH, 1, 0, tables[row + 2]))
    episode.last_sample = int(tables[row + 1])
    return tables[episode.sample]


@inlined
def choose_disturbance(model: Any, tables: np.ndarray, episode: Any) -> None:
    drive, shield = model.drive, model.shield
    gains = weakest_target(model, episode.state) + 1 + shield.inputs if drive.kind == HARMFUL else 0
    for i in range(shield.disturbances):
        low, high, level = shield.disturbance_low[i], shield.disturbance_high[i], episode.disturbance[i]
        if drive.kind == TRAFFIC:
            level = _traffic(model, episode)
        elif drive.kind == TRACE:
            following = min(episode.sample + 1, episode.last_sample)
            level, episode.sample = (tables[following] - tables[episode.sample]) / shield.epoch, following
        elif drive.kind == RANDOM:
            counter = episode.epoch // RANDOM_HOLD * shield.disturbances + i
            level = draws.uniform(episode.key, draws.DISTURBANCE, counter, low, high)
        elif drive.kind == HARMFUL:
            level = low if value(model.attack.polynomials, gains + i) > 0 else high
        elif drive.kind == BRAKE:
            level = low
        elif drive.kind == CALM:
            level = 0.0 if low <= 0 <= high else (low + high) / 2
        inside = clip(level, low, high)
        if drive.clipped or abs(level - inside) <= ROUNDING * (high - low):
            level = inside
        else:
            episode.assumptions_held = False
        episode.disturbance[i] = level
