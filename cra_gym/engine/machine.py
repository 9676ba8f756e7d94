"""The status machine: who holds the actuator in each epoch."""

import numpy as np

from cra_gym.architectures import Status
from cra_gym.engine import attack
from cra_gym.engine.records import UNLIMITED, EpisodeState, Machine, Model, Source, separate
from shields.exact.cycle import INTRUDED, UP
from shields.runtime.compiling import compiled, inlined
from shields.runtime.filtering import Mode, clip, filter_command, intervened, satisfies
from shields.runtime.margins import find_half_spaces, margin, moment_of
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
def _healthy_moment(model: Model, tables: np.ndarray, episode: EpisodeState, ahead: int, left: int) -> int:
    """The moment after `ahead` more healthy epochs, with so many intrusions left."""
    if model.machine.supervised or not model.shield.proved:
        return 0
    stage, elapsed = (0, episode.uptime) if episode.stage < 0 else (episode.stage + 1, episode.elapsed)
    return moment_of(model.shield, tables, stage, elapsed + ahead, left)


@separate
def _watch_rounding(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """Only an admission renews the shield's buffer. After a long time without one, see that enough is left."""
    episode.unadmitted = 0
    if episode.certified and episode.left >= 0 and not model.shield.polytopes:  # whose proof allows for it
        moment = _healthy_moment(model, tables, episode, 0, episode.left)
        episode.assumptions_held &= margin(model.judge, tables, episode.state, moment, False) >= 0


@inlined
def _let_attacker_move(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    machine = model.machine
    if may_intrude(machine, episode):
        if attack.intrudes(model, tables, episode):
            _enter(machine, episode, INTRUDED, False)
            episode.intrusions += 1
            if machine.budgeted:
                episode.left -= 1
                episode.assumptions_held &= episode.left >= 0
    elif episode.stage == INTRUDED and machine.can_crash and attack.lets_go(episode):
        _enter(machine, episode, 0, False)
        take_forced_transitions(machine, episode)


@separate
def _supervise(model: Model, tables: np.ndarray, episode: EpisodeState, command: np.ndarray) -> None:
    """Simplex's decision module. An unsafe command counts as a corrupted main controller, whoever gave it."""
    if find_half_spaces(model.shield, tables, episode.reading, np.int64(0)) and satisfies(
        model.shield, command
    ):
        episode.unadmitted = 0
    else:
        if episode.stage == UP:
            _enter(model.machine, episode, INTRUDED, False)
        _enter(model.machine, episode, 0, False)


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
        mode = Mode.PROJECT.value if source == Source.SAFETY_CONTROLLER else Mode.OFF.value
        for i in range(shield.inputs):
            if source == Source.SAFETY_CONTROLLER:
                command[i] = clip(0.0, shield.input_low[i], shield.input_high[i])
            elif source == Source.HISTORY:
                delayed = (episode.epoch - machine.epochs[stage]) % machine.history
                command[i] = tables[history + delayed * shield.inputs + i]
            else:
                command[i] = machine.offline[i] if source == Source.OFFLINE else episode.input[i]
    if mode != Mode.OFF:
        moment = _healthy_moment(model, tables, episode, 1, attack.guarded_against(machine, episode))
        if filter_command(shield, tables, episode.reading, moment, mode, command):
            episode.unadmitted = 0
        elif episode.unadmitted >= PATIENCE:
            _watch_rounding(model, tables, episode)
        episode.intervened = stage == UP and intervened(shield, command)
    for i in range(shield.inputs):
        episode.input[np.uint64(i)] = command[np.uint64(i)]
        if machine.history:
            tables[history + episode.epoch % machine.history * shield.inputs + i] = command[i]


@separate
def _outside_certified_set(model: Model, tables: np.ndarray, episode: EpisodeState) -> bool:
    """For the moment at which the last epoch has ended, in whatever status it ran."""
    machine, shield = model.machine, model.judge
    if episode.left < 0:
        return True
    # The shield may reckon with more intrusions than are left, and their polytopes need not lie within these.
    for left in range(episode.left, 1 + (machine.budget if shield.polytopes else episode.left)):
        if episode.stage == INTRUDED and not machine.supervised:
            elapsed = episode.uptime - machine.normal if machine.period < UNLIMITED else episode.elapsed
            moment = moment_of(shield, tables, machine.phases + 1, elapsed, left)
        else:
            moment = _healthy_moment(model, tables, episode, 0, left)
        # No attack is under way with the whole budget left, so that has no moment.
        if moment >= 0 and margin(shield, tables, episode.state, moment, False) >= 0:
            return False
    return True


@separate
def refill(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """In a state that is certified for the whole budget, the guarantee begins anew. A reading shows that later."""
    machine, in_phase = model.machine, episode.stage >= 0
    if episode.terminated or (in_phase and machine.source[episode.stage] != Source.SAFETY_CONTROLLER):
        return
    moment = _healthy_moment(model, tables, episode, 0, machine.budget)
    spent = episode.left < machine.budget and episode.stage != INTRUDED
    if spent and margin(model.judge, tables, episode.state, moment, False) >= 0:
        episode.left, episode.unadmitted = machine.budget, 0
    # In an intrusion too, or the count would announce it.
    if (
        episode.known_left < machine.budget
        and margin(model.shield, tables, episode.reading, moment, False) >= 0
    ):
        episode.known_left = machine.budget


@inlined
def tick(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    episode.epoch += 1
    episode.elapsed += 1
    episode.unadmitted += 1
    episode.uptime += episode.stage < 0  # it runs on through an intrusion, which the controller cannot see
    episode.costly = model.rules.dense_cost and _outside_certified_set(model, tables, episode)
    if model.rules.watches_sets and model.shield.polytopes and episode.certified:
        episode.certified = not _outside_certified_set(model, tables, episode)
    take_forced_transitions(model.machine, episode)
