"""A line of cars, compiled: what passes between its rows, and what each car observes of that.

Each row integrates its own copy of the car ahead, under that car's applied input and drag.
"""

from enum import IntEnum
from typing import Annotated

import numpy as np

from cra_gym.architectures import Status
from cra_gym.attackers import Inject, When
from cra_gym.engine.kernel.agent import OBSERVATION_LIMIT
from cra_gym.engine.kernel.disturbance import ROUNDING
from cra_gym.engine.kernel.draws import Purpose, mix, uniform
from cra_gym.engine.kernel.guarantee import assume
from cra_gym.engine.kernel.machine import may_intrude
from cra_gym.engine.kernel.records import (
    EpisodeState,
    EpisodeStates,
    Model,
    Models,
    Records,
    constants_reader,
    entry_point,
    memory_reader,
    models_in,
    opened,
)
from cra_gym.engine.kernel.start import room
from cra_gym.tasks.cars.driving import ACTION, Before, describe_driving
from cra_gym.tasks.cars.penalties import PLATOON_SPACING
from shields.exact.cycle import INTRUDED
from shields.jit.compiling import compiled, inlined
from shields.jit.records import part
from shields.runtime.filtering import clip

MESSAGE_DELAY, LOSS = 5, 0.5  # under "delay", in epochs; and the share that is lost under "drop"
SPELL, LYING = 50, 0.2  # under "sometimes": the epochs of a spell, and the share of spells with lies
ROLE_EPOCHS = 100  # after which intruders in concert swap their roles
COVERED, MESSAGES = ACTION + 1, ACTION + 2  # among the details
CORRUPTED, RESTORATION = int(Status.CORRUPTED), int(Status.RESTORATION)


class Messages(IntEnum):
    TRUE = 0
    DELAY = 1
    DROP = 2
    FALSIFY = 3
    SOMETIMES = 4
    INTRUDER = 5


class Line:
    messages: Messages
    drag: Annotated[np.ndarray, float, 3]  # its coefficients, as an acceleration


class Car(Before):
    """Also the speed of the car ahead, and the messages: that car's acceleration, and the lead's with its speed."""

    ahead_speed: float
    received: Annotated[np.ndarray, float, 3]
    sent: Annotated[np.ndarray, float, MESSAGE_DELAY, 3]


line_of, car_of = constants_reader(Line), memory_reader(Car)


@inlined
def capped_lead(model: Model, tables: np.ndarray, state: np.ndarray) -> None:
    """Drag brakes a faster car harder than the certificate allows for, but it stays ahead of one at the top speed."""
    virtual = model.reckoned
    virtual[0], virtual[1], virtual[2] = min(state[0], model.judge.state_high[0]), state[1], state[2]


@inlined
def _watch_car_ahead(model: Model, tables: np.ndarray, episode: EpisodeState, speed: float) -> None:
    """From this speed, its input and its drag must have braked no harder than the certificate allows for."""
    drag, speed = line_of(model, tables).drag, min(speed, model.judge.state_high[0])
    slowing = episode.disturbance[0] - (drag[0] + speed * (drag[1] + speed * drag[2]))
    assume(model, episode, slowing >= model.shield.disturbance_low[0] * (1 + ROUNDING) or speed == 0)


@compiled
def _garble(model: Model, tables: np.ndarray, episodes: EpisodeStates, first: int, row: int) -> None:
    """Turn the true messages, which the car holds as received, into those that do arrive."""
    episode, kind = episodes[row], line_of(model, tables).messages
    car, key, throttle = (
        car_of(model, tables, episode),
        mix(np.uint64(episode.key)),
        model.shield.input_high[0],
    )
    lost = kind == Messages.DROP and uniform(key, Purpose.SENSOR, episode.epoch, 0, 1) < LOSS
    for i in range(3 if kind <= Messages.DROP else 0):
        true, slot = car.received[i], episode.epoch % MESSAGE_DELAY if kind == Messages.DELAY else 0
        for past in range(0 if episode.epoch else MESSAGE_DELAY):
            car.sent[past, i] = true
        car.received[i] = car.sent[slot, i] if lost or kind == Messages.DELAY else true
        car.sent[slot, i] = true if kind == Messages.DELAY else car.received[i]
    spell = uniform(mix(np.uint64(episodes[first].key)), Purpose.SENSOR, episode.epoch // SPELL, 0, 1)
    if kind == Messages.FALSIFY or (kind == Messages.SOMETIMES and spell < LYING):
        car.received[0] = car.received[1] = throttle
    elif kind == Messages.INTRUDER and row > first:
        status = episodes[row - 1].status
        car.received[0] = throttle if status == CORRUPTED or status == RESTORATION else car.received[0]  # noqa: SIM109


@compiled
def _conspire(models: Models, episodes: EpisodeStates, row: int, place: int, cars: int) -> None:
    """Every other intruder brakes its car, and waits for that until the next one can drive its own into it."""
    episode = episodes[row]
    episode.contrary = place < cars - 1 and (place + episode.epoch // ROLE_EPOCHS) % 2 == 0
    episode.holds_back = False
    if episode.contrary:
        behind = episodes[row + 1]
        episode.holds_back = not (
            behind.stage == INTRUDED or may_intrude(models[behind.model].machine, behind)
        )


@inlined
def join_cars(models: Models, tables: np.ndarray, episodes: EpisodeStates) -> None:
    model = models[0]
    cars, rate, garbled = (
        model.rules.line_length,
        1 / model.shield.epoch,
        line_of(model, tables).messages != Messages.TRUE,
    )
    for first in range(0, len(episodes), cars):
        head, over, ending, lead = episodes[np.uint64(first)], False, 0, 0.0
        if head.epoch and not head.moved:
            continue
        for row in range(first, first + cars):
            episode = episodes[np.uint64(row)]
            car, over, ending = (
                car_of(model, tables, episode),
                over | episode.terminated,
                max(ending, episode.ending),
            )
            ahead = (episode.state[0] - car.ahead_speed) * rate if episode.epoch else 0.0
            if episode.reads and episode.epoch:
                _watch_car_ahead(model, tables, episode, car.ahead_speed)
            lead, car.ahead_speed = ahead if row == first else lead, episode.state[0]
            car.received[0], car.received[1], car.received[2] = ahead, lead, head.state[0]
            episode.disturbance[1] = episode.reads > 0  # the drag on the car ahead counts
            if garbled:
                _garble(model, tables, episodes, first, row)
            if episode.tactics.when == When.ALWAYS and episode.tactics.inject == Inject.WORST:
                _conspire(models, episodes, row, row - first, cars)
        for row in range(first, first + cars if over or ending else first):
            episodes[row].terminated, episodes[row].ending = over, ending


@inlined
def describe_car(
    model: Model, tables: np.ndarray, episode: EpisodeState, observation: np.ndarray, details: np.ndarray
) -> None:
    describe_driving(
        model, tables, episode, part(observation, 0, len(observation) - 3), details, PLATOON_SPACING
    )
    received, cars = car_of(model, tables, episode).received, model.rules.line_length
    observation[-5] = clip(received[0] / 2, -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
    observation[-3] = np.uint32(episode.index) % np.uint32(cars) / max(cars - 1, 1)
    observation[-2] = clip(received[1] / 2, -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
    observation[-1] = clip((received[2] - 20) * (1 / 10), -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
    details[COVERED] = episode.covered
    details[MESSAGES], details[MESSAGES + 1], details[MESSAGES + 2] = received[0], received[1], received[2]


@entry_point
def draw_line(records: Records, chosen: np.ndarray, slowest: float, fastest: float, least_gap: float) -> None:
    """Each car is within 1 m/s of the lead, and 2 to 10 m behind the least certified gap."""
    _, tables, episodes = opened(records)
    lead_speed, ahead_speed = 0.0, 0.0
    for i in chosen:
        episode, model = episodes[i], models_in(records)[episodes[i].model]
        state, key = episode.state, episode.key
        if not episode.reads:
            lead_speed = ahead_speed = (
                state[0] if episode.trace_epochs else uniform(key, Purpose.START, 0, slowest, fastest)
            )
        state[0], state[1], state[2] = (
            ahead_speed,
            max(lead_speed + uniform(key, Purpose.START, 1, -1, 1), 0.0),
            least_gap,
        )
        needed = -room(model, tables, state) if model.shield.proved else np.inf
        state[2] += (needed if needed < np.inf else 1.2 * state[1]) + uniform(key, Purpose.START, 2, 2, 10)
        ahead_speed = state[1]
