"""The compiled parts of an epoch, for a car that another simulator moves. Loose arrays are passed fastest."""

import numpy as np

from cra_gym.engine.kernel.conformance import comparison_of, excess, load, set_goals
from cra_gym.engine.kernel.guarantee import assume
from cra_gym.engine.kernel.hooks import prepare_block
from cra_gym.engine.kernel.integrator import advance_alone
from cra_gym.engine.kernel.machine import choose_input
from cra_gym.engine.kernel.records import entry_point, opened
from cra_gym.engine.kernel.step import conclude
from cra_gym.tasks.cars.traffic.road import Road, road_of
from shields.jit.compiling import inlined
from shields.jit.records import part
from shields.runtime.filtering import clip

ROUNDING = 1e-9  # m or m/s, which the shield's buffer has room for
LEAD_NO_SLOWER, NO_FASTER, GAP_NO_LESS = 0, 3, 4  # the quantities that can harm a car
LEAST_SPEED = 1.0  # m/s; a slower speed is rounded as this one is, since it may be what is left of a sum


@entry_point
def choose(
    model_bytes: np.ndarray, tables: np.ndarray, episode_bytes: np.ndarray, command: float
) -> tuple[float, int, bool, bool, bool, float]:
    """The command that goes out, the status and `intervened`; and `covered`, `certified` and the margin before."""
    model, _, episodes = opened((model_bytes, tables, episode_bytes))
    episode = episodes[0]
    covered, certified = episode.covered, episode.certified
    model.command[0] = clip(command, model.shield.input_low[0], model.shield.input_high[0])
    prepare_block(model.rules.prepare_at, model, tables, episodes)
    choose_input(model, tables, episode)
    return episode.command[0], episode.status, episode.intervened, covered, certified, episode.margin


@inlined
def _in_order(road: Road, lead_speed: float, speed: float, gap: float) -> bool:
    """The shield sees neither a speed below 0 nor, where positions are shifted, the present gap."""
    return min(speed, lead_speed) > -ROUNDING - road.coarseness * LEAST_SPEED and gap >= road.least_gap


@entry_point
def set_off(
    model_bytes: np.ndarray,
    tables: np.ndarray,
    episode_bytes: np.ndarray,
    lead_speed: float,
    speed: float,
    gap: float,
) -> None:
    """Judge the first state as it was sensed."""
    model, _, episodes = opened((model_bytes, tables, episode_bytes))
    if not _in_order(road_of(model, tables), lead_speed, speed, gap):
        assume(model, episodes[0], False)
        episodes[0].blind_until -= 1  # it counts from the end of an epoch, and none has begun


@entry_point
def arrive(
    model_bytes: np.ndarray,
    tables: np.ndarray,
    episode_bytes: np.ndarray,
    lead_speed: float,
    speed: float,
    gap: float,
    applied: float,
    same_lead: bool,
    new_lead: bool,
) -> None:
    """The assumptions hold if the epoch ended no worse than the model's does behind a lead that brakes fully."""
    model, _, episodes = opened((model_bytes, tables, episode_bytes))
    episode, road = episodes[0], road_of(model, tables)
    state, shift, in_order = part(episode.state, 0, 3), road.shift, _in_order(road, lead_speed, speed, gap)
    appears = new_lead and state[2] >= road.sensor_range
    if appears:  # the shield has counted on a stopped car at the edge of the range
        state[0], state[2] = 0.0, road.sensor_range
    lead_speed, speed, episode.input[0] = max(lead_speed, 0.0), max(speed, 0.0), applied
    comparison = comparison_of(model, tables)
    end, errors = comparison.end, comparison.errors
    end[0], end[1], end[2] = lead_speed, speed, gap + shift * (lead_speed - speed)
    errors[0] = ROUNDING + road.coarseness * max(lead_speed, state[0], LEAST_SPEED)
    errors[1] = ROUNDING + road.coarseness * max(speed, state[1], LEAST_SPEED)
    errors[2] = ROUNDING + road.coarseness * (
        abs(gap) + model.shield.epoch * (speed + lead_speed + state[0] + state[1])
    )
    set_goals(comparison, 3)
    state[2] += shift * (state[0] - state[1])
    advance_alone(model.motion, state, part(episode.input, 0, 1), part(model.shield.disturbance_low, 0, 1))
    load(comparison, state, 3)
    lead_kept = excess(comparison, LEAD_NO_SLOWER) <= 0 and excess(comparison, GAP_NO_LESS) <= 0
    assume(model, episode, in_order and excess(comparison, NO_FASTER) <= 0 and (lead_kept or not same_lead))
    state[0], state[1], state[2] = lead_speed, speed, gap
    jumped = new_lead and not (appears and lead_kept)
    conclude(model, tables, episode, 0.0, 0.0, True, jumped)  # a violation does not end the simulator's run
