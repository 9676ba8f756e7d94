"""One epoch of the plant, by Taylor series with an adaptive step.

The series is the solution all through a step, so saturations and the least h are found on it. A step is accepted
only when the series meets the differential equation at its end, to about 1e-13 of each state's range, when the
terms that it leaves out are as small all through, when each monitor's sign is clear, and when it has not passed
over the bend of a function that is flat at both ends.
"""

import numpy as np

from cra_gym.engine.kernel.records import MAX_ORDER, Function, Integrator, separate
from cra_gym.engine.kernel.series import at, first_negative, lowest
from cra_gym.engine.kernel.taylor import END, INSTANT, expand
from shields.jit.compiling import compiled, inlined
from shields.runtime.polynomials import evaluate, value

FIRST_ORDER = 5  # enough for a slow plant; every later attempt takes MAX_ORDER
MAX_STEPS = 20_000
VANISHED = 1e-250  # a smaller state is 0, since the signs of the tiniest floats are noise


@inlined
def set_variables(motion: Integrator, lane: int, first: int, levels: np.ndarray, count: int) -> None:
    """The variables are the states, the inputs and the disturbances, in that order."""
    for i in range(count):
        level = levels[np.uint64(i)] - motion.polynomials.origin[np.uint64(first + i)]
        slot, column = np.uint64(1 + first + i), np.uint64(lane)
        motion.series[slot, 0, column] = motion.series[slot, END, column] = level


@inlined
def final_state(motion: Integrator, lane: int, i: int, start: float) -> float:
    """A linear state moves in one piece, so that a lead's rounding cannot depend on the follower's events."""
    state, column = np.uint64(i), np.uint64(lane)
    reached, origin = motion.series[np.uint64(1 + i), 0, column], motion.polynomials.origin[state]
    if motion.linear[state] and motion.remaining[column] == 0:
        x = start - origin
        reached = x + motion.outputs[state, 0, column] * motion.epoch
        reached = min(max(reached, min(motion.floor[state], x)), max(motion.ceiling[state], x))
    low, high, slip = motion.closed_low[state], motion.closed_high[state], motion.slip[state]
    if not low <= reached <= high:
        # The true flow stays inside, and the proof says nothing of where even a rounding's worth outside leads.
        if low - slip < reached < high + slip and low <= start - origin <= high:
            reached = low if reached < low else high
        else:
            motion.least_limit[column] = -np.inf
    return reached + origin


@inlined
def _column(motion: Integrator, array: np.ndarray, row: int, lane: int, order: int, factor: float) -> None:
    """Copy one lane's series, times a factor, to `scratch`."""
    for k in range(order + 1):
        motion.scratch[k] = factor * array[row, k, lane]


@compiled
def _first_event(motion: Integrator, lane: int, order: int) -> float:
    """When a state, by a tolerance, first passes a limit or is pulled off the one that it rests on."""
    end = 1.0
    for i in range(motion.states):
        x, held = motion.series[1 + i, 0, lane], motion.held[i, lane]
        tolerance = motion.tolerance[i] + 1e-15 * abs(x)
        if held:
            _column(motion, motion.outputs, i, lane, order, -held * motion.step[lane])
            motion.scratch[0] += tolerance
            end = first_negative(motion.scratch, order, end)
            continue
        for sign, limit in ((1.0, min(motion.floor[i], x)), (-1.0, max(motion.ceiling[i], x))):
            if abs(limit) < np.inf:
                _column(motion, motion.series, 1 + i, lane, order, sign)
                motion.scratch[0] = sign * (x - limit) + tolerance
                end = first_negative(motion.scratch, order, end)
    return end


@separate
def _touches_a_wall(motion: Integrator, lane: int) -> bool:
    """Whether a state is at a saturation or a closed wall in this step, as far as floats can tell."""
    if motion.discrete:
        return False
    touches = motion.nearness[lane] > 0
    for i in range(motion.states):
        low, high = max(motion.floor[i], motion.closed_low[i]), min(motion.ceiling[i], motion.closed_high[i])
        for x in (motion.series[1 + i, 0, lane], motion.series[1 + i, END, lane]):
            touches |= min(x - low, high - x) < motion.slip[i]
    return touches


@separate
def _skips_a_bend(motion: Integrator, lane: int, order: int) -> bool:
    """Whether some function's argument travels too far, where the function is not flat, for the ends to tell."""
    for call in range(motion.calls):
        function, row = motion.functions[call], motion.states + motion.monitors + 2 * call
        _column(motion, motion.outputs, row, lane, order, 1.0)
        low, at_ends = (
            lowest(motion.scratch, order, 1.0),
            max(motion.scratch[0], at(motion.scratch, order, 1.0)),
        )
        _column(motion, motion.outputs, row, lane, order, -1.0)
        high = -lowest(motion.scratch, order, 1.0)
        if (
            (function <= Function.COS and high - low > 1)
            or (function == Function.EXP and high - max(low, -750.0) > 4)
            or (function == Function.TANH and min(high, 20.0) - max(low, -20.0) > 1)
            or (function == Function.RECIPROCAL and high - low > 3 * min(abs(low), abs(high)))
            or (function == Function.SQRT and at_ends <= 0 < high and motion.step[lane] > 1e-8 * motion.epoch)
        ):
            return True
    return False


@separate
def _settle_roots(motion: Integrator, lane: int, order: int) -> None:
    """Where a root reaches 0, as in a tank that runs dry, the series bounces back, and could do so for ever.

    So a state whose path bends by less than its tolerance goes straight on.
    """
    bounced = False
    for call in range(motion.calls):
        _column(motion, motion.series, 1 + motion.states + motion.drivers + call, lane, order, 1.0)
        bounced |= motion.functions[call] == Function.SQRT and at(motion.scratch, order, 1.0) < 0
    for i in range(motion.states if bounced else 0):
        bend = 0.0
        for k in range(2, order + 1):
            bend += abs(motion.series[1 + i, k, lane])
        if bend <= motion.tolerance[i]:
            for k in range(2, order + 1):
                motion.series[1 + i, k, lane] = 0.0
            motion.series[1 + i, END, lane] = motion.series[1 + i, 0, lane] + motion.series[1 + i, 1, lane]


@separate
def _rounding(motion: Integrator, lane: int, monitor: int, shifts: np.ndarray) -> float:
    """What rounding may shift a monitor by, at the present state: in its own terms, and through the states'."""
    table, here, total = motion.polynomials, 0.0, motion.rounding[monitor, lane] + 1e20 * VANISHED
    for nudged in range(-1, motion.states):
        for i in range(motion.states):
            table.slots[1 + i] = motion.series[1 + i, 0, lane] + shifts[i] * (i == nudged)
        evaluate(table)
        here = value(table, motion.states + monitor) if nudged < 0 else here
        total += abs(value(table, motion.states + monitor) - here)
    return total


@inlined
def _note(motion: Integrator, lane: int, monitor: int, least: float) -> None:
    """A monitor that rests at 0, or touches it at a wall, has not fallen below it by a rounding."""
    if least < 0:
        rounding = _rounding(motion, lane, monitor, motion.grain)
        rests = -rounding < least and motion.outputs[motion.states + monitor, 0, lane] < 100 * rounding
        if rests or (
            _touches_a_wall(motion, lane) and -_rounding(motion, lane, monitor, motion.slip) < least
        ):
            least = 0.0
    lows = motion.least_h if monitor < motion.constraints else motion.least_limit
    lows[lane] = min(lows[lane], least)


@inlined
def _move(motion: Integrator, lane: int, i: int, reached: float) -> None:
    x = motion.series[np.uint64(1 + i), 0, lane]
    reached = min(max(reached, min(motion.floor[np.uint64(i)], x)), max(motion.ceiling[np.uint64(i)], x))
    motion.series[np.uint64(1 + i), 0, lane] = 0.0 if abs(reached) < VANISHED else reached


@inlined
def _accept(motion: Integrator, lane: int, order: int) -> None:
    """Take the step, up to its first event."""
    end = _first_event(motion, lane, order) if motion.nearness[lane] > 0 else 1.0
    for monitor in range(motion.monitors):
        row = np.uint64(motion.states + monitor)
        least = min(motion.outputs[row, 0, lane], motion.outputs[row, END, lane])
        if end < 1 or motion.doubt[np.uint64(monitor), lane] > 0:
            _column(motion, motion.outputs, row, lane, order, 1.0)
            least = lowest(motion.scratch, order, end)
        _note(motion, lane, monitor, least)
    for i in range(motion.states):
        reached = motion.series[np.uint64(1 + i), END, lane]
        if end < 1:
            _column(motion, motion.series, np.uint64(1 + i), lane, order, 1.0)
            reached = at(motion.scratch, order, end)
        _move(motion, lane, i, reached)
    remaining = motion.remaining[lane] - motion.step[lane] * end
    motion.remaining[lane] = remaining if remaining > 1e-15 * motion.epoch else 0.0
    motion.step[lane] = min(1.25 * motion.step[lane], motion.remaining[lane])


@inlined
def enter(motion: Integrator, lane: int, moving: bool) -> None:
    column = np.uint64(lane)
    motion.remaining[column] = motion.step[column] = motion.epoch if moving else 0.0
    motion.least_h[column] = motion.least_limit[column] = np.inf


@separate
def _update(motion: Integrator, lanes: int) -> None:
    """An epoch in discrete time: the outputs are the next states, and then the monitors there."""
    expand(motion, 1)
    for lane in range(lanes):
        finite = True
        for i in range(motion.states):
            finite &= np.isfinite(motion.outputs[i, 0, lane])
        for i in range(motion.states if finite else 0):
            _move(motion, lane, i, motion.outputs[i, 0, lane])
        motion.remaining[lane] *= not finite
    expand(motion, 1)
    for lane in range(lanes):
        for monitor in range(motion.monitors):
            _note(motion, lane, monitor, motion.outputs[motion.states + monitor, 0, lane])


@separate
def integrate(motion: Integrator, lanes: int) -> None:
    """Advance the first `lanes` by an epoch. Time is left in `remaining` where a lane could not finish."""
    if motion.discrete:
        _update(motion, lanes)
        return
    # The series of a root ends where its argument is 0, so it takes a rounding's worth of time to get past.
    shortest = (1e-18 if motion.calls else INSTANT) * motion.epoch
    for attempt in range(MAX_STEPS):
        order, busy = MAX_ORDER if attempt else FIRST_ORDER, False
        expand(motion, order)
        for lane in range(np.uint64(lanes)):
            if motion.step[lane] > 0:
                if motion.defect[lane] <= 1 and not (motion.calls and _skips_a_bend(motion, lane, order)):
                    if motion.calls:
                        _settle_roots(motion, lane, order)
                    _accept(motion, lane, order)
                elif attempt:
                    for monitor in range(motion.constraints):  # in case no step is ever taken
                        _note(motion, lane, monitor, motion.outputs[motion.states + monitor, 0, lane])
                    motion.step[lane] = motion.step[lane] / 2 if motion.step[lane] > shortest else 0.0
                busy |= motion.step[lane] > 0
        if not busy:
            return


@inlined
def advance_alone(
    motion: Integrator, state: np.ndarray, applied: np.ndarray, disturbance: np.ndarray
) -> None:
    """Move a state by an epoch, in place and in the first lane. It becomes NaN if it diverges."""
    enter(motion, 0, True)
    set_variables(motion, 0, 0, state, len(state))
    set_variables(motion, 0, len(state), applied, len(applied))
    set_variables(motion, 0, len(state) + len(applied), disturbance, len(disturbance))
    integrate(motion, 1)
    for i in range(len(state)):
        state[i] = final_state(motion, 0, i, state[i]) if motion.remaining[0] == 0 else np.nan
