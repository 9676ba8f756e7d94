"""The status machine: who holds the actuator in each epoch."""

import numpy as np

from cra_gym.architectures import Status
from cra_gym.engine.kernel import attack
from cra_gym.engine.kernel.guarantee import (
    assume,
    healthy_moment,
    healthy_place,
    note_place,
    outside_certified_set,
)
from cra_gym.engine.kernel.hooks import reckoned
from cra_gym.engine.kernel.records import EpisodeState, Machine, Model, Source, separate
from shields.exact.cycle import INTRUDED, UP
from shields.jit.compiling import compiled, inlined
from shields.runtime.filtering import Mode, clip, ease, filter_command, intervened, satisfies
from shields.runtime.margins import find_half_spaces, moment_of
from shields.runtime.rounding import PATIENCE

NORMAL, CORRUPTED = int(Status.NORMAL), int(Status.CORRUPTED)


@compiled
def _enter(machine: Machine, episode: EpisodeState, stage: int, by_timer: bool) -> None:
    if episode.stage == INTRUDED and not by_timer:
        episode.unseen = 1  # a timer's restart tells nothing, but a crash shows that an intrusion is spent
    if stage == machine.phases:
        stage, episode.uptime = UP, 0
    if stage == UP or (stage >= 0 and machine.source[stage] == Source.SAFETY_CONTROLLER):
        episode.known_left, episode.unseen = max(0, episode.known_left - episode.unseen), 0
    episode.stage, episode.elapsed = stage, 0
    episode.trail[episode.trail_length] = 2 * stage + by_timer
    episode.trail_length += 1


@inlined
def take_forced_transitions(machine: Machine, episode: EpisodeState) -> None:
    while True:
        by_timer = episode.stage < 0 and episode.uptime >= machine.period
        limit = machine.corrupted if episode.stage < 0 else machine.epochs[np.uint64(episode.stage)]
        if not by_timer and (episode.stage == UP or episode.elapsed < limit):
            return
        _enter(machine, episode, max(0, episode.stage + 1), by_timer)


@inlined
def may_intrude(machine: Machine, episode: EpisodeState) -> bool:
    allowed = episode.left > 0 or not (machine.budgeted and machine.enforce_budget)
    return episode.stage == UP and episode.uptime >= machine.normal and allowed


@inlined
def _let_attacker_move(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    machine = model.machine
    if may_intrude(machine, episode):
        if attack.intrudes(model, tables, episode):
            _enter(machine, episode, INTRUDED, False)
            episode.intrusions += 1
            if machine.budgeted:
                episode.left -= 1
                assume(model, episode, episode.left >= 0)
    elif episode.stage == INTRUDED and machine.can_crash and attack.lets_go(episode):
        _enter(machine, episode, 0, False)
        take_forced_transitions(machine, episode)


@separate
def _supervise(model: Model, tables: np.ndarray, episode: EpisodeState, command: np.ndarray) -> None:
    """Simplex's decision module. An unsafe command counts as a corrupted main controller, whoever gave it."""
    seen = reckoned(model, tables, episode.reading)
    if find_half_spaces(model.shield, tables, seen, np.int64(0)) and satisfies(model.shield, command):
        episode.unadmitted = 0
    else:
        if episode.stage == UP:
            _enter(model.machine, episode, INTRUDED, False)
        _enter(model.machine, episode, 0, False)


@separate
def _win_back(model: Model, tables: np.ndarray, episode: EpisodeState, command: np.ndarray) -> None:
    """Return gently to the certified set, with room for as many intrusions as there has been."""
    stage, elapsed = healthy_place(episode)
    moment = moment_of(model.weaker, tables, stage, elapsed + 1, np.int64(episode.kept))
    ease(
        model.shield, tables, model.weaker, tables, reckoned(model, tables, episode.reading), moment, command
    )


@separate
def choose_input(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """Set the status and the input of this epoch from the agent's command, which is in `model.command`."""
    machine, shield, command = model.machine, model.shield, model.command
    episode.trail_length, episode.stage_before, episode.intervened = 0, episode.stage, False
    _let_attacker_move(model, tables, episode)
    if episode.stage == INTRUDED or (episode.stage >= 0 and machine.source[episode.stage] == Source.ATTACKER):
        attack.inject(model, episode, command)
    if machine.supervised and (
        episode.stage == INTRUDED or (episode.stage == UP and machine.shield_mode == Mode.OFF)
    ):
        _supervise(model, tables, episode, command)

    stage = episode.stage_run = episode.stage
    episode.status = NORMAL if stage == UP else CORRUPTED if stage == INTRUDED else machine.status[stage]
    mode: int = machine.shield_mode if stage == UP else Mode.OFF.value
    history = machine.history_at + episode.index * machine.history * shield.inputs
    if stage >= 0 and machine.source[stage] != Source.ATTACKER:
        source = machine.source[stage]
        nearest = Mode.SMOOTH.value if machine.shield_mode == Mode.SMOOTH else Mode.PROJECT.value
        mode = nearest if source == Source.SAFETY_CONTROLLER else Mode.OFF.value
        for i in range(shield.inputs):
            if source == Source.SAFETY_CONTROLLER:
                command[i] = clip(0.0, shield.input_low[i], shield.input_high[i])
            elif source == Source.HISTORY:
                delayed = (episode.epoch - machine.epochs[stage]) % machine.history
                command[i] = tables[history + delayed * shield.inputs + i]
            else:
                command[i] = machine.offline[i] if source == Source.OFFLINE else episode.command[i]
    if mode != Mode.OFF:
        moment = healthy_moment(model, tables, episode, 1, attack.guarded_against(machine, episode))
        if model.gauge.exits:  # it has the one barrier's
            shield.known_margin = episode.margin
        if model.weaker.proved and machine.guarded and not episode.covered:
            _win_back(model, tables, episode, command)
        elif filter_command(shield, tables, reckoned(model, tables, episode.reading), moment, mode, command):
            episode.unadmitted = 0
        episode.intervened = stage == UP and intervened(shield, command)
    for i in range(shield.inputs):
        episode.input[np.uint64(i)] = episode.command[np.uint64(i)] = command[np.uint64(i)]
        if machine.delay:
            episode.input[i] = tables[
                history + (episode.epoch - machine.delay) % machine.history * shield.inputs + i
            ]
        if machine.history:
            tables[history + episode.epoch % machine.history * shield.inputs + i] = command[i]


@inlined
def tick(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    episode.epoch += 1
    episode.elapsed += 1
    episode.unadmitted += 1
    episode.uptime += episode.stage < 0  # it runs on through an intrusion, which the controller cannot see
    note_place(model, tables, episode)
    episode.costly = model.rules.dense_cost and outside_certified_set(model, tables, episode)
    # Only an admission renews the barriers' buffer, so after a long time without one, see that enough is left.
    # Polytopes are proved for rounding, but somebody else's simulator may leave them.
    if episode.covered and (
        model.rules.watches_sets if model.shield.proved_for_rounding else episode.unadmitted > PATIENCE
    ):
        episode.unadmitted = 0
        assume(model, episode, not outside_certified_set(model, tables, episode))
    take_forced_transitions(model.machine, episode)
