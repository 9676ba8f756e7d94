"""Whether the guarantee holds: at the start, after it was lost, and anew for the whole budget."""

import numpy as np

from cra_gym.engine.kernel.hooks import reckoned
from cra_gym.engine.kernel.records import EpisodeState, Model, Source, separate
from shields.exact.cycle import INTRUDED, UP
from shields.jit.compiling import inlined
from shields.runtime.margins import margin, moment_of


@inlined
def disrupt(model: Model, episode: EpisodeState) -> None:
    """The state has jumped. The guarantee holds again once a reading of the new one passes."""
    episode.covered, episode.jumped_at, episode.kept = False, episode.epoch, 0
    episode.blind_until = max(episode.blind_until, episode.epoch + model.sensors.delay)


@inlined
def assume(model: Model, episode: EpisodeState, held: bool) -> None:
    """Note whether an assumption of the certificate held in this epoch."""
    if not held:
        if episode.covered:  # or small departures, one after another, would use up the room for attacks
            episode.kept = max(episode.left, 0)
        episode.assumptions_held = episode.certified = episode.covered = False
        episode.blind_until = episode.epoch + model.sensors.delay + 2


@inlined
def healthy_place(episode: EpisodeState) -> tuple[int, int]:
    """As `moment_of` takes it. An intrusion counts as up-time, since the controller cannot see it."""
    return (0, episode.uptime) if episode.stage < 0 else (episode.stage + 1, episode.elapsed)


@inlined
def healthy_moment(model: Model, tables: np.ndarray, episode: EpisodeState, ahead: int, left: int) -> int:
    """The moment after `ahead` more healthy epochs, with so many intrusions left."""
    if model.machine.supervised or not model.shield.proved:
        return 0
    stage, elapsed = healthy_place(episode)
    return moment_of(model.shield, tables, stage, elapsed + ahead, left)


@inlined
def _past_place(model: Model, episode: EpisodeState, age: int) -> int:
    depth = model.machine.delay + 1
    return model.machine.places_at + 3 * (episode.index * depth + max(episode.epoch - age, 0) % depth)


@inlined
def note_place(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """Where in the cycle the last epoch has ended, in whatever status it ran."""
    machine, (stage, elapsed) = model.machine, healthy_place(episode)
    if machine.supervised:
        stage, elapsed = 0, 0
    elif episode.stage == INTRUDED:
        stage, elapsed = (
            machine.phases + 1,
            episode.uptime - machine.normal if machine.timed else episode.elapsed,
        )
    episode.place[0], episode.place[1] = stage, elapsed
    if machine.delay:
        at = _past_place(model, episode, 0)
        tables[at], tables[at + 1], tables[at + 2] = stage, elapsed, episode.left


@separate
def outside_certified_set(model: Model, tables: np.ndarray, episode: EpisodeState) -> bool:
    """Of the true state. Under a delay, the plant is at the moment that the commands were at so much earlier."""
    machine, shield = model.machine, model.judge
    stage, elapsed, fewest = episode.place[0], episode.place[1], episode.left
    if machine.delay:
        at = _past_place(model, episode, machine.delay)
        stage, elapsed, fewest = int(tables[at]), int(tables[at + 1]), int(tables[at + 2])
    state = reckoned(model, tables, episode.state)
    # The shield may reckon with more intrusions than are left, and their sets need not lie within these.
    for left in range(fewest, 1 + (machine.budget if shield.unnested else fewest) if fewest >= 0 else fewest):
        moment = moment_of(shield, tables, stage, elapsed, left)
        # No attack is under way with the whole budget left, so that has no moment.
        if moment >= 0 and margin(shield, tables, state, moment, False) >= 0:
            return False
    return True


@inlined
def passes_anew(
    model: Model, tables: np.ndarray, episode: EpisodeState, moment: int, whole_buffer: bool
) -> bool:
    """Whether the guarantee can begin at the true state. Under a delay, that is only a reading of a later one."""
    state = reckoned(model, tables, episode.state)
    if model.machine.delay:
        return margin(model.shield, tables, state, moment, whole_buffer) >= 0
    return margin(model.judge, tables, state, moment, whole_buffer) >= 0


@separate
def regain(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """See whether the reading passes, and for how many intrusions."""
    machine, shield, most = model.machine, model.shield, -1
    seen, stage, elapsed = reckoned(model, tables, episode.reading), episode.place[0], episode.place[1]
    for left in range(machine.budget + 1 if shield.proved and episode.epoch >= episode.blind_until else 0):
        moment = moment_of(shield, tables, stage, elapsed, left)
        most = left if moment >= 0 and margin(shield, tables, seen, moment, True) >= 0 else most
    passes = most >= episode.left >= 0
    episode.covered, episode.unadmitted, episode.kept = passes and machine.guarded, 0, max(episode.kept, most)
    episode.assumptions_held &= passes
    episode.certified &= passes


@separate
def refill(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    """In a state that is certified for the whole budget, the guarantee begins anew. A reading shows that later."""
    machine, in_phase = model.machine, episode.stage >= 0
    if episode.terminated or (in_phase and machine.source[episode.stage] != Source.SAFETY_CONTROLLER):
        return
    if machine.refills_unshielded:
        if episode.stage == UP and episode.uptime >= machine.normal:
            episode.left = episode.known_left = machine.budget
        return
    moment = healthy_moment(model, tables, episode, 0, machine.budget)
    spent = episode.left < machine.budget and episode.stage != INTRUDED
    if spent and passes_anew(model, tables, episode, moment, False):
        episode.left, episode.kept, episode.unadmitted = machine.budget, machine.budget, 0
    # In an intrusion too, or the count would announce it.
    if episode.known_left < machine.budget:
        seen = reckoned(model, tables, episode.reading)
        if margin(model.shield, tables, seen, moment, False) >= 0:
            episode.known_left = machine.budget
