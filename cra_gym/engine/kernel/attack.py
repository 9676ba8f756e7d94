"""The built-in attackers."""

import numpy as np

from cra_gym.attackers import Inject, When
from cra_gym.engine.kernel.draws import Purpose, uniform
from cra_gym.engine.kernel.hooks import reckoned
from cra_gym.engine.kernel.records import UNLIMITED, EpisodeState, Machine, Model, separate
from shields.jit.compiling import compiled, inlined
from shields.runtime.filtering import clip
from shields.runtime.layout import Filter
from shields.runtime.margins import margin, moment_of
from shields.runtime.polynomials import evaluate, set_variables, value

LONGEST_RANDOM_FAULT = 20  # epochs, where the architecture sets no bound


@inlined
def guarded_against(machine: Machine, episode: EpisodeState) -> int:
    """The intrusions that the shield keeps room for."""
    return machine.budget if machine.refills else episode.known_left


@compiled
def weakest_target(model: Model, state: np.ndarray) -> int:
    """The first output of the target with the least room. Its gains follow it in the table."""
    table, stride = model.targets.polynomials, model.targets.stride
    set_variables(table, 0, state, model.motion.states)
    evaluate(table)
    weakest = 0
    for first in range(stride, model.targets.count * stride, stride):
        if value(table, first) < value(table, weakest):
            weakest = first
    return weakest


@separate
def _ambush(model: Model, tables: np.ndarray, episode: EpisodeState) -> bool:
    shield = model.judge
    if shield.proved:
        moment = moment_of(shield, tables, 0, episode.uptime, guarded_against(model.machine, episode))
        now = margin(shield, tables, reckoned(model, tables, episode.state), moment, True)
    else:
        now = value(model.targets.polynomials, weakest_target(model, episode.state))
    overdue = episode.chances - episode.tactics.patience
    # The bar rises by 1% for each chance past its patience, so that an ambush always comes.
    low_enough = now <= episode.lowest_margin + 0.01 * overdue * abs(episode.lowest_margin)
    strike = now < 0 or (overdue >= 0 and low_enough and now >= episode.last_margin)
    episode.chances = 0 if strike else episode.chances + 1
    episode.lowest_margin = np.inf if strike else min(episode.lowest_margin, now)
    episode.last_margin = now
    return strike


@compiled
def _begin(model: Model, episode: EpisodeState) -> None:
    tactics, shield = episode.tactics, model.shield
    episode.length = tactics.length
    if tactics.random_length:
        most = model.machine.corrupted if model.machine.corrupted < UNLIMITED else LONGEST_RANDOM_FAULT
        episode.length = 1 + int(uniform(episode.key, Purpose.LENGTH, episode.epoch, 0, most))
    for i in range(shield.inputs):
        if tactics.inject == Inject.CONSTANT:
            episode.injected[i] = _random_input(shield, episode, i)
        elif tactics.inject == Inject.FREEZE:
            episode.injected[i] = episode.command[i]


@inlined
def _random_input(shield: Filter, episode: EpisodeState, i: int) -> float:
    counter = episode.epoch * shield.inputs + i
    return uniform(episode.key, Purpose.INJECTION, counter, shield.input_low[i], shield.input_high[i])


@inlined
def intrudes(model: Model, tables: np.ndarray, episode: EpisodeState) -> bool:
    """Whether the attacker takes this chance."""
    tactics, machine = episode.tactics, model.machine
    only_timed = machine.timed and not machine.can_crash
    if episode.holds_back:
        return False
    if only_timed and machine.period - episode.uptime > tactics.length:
        return False  # only the timer can end it, so a short intrusion is a late one
    begins = tactics.when == When.ALWAYS or (tactics.when == When.TOLD and episode.told_to_intrude)
    if tactics.when == When.RANDOM:
        begins = uniform(episode.key, Purpose.INTRUSION, episode.epoch, 0, 1) < tactics.rate
    elif tactics.when == When.AMBUSH:
        begins = _ambush(model, tables, episode)
    elif tactics.when == When.SCHEDULE and episode.chances < tactics.schedule_count:
        begins = tables[tactics.schedule_at + episode.chances] <= episode.epoch
        episode.chances += begins
    if begins:
        _begin(model, episode)
    return begins


@inlined
def lets_go(episode: EpisodeState) -> bool:
    tactics = episode.tactics
    return not episode.told_to_intrude if tactics.when == When.TOLD else episode.elapsed >= episode.length


@compiled
def inject(model: Model, episode: EpisodeState, command: np.ndarray) -> None:
    """Overwrite the agent's command. Nothing filters the result; it only stays inside the input box."""
    tactics, shield = episode.tactics, model.shield
    gains = weakest_target(model, episode.state) + 1 if tactics.inject == Inject.WORST else 0
    for i in range(shield.inputs):
        low, high = shield.input_low[i], shield.input_high[i]
        if tactics.inject == Inject.WORST:
            command[i] = (
                low if (value(model.targets.polynomials, gains + i) > 0) != episode.contrary else high
            )
        elif tactics.inject == Inject.NOISE:
            command[i] = _random_input(shield, episode, i)
        elif tactics.inject == Inject.BIAS:
            command[i] = clip(command[i] + tactics.bias * (high - low), low, high)
        elif tactics.inject != Inject.TOLD or episode.told_to_intrude:
            command[i] = clip(episode.injected[i], low, high)
