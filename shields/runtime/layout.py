"""The record and the float tables of a shield, filled from what the checker computed."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from enum import IntEnum
from fractions import Fraction
from itertools import islice, product
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from shields.exact.barriers.envelope import UNIT, Envelope, Guard, Row
from shields.exact.certificate import MAX_BARRIERS, MAX_CHAIN, RateBounds
from shields.exact.checker import Verdict
from shields.exact.claims import held_rate, sensed
from shields.exact.cycle import ANY, INTRUDED, MAX_PHASES, UP, Cycle, Moment
from shields.exact.drift import floors, misreading, reading_limits, readings
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import least
from shields.exact.system import MAX_DISTURBANCES, MAX_INPUTS, MAX_STATES, Range, System
from shields.jit.lanes import LANES
from shields.jit.records import dtype_of, on_a_line
from shields.numeric import limits, spread
from shields.runtime.polynomials import MAX_OUTPUTS, Table, fill_table
from shields.runtime.rounding import ROUNDING, Coarseness, Losses, least_buffer, size_name, term_sizes

EXIT_STRIDE = 8  # the exit is looked for in every eighth epoch; a later exit only adds guards
UNYIELDING = 1e300  # the leverage of a guard that this epoch's input cannot move
MAX_HALF_SPACES = 256

States = Annotated[np.ndarray, float, MAX_STATES]
Inputs = Annotated[np.ndarray, float, MAX_INPUTS]
Disturbances = Annotated[np.ndarray, float, MAX_DISTURBANCES]
_Counts = Annotated[np.ndarray, np.int64, MAX_BARRIERS]
_Numbers = Annotated[np.ndarray, float, MAX_BARRIERS]
_Normals = Annotated[np.ndarray, float, MAX_INPUTS + 1, MAX_INPUTS]


class View(IntEnum):
    """Of a table: from this moment, or with one chosen epoch before it."""

    NOW = 0
    AFTER_ACTION = 1


class Filter:
    """Fields that end in _at are offsets into the float tables."""

    states: int
    inputs: int
    disturbances: int
    proved: bool  # false if there is a recovery policy but no certificate
    polytopes: bool  # in place of barriers
    barriers: int
    domain_constraints: int
    epoch: float
    state_low: States  # of the states, or of the readings
    state_high: States
    input_low: Inputs
    input_high: Inputs
    disturbance_low: Disturbances
    disturbance_high: Disturbances
    sized_count: int
    sized: Annotated[np.ndarray, np.uint64, MAX_STATES]  # the states whose sizes are variables too
    moment_count: int  # with the groups of moments, which follow the single ones
    moments_at: int  # [intrusions left][place]
    places: int
    first_place: Annotated[np.ndarray, np.int64, MAX_PHASES + 2]  # of the up-time, each phase, an intrusion
    last_elapsed: Annotated[np.ndarray, np.int64, MAX_PHASES + 2]
    length: _Counts  # of the chain
    first_output: _Counts  # the chain, the credit, then the rate's drift and its gains
    first_loss: _Counts  # the outputs that bound what floats may lose: of the margin, then of chain[1:]
    least_buffer: _Numbers
    spread: _Numbers  # of chain[0] over the domain
    any_rate: _Numbers
    decline: _Numbers
    lines: _Counts
    geometry_at: _Counts  # [credit time, leverage by view (2), then chain[1:]][line]
    constants_at: _Counts  # [view][moment][line]; for a chain of one, the levels [view][moment]
    exit_count: _Counts
    exit_lines_at: _Counts  # [exit]: the number of lines up to it
    exit_rows_at: _Counts  # [guard][member][exit]
    exit_constants_at: _Counts  # [view][moment][guard][exit]
    half_spaces: int  # the admissible inputs: normals . u >= offsets
    levels: Annotated[np.ndarray, float, MAX_CHAIN]
    lowered: Annotated[np.ndarray, float, MAX_CHAIN]
    wanted: Inputs
    known_margin: float  # of the state to be filtered, at the start moment, if the caller has it; else NaN
    seconds: int  # the last outputs: further floors of members that have several
    first_second: int
    seconded: Annotated[np.ndarray, np.uint64, MAX_OUTPUTS]  # the output of each one's member
    polynomials: Table  # the policy, the domain's constraints, each barrier's, and the further floors
    normals: Annotated[np.ndarray, float, MAX_HALF_SPACES, MAX_INPUTS]
    offsets: Annotated[np.ndarray, float, MAX_HALF_SPACES]
    multipliers: Annotated[np.ndarray, float, MAX_INPUTS + 1]  # these four are a projection's
    active: _Normals
    bases: _Normals
    parts: _Normals
    as_read: int  # the rest are for polytopes. 1 if the states are readings
    sets_at: int
    slabs: Annotated[np.ndarray, np.int64, MAX_STATES]
    middle: States  # of the enclosure
    scale: States
    reach: States  # of a scaled reading
    scaled: States


FILTER = dtype_of(Filter)


class FloatTables:
    def __init__(self) -> None:
        self.parts = [np.zeros(LANES)]

    def add(self, values: ArrayLike) -> int:
        flat = np.asarray(values, dtype=np.float64).ravel()
        self.parts.append(np.pad(flat, (0, -len(flat) % LANES)))
        return sum(map(len, self.parts[:-1]))

    def joined(self) -> np.ndarray:
        return on_a_line(np.concatenate(self.parts))


def moment_groups(cycle: Cycle) -> dict[tuple[int, ...], int]:
    """The moments that a controller with no up-time may be at, now or an epoch on. Each group has a number."""
    groups: dict[tuple[int, ...], int] = {}
    for left, phase in product(cycle.budget_levels, cycle.healthy_stages):
        now = cycle.possible_moments(None, left, phase)
        for moments in (now, map(cycle.healthy_next, now)):
            groups.setdefault(tuple(cycle.moments[m] for m in moments), len(cycle.moments) + len(groups))
    return groups


def _with_groups(constants: np.ndarray, groups: Collection[tuple[int, ...]]) -> np.ndarray:
    """Extend the last axis, the moments, by the worst of each group."""
    worst = [constants[..., list(group)].min(-1, keepdims=True) for group in groups]
    return np.concatenate([constants, *worst], axis=-1)


def fill_policy(
    shield: np.void, system: System, policy: Mapping[str, Polynomial], more: list[Polynomial]
) -> None:
    shield["epoch"], shield["domain_constraints"] = float(system.epoch), len(system.domain)
    for kind, ranges in (
        ("state", readings(system)),
        ("input", system.inputs),
        ("disturbance", system.disturbances),
    ):
        shield[f"{kind}s"] = len(ranges)
        shield[f"{kind}_low"][: len(ranges)], shield[f"{kind}_high"][: len(ranges)] = limits(ranges)
    curved = [limit for name, limit in reading_limits(system).items() if name.startswith("domain[")]
    domain = [limit - term_sizes(limit, system, system.states) * ROUNDING for limit in curved]
    outputs = [*(policy[u] for u in system.inputs), *domain, *more]
    used = {name for output in outputs for name in output.variables}
    sized = {i: size_name(x) for i, x in enumerate(system.states) if size_name(x) in used}
    shield["sized_count"], shield["sized"][: len(sized)] = len(sized), list(sized)
    fill_table(shield["polynomials"], system, outputs, list(sized.values()))


def fill_guards(shield: np.void, verdict: Verdict, tables: FloatTables) -> None:
    """Fill what the sensors do not change."""
    certificate, shield["proved"], shield["known_margin"] = verdict.certificate, True, np.nan
    system, bounds, cycle = certificate.system, certificate.bounds, certificate.cycle
    groups = moment_groups(cycle)
    _fill_moments(shield, cycle, tables)
    shield["barriers"], shield["moment_count"] = len(bounds.barriers), len(cycle.moments) + len(groups)
    for j, (barrier, proof, envelope) in enumerate(
        zip(bounds.barriers, certificate.timing_proofs, verdict.envelopes, strict=True)
    ):
        shield["length"][j] = len(barrier.chain)
        shield["least_buffer"][j] = least_buffer(system, barrier.chain[0])
        shield["spread"][j] = spread(barrier.chain[0], system)
        shield["any_rate"][j], shield["decline"][j] = barrier.rates[ANY].bound, barrier.credit_decline
        if envelope is None:
            levels = np.array(proof.reserves[0], np.float64) + [[0], [float(barrier.jumps[0])]]
            shield["constants_at"][j] = tables.add(-_with_groups(-levels, groups))
        else:
            # Only a decay leaves guards that neither merge nor matter. It needs the chain to be bounded.
            bounded = barrier.chain[1:] if envelope.comparison.decay and len(barrier.chain) == 2 else ()
            _fill_envelope(shield, j, envelope, [member_range(bounds, m) for m in bounded], groups, tables)


def member_range(bounds: RateBounds, member: Polynomial) -> Range:
    """Of a member of a chain, and of its floors."""
    values, box = [member, *floors(sensed(bounds), member)], readings(bounds.system)
    return min(least(value, box) for value in values), -least(-member, box)


def fill_outputs(shield: np.void, verdict: Verdict, seen: System, coarseness: Coarseness) -> None:
    """Fill the polynomials, as functions of what the sensors of `seen` read."""
    certificate = verdict.certificate
    system, bounds = certificate.system, certificate.bounds
    shield["as_read"] = bool(seen.effective_sensors)
    if certificate.polytopes:
        return fill_policy(shield, seen, bounds.policy, [])
    losses = Losses(bounds, certificate.cycle, coarseness)
    drivers, first = [*system.inputs, *system.disturbances], len(system.inputs) + len(system.domain)
    outputs: list[Polynomial] = []
    seconds: list[tuple[int, Polynomial]] = []
    for j, (barrier, proof, envelope) in enumerate(
        zip(bounds.barriers, certificate.timing_proofs, verdict.envelopes, strict=True)
    ):
        shield["first_output"][j] = first + len(outputs)
        members = [floors(seen, member) for member in (*barrier.chain, barrier.credit)]
        seconds += [(first + len(outputs) + i, end) for i, ends in enumerate(members) for end in ends[1:]]
        rate = held_rate(bounds, barrier)
        outputs += [ends[0] for ends in members]
        outputs += [rate.substitute(dict.fromkeys(drivers, Fraction(0))) - misreading(seen, rate)]
        outputs += map(rate.derivative, drivers)
        shield["first_loss"][j] = first + len(outputs)
        # The true state is rounded, and so are the floors.
        *oldest, credit = (ends[-1] for ends in members)
        views = [
            barrier,
            *[replace(barrier, chain=tuple(oldest), credit=credit)] * bool(seen.effective_sensors),
        ]
        outputs += [Polynomial.sum(losses.of_margin(view, proof, envelope) for view in views)]
        outputs += [Polynomial.sum(losses.of(view.chain[i]) for view in views) for i in range(1, len(oldest))]
    shield["seconds"], shield["first_second"] = len(seconds), first + len(outputs)
    fill_policy(shield, seen, bounds.policy, [*outputs, *(floor for _, floor in seconds)])
    shield["seconded"][: len(seconds)] = [output for output, _ in seconds]


def _fill_moments(shield: np.void, cycle: Cycle, tables: FloatTables) -> None:
    places: list[tuple[int, int]] = []
    for index, stage in enumerate((UP, *range(len(cycle.phases)), INTRUDED)):
        last = (
            cycle.corrupted if stage == INTRUDED else cycle.healthy_next(Moment(stage, 10**9, None)).elapsed
        )
        shield["first_place"][index], shield["last_elapsed"][index] = len(places), last
        places += [(stage, elapsed) for elapsed in range(last + 1)]
    levels = reversed(cycle.budget_levels)
    numbers = [[cycle.moments.get(Moment(*place, left), -1) for place in places] for left in levels]
    shield["places"] = len(places)
    shield["moments_at"] = tables.add(numbers)


def _views(guard: Guard, k: int) -> tuple[Fraction, np.ndarray]:
    """The weight of the first epoch's rate in a guard, and the guard's constants [view][moment]."""
    weight, gain, values = guard.after_any_input(k)
    return weight, np.array([guard.at(k)[1], [gain + value for value in values]], np.float64) / float(UNIT)


def _implies(old: Row, old_constants: np.ndarray, new: Row, constants: np.ndarray, ends: list[Range]) -> bool:
    """Whether the new guard is above the old one, at all moments and inputs, while chain[1:] is between `ends`."""
    if not ends or new[0] != old[0] or new[1] < old[1]:
        return False
    lead = sum(min((a - b) * end for end in span) for a, b, span in zip(new[2:], old[2:], ends, strict=True))
    return bool((constants - old_constants + float(lead) > 1e-9 * (1 + np.abs(constants))).all())


def _fill_envelope(
    shield: np.void,
    j: int,
    envelope: Envelope,
    ends: list[Range],
    groups: Collection[tuple[int, ...]],
    tables: FloatTables,
) -> None:
    # Guards that differ only in their constants are merged.
    lines: dict[tuple[Fraction, ...], np.ndarray] = {}
    counts = []
    for k in range(envelope.horizon):
        for guard in envelope.safety:
            weight, constants = _views(guard, k)
            key = ((k + guard.credit_lead) * envelope.comparison.epoch, weight, *guard.rows[k][1:])
            if key in lines:
                lines[key] = np.minimum(lines[key], constants)
            elif not any(
                _implies(old, lines[old], key, constants, ends) for old in islice(reversed(lines), 3)
            ):
                lines[key] = constants
        counts.append(len(lines))
    times, weights, *rows = np.array(list(lines), dtype=np.float64).T
    leverage = np.divide(1, weights, out=np.full(len(weights), UNYIELDING), where=weights > 0)
    whole_lanes = np.minimum(
        np.arange(len(lines) + -len(lines) % LANES), len(lines) - 1
    )  # repeats the last line
    shield["lines"][j] = len(whole_lanes)
    shield["geometry_at"][j] = tables.add(
        np.array([times, np.ones(len(lines)), leverage, *rows])[:, whole_lanes]
    )
    constants = _with_groups(np.array(list(lines.values())), groups)
    shield["constants_at"][j] = tables.add(constants[whole_lanes].transpose(1, 2, 0))

    exits = sorted({*range(0, envelope.horizon, EXIT_STRIDE), envelope.horizon - 1})
    exits += exits[-1:] * (-len(exits) % LANES)
    constants = np.array([[_views(guard, k)[1] for k in exits] for guard in envelope.exits])
    exit_rows = np.array([[guard.rows[k][1:] for k in exits] for guard in envelope.exits], dtype=np.float64)
    shield["exit_count"][j] = len(exits)
    shield["exit_lines_at"][j] = tables.add([counts[k] for k in exits])
    shield["exit_rows_at"][j] = tables.add(exit_rows.transpose(0, 2, 1))
    shield["exit_constants_at"][j] = tables.add(_with_groups(constants, groups).transpose(2, 3, 0, 1))
