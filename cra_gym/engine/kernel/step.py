"""One epoch from action to reward. It is compiled once, for all tasks and any number of episodes."""

import numpy as np

from cra_gym.engine.kernel import agent, sensing
from cra_gym.engine.kernel.batch import AMOUNT, CODE, CODES_AT, FLAG, FLAGS_AT, OUTCOMES
from cra_gym.engine.kernel.disturbance import choose_disturbance
from cra_gym.engine.kernel.guarantee import assume, disrupt, refill, regain
from cra_gym.engine.kernel.hooks import UNSAFE, call_alter, call_join, moves, prepare_block, report_block
from cra_gym.engine.kernel.hooks import steps_with as steps_with  # tasks were released with this path
from cra_gym.engine.kernel.integrator import enter, final_state, integrate, set_variables
from cra_gym.engine.kernel.machine import choose_input, tick
from cra_gym.engine.kernel.observed_margin import gauge_margins
from cra_gym.engine.kernel.records import (
    EPISODE_BYTES,
    CopiedEntries,
    Ending,
    EpisodeState,
    EpisodeStates,
    Misreading,
    Model,
    Records,
    entry_point,
    models_in,
    opened,
)
from cra_gym.engine.kernel.start import judge_start
from shields.jit.compiling import compiled, inlined
from shields.jit.lanes import LANES, prefetch
from shields.jit.records import part, records_in

OUTCOME_BYTES = OUTCOMES.size


@inlined
def _sense(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    sensing.read(model, tables, episode)
    if model.machine.refills and min(episode.left, episode.known_left) < model.machine.budget:
        refill(model, tables, episode)
    if not (episode.covered or episode.terminated) and (
        model.machine.guarded or episode.jumped_at == episode.epoch
    ):
        regain(model, tables, episode)


@inlined
def conclude(
    model: Model,
    tables: np.ndarray,
    episode: EpisodeState,
    least_h: float,
    least_limit: float,
    completed: bool,
    jumped: bool,
) -> None:
    outside = least_limit < 0 or not completed
    assume(model, episode, not outside)
    episode.min_h, episode.terminated, episode.just_reset = least_h, least_h < 0, False
    if episode.terminated:
        episode.status, episode.costly = UNSAFE, True
        episode.epoch += 1
    else:
        tick(model, tables, episode)
        if jumped:
            disrupt(model, episode)
        if model.rules.alter_at and episode.epoch >= episode.alter_from:
            call_alter(model.rules.alter_at, model, tables, episode)
    episode.unread = True
    if model.sensors.kind != Misreading.TOLD:
        _sense(model, tables, episode)
    if not completed:
        episode.ending = Ending.DIVERGED
    elif outside and model.rules.ends_outside_domain:
        episode.ending = Ending.LEFT_DOMAIN
    elif 0 < episode.trace_epochs <= episode.epoch:
        episode.ending = Ending.TRACE_ENDED
    elif episode.epoch >= model.rules.episode_epochs:
        episode.ending = Ending.TIME_IS_UP


@inlined
def _read(readings: CopiedEntries, theirs: np.ndarray, own: np.ndarray) -> None:
    for i in range(np.uint64(readings.count)):
        own[readings.own[i]] = theirs[readings.theirs[i]]


@inlined
def _advance(
    model: Model, tables: np.ndarray, everyone: EpisodeStates, first: int, count: int, actions: np.ndarray
) -> None:
    """Step at most LANES episodes: who holds the actuator, the disturbance, the motion, and the verdict."""
    motion, shield, episodes = model.motion, model.shield, part(everyone, first, count)
    rules = model.rules
    prepare_block(rules.prepare_at, model, tables, episodes)
    for lane, episode in enumerate(episodes):
        enter(motion, lane, moves(episode))
        if moves(episode):
            agent.read_action(model, episode, actions, (first + lane) * shield.inputs)
            choose_input(model, tables, episode)
            if episode.reads:
                other = everyone[np.uint64(first + lane - episode.reads)]
                _read(rules.inputs_read, other.input, episode.disturbance)
            else:
                choose_disturbance(model, tables, episode)
            set_variables(motion, lane, 0, episode.state, shield.states)
            set_variables(motion, lane, shield.states, episode.input, shield.inputs)
            set_variables(
                motion,
                lane,
                shield.states + shield.inputs,
                episode.disturbance,
                motion.drivers - shield.inputs,
            )
    integrate(motion, len(episodes))
    for lane in range(np.uint64(len(episodes))):
        episode = episodes[lane]
        episode.moved = moves(episode)
        if not episode.moved:
            episode.reward, episode.trail_length, episode.intervened, episode.waiting = 0.0, 0, False, False
        else:
            for i in range(shield.states):
                episode.state[np.uint64(i)] = final_state(motion, lane, i, episode.state[np.uint64(i)])
            if episode.reads:  # so that roundings cannot part the copy from that row
                other = everyone[np.uint64(first + np.int64(lane) - episode.reads)]
                _read(rules.states_read, other.state, episode.state)
            completed = motion.remaining[lane] == 0
            conclude(model, tables, episode, motion.least_h[lane], motion.least_limit[lane], completed, False)
            episode.reward = agent.reward(model, episode)


@inlined
def _copy(source: np.ndarray, target: np.ndarray, first: int, count: int) -> None:
    for i in range(count):
        target[np.uint64(first + i)] = source[np.uint64(i)]


@compiled
def _report(
    model: Model, tables: np.ndarray, episodes: EpisodeStates, first: int, out: tuple[np.ndarray, ...]
) -> None:
    """Write these episodes to the arrays of a `Batch`, from the row `first` on."""
    observations, states, inputs, disturbances, details, outcomes = out
    rules, shield, total = model.rules, model.shield, len(outcomes) // OUTCOME_BYTES
    amounts, rows = records_in(outcomes, 0, 3 * total, AMOUNT), np.uint64(total)
    codes = records_in(outcomes, CODES_AT * total, 2 * total, CODE)
    flags = records_in(outcomes, FLAGS_AT * total, 3 * total, FLAG)
    if model.gauge.on:
        gauge_margins(model, tables, episodes)
    for lane, episode in enumerate(episodes):
        row = first + lane
        agent.observe(model, episode, part(observations, row * rules.observed, rules.observed))
        _copy(episode.state, states, row * shield.states, shield.states)
        _copy(episode.input, inputs, row * shield.inputs, shield.inputs)
        _copy(episode.disturbance, disturbances, row * shield.disturbances, shield.disturbances)
        if model.sensors.kind != Misreading.OFF:
            _copy(episode.reading, details, (row + 1) * rules.details - shield.states, shield.states)
        a, b, c = np.uint64(row), np.uint64(row) + rows, np.uint64(row) + rows + rows
        amounts[a], amounts[b], amounts[c] = episode.reward, episode.min_h, episode.costly
        codes[a], codes[b] = episode.status, episode.ending
        flags[a], flags[b], flags[c] = episode.terminated, episode.intervened, episode.certified
    count = len(episodes)
    seen = part(observations, first * rules.observed, count * rules.observed)
    own = part(details, first * rules.details, count * rules.details)
    report_block(rules.report_at, model, tables, episodes, seen, own, part(amounts, first, count))


@inlined
def _block(episodes: EpisodeStates, first: int, mixed: bool) -> int:
    """How many rows from this one on can be stepped together."""
    count = min(LANES, len(episodes) - first)
    for length in range(1, count if mixed else 0):
        if episodes[np.uint64(first + length)].model != episodes[np.uint64(first)].model:
            return length
    return count


@entry_point
def step(
    model_bytes: np.ndarray,
    tables: np.ndarray,
    episode_bytes: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    states: np.ndarray,
    inputs: np.ndarray,
    disturbances: np.ndarray,
    details: np.ndarray,
    outcomes: np.ndarray,
) -> bool:
    """False, with nothing done, if an action is not finite. Python passes loose arrays faster than tuples."""
    records = model_bytes, tables, episode_bytes
    models, episodes = models_in(records), opened(records)[2]
    for action in actions:
        if not np.isfinite(action):
            return False
    out, join_at = (observations, states, inputs, disturbances, details, outcomes), models[0].rules.join_at
    for joined in range(1 + (join_at != 0)):  # the rows of a line are reported only once all have moved
        if joined:
            call_join(join_at, models, tables, episodes)
        first = 0
        while first < len(episodes):
            model, count = models[episodes[np.uint64(first)].model], _block(episodes, first, len(models) > 1)
            if not joined:
                _advance(model, tables, episodes, first, count, actions)
            # A wide batch does not fit the cache.
            for line in range(0, min(LANES, len(episodes) - first - count) * EPISODE_BYTES, 64):
                prefetch(episode_bytes, (first + count) * EPISODE_BYTES + line)
            if joined or not join_at:
                _report(model, tables, part(episodes, first, count), first, out)
            first += count
    return True


@entry_point
def observe(records: Records, chosen: np.ndarray, out: tuple[np.ndarray, ...]) -> None:
    """Report the chosen episodes. A start is judged first, and a reading that is still to be taken is taken."""
    models, (_, tables, episodes) = models_in(records), opened(records)
    for row, i in enumerate(chosen):
        episode, model = episodes[i], models[episodes[i].model]
        if episode.unread:
            if episode.just_reset:
                if model.rules.join_at and not episode.reads:
                    call_join(model.rules.join_at, models, tables, part(episodes, i, model.rules.line_length))
                judge_start(model, tables, episode)
            _sense(model, tables, episode)
        _report(model, tables, part(episodes, i, 1), row, out)
