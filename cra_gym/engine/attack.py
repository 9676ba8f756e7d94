"""The built-in attackers."""

import numpy as np

from cra_gym.attackers import Inject, When
from cra_gym.engine.draws import Purpose, uniform
from cra_gym.engine.records import UNLIMITED, Attack, Episode, Model
from shields.runtime.compiling import compiled, inlined
from shields.runtime.filtering import clip
from shields.runtime.layout import Filter
from shields.runtime.margins import margin, moment_of
from shields.runtime.polynomials import evaluate, set_variables, value

LONGEST_RANDOM_FAULT = 20  # epochs, where the architecture sets no bound


@compiled
def weakest_target(model: Model, state: np.ndarray) -> int:
    """The first output of the target with the least room. Its gains follow it in the table."""
    table, stride = model.attack.polynomials, 1 + model.motion.drivers
    set_variables(table, 0, state, model.motion.states)
    evaluate(table)
    weakest = 0
    for first in range(stride, model.attack.targets * stride, stride):
        if value(table, first) < value(table, weakest):
            weakest = first
    return weakest


@compiled
def _ambush(model: Model, tables: np.ndarray, episode: Episode) -> bool:
    shield = model.shield
    if shield.barriers:
        moment = moment_of(shield, tables, 0, episode.uptime, episode.known_left)
        now = margin(shield, tables, episode.state, moment, np.bool_(True))
    else:
        now = value(model.attack.polynomials, weakest_target(model, episode.state))
    overdue = episode.chances - model.attack.patience
    # The bar rises by 1% for each chance past its patience, so that an ambush always comes.
    low_enough = now <= episode.lowest_margin + 0.01 * overdue * abs(episode.lowest_margin)
    strike = now < 0 or (overdue >= 0 and low_enough and now >= episode.last_margin)
    episode.chances = 0 if strike else episode.chances + 1
    episode.lowest_margin = np.inf if strike else min(episode.lowest_margin, now)
    episode.last_margin = now
    return strike


@compiled
def _begin(model: Model, episode: Episode) -> None:
    attack, shield = model.attack, model.shield
    episode.length = attack.length
    if attack.random_length:
        most = model.machine.corrupted if model.machine.corrupted < UNLIMITED else LONGEST_RANDOM_FAULT
        episode.length = 1 + int(uniform(episode.key, Purpose.LENGTH, episode.epoch, 0, most))
    for i in range(shield.inputs):
        if attack.inject == Inject.CONSTANT:
            episode.injected[i] = _random_input(shield, episode, i)
        elif attack.inject == Inject.FREEZE:
            episode.injected[i] = episode.input[i]


@inlined
def _random_input(shield: Filter, episode: Episode, i: int) -> float:
    counter = episode.epoch * shield.inputs + i
    return uniform(episode.key, Purpose.INJECTION, counter, shield.input_low[i], shield.input_high[i])


@inlined
def intrudes(model: Model, tables: np.ndarray, episode: Episode) -> bool:
    """Whether the attacker takes this chance."""
    attack, machine = model.attack, model.machine
    only_timed = not machine.can_crash and machine.period < UNLIMITED
    if only_timed and machine.period - episode.uptime > attack.length:
        return False  # only the timer can end it, so a short intrusion is a late one
    begins = attack.when == When.ALWAYS or (attack.when == When.TOLD and episode.told_to_intrude)
    if attack.when == When.RANDOM:
        begins = uniform(episode.key, Purpose.INTRUSION, episode.epoch, 0, 1) < attack.rate
    elif attack.when == When.AMBUSH:
        begins = _ambush(model, tables, episode)
    elif attack.when == When.SCHEDULE and episode.chances < attack.schedule_count:
        begins = tables[attack.schedule_at + episode.chances] <= episode.epoch
        episode.chances += begins
    if begins:
        _begin(model, episode)
    return begins


@inlined
def lets_go(attack: Attack, episode: Episode) -> bool:
    return not episode.told_to_intrude if attack.when == When.TOLD else episode.elapsed >= episode.length


@compiled
def inject(model: Model, episode: Episode, command: np.ndarray) -> None:
    """Overwrite the agent's command. Nothing filters the result; it only stays inside the input box."""
    attack, shield = model.attack, model.shield
    gains = weakest_target(model, episode.state) + 1 if attack.inject == Inject.WORST else 0
    for i in range(shield.inputs):
        low, high = shield.input_low[i], shield.input_high[i]
        if attack.inject == Inject.WORST:
            command[i] = low if value(attack.polynomials, gains + i) > 0 else high
        elif attack.inject == Inject.NOISE:
            command[i] = _random_input(shield, episode, i)
        elif attack.inject == Inject.BIAS:
            command[i] = clip(command[i] + attack.bias * (high - low), low, high)
        elif attack.inject != Inject.TOLD or episode.told_to_intrude:
            command[i] = clip(episode.injected[i], low, high)
