"""A road with traffic: what the shield takes for the lead there, and the cars that cut in and out."""

import numpy as np

from cra_gym.engine.kernel.draws import Purpose, mix, uniform
from cra_gym.engine.kernel.guarantee import disrupt
from cra_gym.engine.kernel.records import UNLIMITED, EpisodeState, Model, constants_reader, memory_reader
from cra_gym.tasks.cars.driving import Before
from shields.jit.compiling import inlined
from shields.runtime.filtering import clip

CAR_AND_GAP = 7.0  # m, that a car needs between two others
SPARE = 0.5  # m, beyond the least gap in which a new lead can be survived
SETTLING = 3.0  # s, for which a new lead keeps its speed


class Road:
    """In SI units."""

    sensor_range: float
    lead_braking: float
    top_speed: float  # of the certificate's lead
    shift: float  # a car's position plus this time of its speed moves as in the model
    allowance: float  # by which the gap between those points may flatter the real one
    coarseness: (
        float  # the share of a sensed number's size that another simulator's rounding may change it by
    )
    least_gap: float
    reaction: float  # the time without braking that a new lead allows for
    throttle: float
    braking: float
    mean_wait: float  # for a cut-in or a cut-out, in epochs; 0 for none
    scripted: bool  # a scenario changes the lead after the first epoch, to these
    new_gap: float
    further: bool
    new_speed: float


class Changes(Before):
    """Also the epochs of the next lead changes."""

    cut_in: int
    cut_out: int
    old_gap: float  # of the lead before the last change, for a picture
    old_speed: float
    lead_was_seen: bool  # before the last epoch


road_of, changes_of = constants_reader(Road), memory_reader(Changes)


@inlined
def virtual_lead(model: Model, tables: np.ndarray, state: np.ndarray) -> None:
    """A lead that is never ahead of the real one, and whose full braking ends within the sensor's range."""
    road, virtual = road_of(model, tables), model.reckoned
    gap, lean = min(state[2], road.sensor_range), road.lead_braking * max(road.shift, 0.0)
    fastest = np.sqrt(lean * lean + 2 * road.lead_braking * (road.sensor_range - gap)) - lean
    virtual[0], virtual[1] = min(state[0], road.top_speed, fastest), state[1]
    virtual[2] = gap + road.shift * (virtual[0] - state[1]) - road.allowance
    for i in range(3, model.shield.states):
        virtual[i] = state[i]


@inlined
def _survivable_gap(road: Road, speed: float, lead_speed: float) -> float:
    """For a follower that first uses full throttle and then brakes fully, behind a lead that brakes fully."""
    faster = speed + road.throttle * road.reaction
    stopping = (speed + faster) / 2 * road.reaction + faster * faster / (2 * road.braking)
    lead_stopping = lead_speed * lead_speed / (2 * max(road.lead_braking, road.braking))
    return road.least_gap + SPARE + max(0.0, stopping - lead_stopping)


@inlined
def _draw(episode: EpisodeState, number: int, low: float, high: float) -> float:
    return uniform(mix(np.uint64(episode.key)), Purpose.MANOEUVRE, 8 * episode.epoch + number, low, high)


@inlined
def _next(road: Road, episode: EpisodeState, number: int) -> int:
    wait = -road.mean_wait * np.log(1 - _draw(episode, number, 0, 1))
    return episode.epoch + 1 + int(wait) if road.mean_wait else UNLIMITED


@inlined
def _replace(model: Model, episode: EpisodeState, lead: Changes, gap: float, speed: float) -> None:
    lead.old_speed, lead.old_gap = episode.state[0], episode.state[2]
    episode.state[0], episode.state[2] = speed, gap
    lead.kind, lead.speed, lead.end = 0.0, speed, episode.epoch + int(SETTLING / model.shield.epoch)
    lead.earliest_end = lead.latest_end = lead.end
    disrupt(model, episode)


@inlined
def change_lead(model: Model, tables: np.ndarray, episode: EpisodeState) -> None:
    road, changes = road_of(model, tables), changes_of(model, tables, episode)
    lead_speed, speed, gap = episode.state[0], episode.state[1], episode.state[2]
    traced = episode.trace_epochs > 0  # the new lead then takes the trace over
    if episode.epoch == 1:
        changes.cut_in, changes.cut_out = _next(road, episode, 0), _next(road, episode, 1)
        if road.scripted:
            _replace(model, episode, changes, road.new_gap + road.further * gap, road.new_speed)
    elif episode.epoch >= changes.cut_out:
        changes.cut_out = _next(road, episode, 1)
        if gap < road.sensor_range:
            drawn = clip(lead_speed + _draw(episode, 2, -12, 12), 0.0, road.top_speed)
            new_speed = lead_speed if traced else drawn
            new_gap = gap + CAR_AND_GAP + 250 * _draw(episode, 3, 0, 1) ** 2
            _replace(
                model, episode, changes, max(new_gap, _survivable_gap(road, speed, new_speed)), new_speed
            )
    else:  # a car waits until there is room for it
        new_speed = lead_speed if traced else clip(speed + _draw(episode, 2, -5, 3), 0.0, road.top_speed)
        new_gap = _survivable_gap(road, speed, new_speed) + 50 * _draw(episode, 3, 0, 1) ** 2
        if new_gap < min(gap - CAR_AND_GAP, road.sensor_range):
            changes.cut_in = _next(road, episode, 0)
            _replace(model, episode, changes, new_gap, new_speed)
    episode.alter_from = min(changes.cut_in, changes.cut_out)
