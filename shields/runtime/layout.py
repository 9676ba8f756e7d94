"""The record and the float tables of a shield, filled from what the checker computed."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from shields.exact.certificate import MAX_BARRIERS, MAX_CHAIN, Barrier, TimingProof
from shields.exact.checker import Verdict
from shields.exact.claims import drift_in_epoch
from shields.exact.cycle import ANY, MAX_PHASES, UP, Cycle, Moment
from shields.exact.envelope import UNIT, Envelope, Guard
from shields.exact.polynomial import Polynomial
from shields.exact.system import MAX_DISTURBANCES, MAX_INPUTS, MAX_STATES, System
from shields.numeric import finite_limits, limits, magnitude, spread
from shields.runtime.compiling import record_type
from shields.runtime.lanes import LANES
from shields.runtime.polynomials import TABLE, fill_table

NOW, AFTER_ACTION = np.arange(
    2
)  # the two views of a table: from this moment, or with one chosen epoch before it
EXIT_STRIDE = 8  # the exit is looked for in every eighth epoch; a later exit only adds guards
UNYIELDING = 1e300  # the leverage of a guard that this epoch's input cannot move

_PER_BARRIER = (np.int64, MAX_BARRIERS)

# Fields that end in _at are offsets into the float tables.
SHIELD = record_type(
    states=np.int64,
    inputs=np.int64,
    disturbances=np.int64,
    barriers=np.int64,  # 0 if there is a recovery policy but no certificate
    domain_constraints=np.int64,
    epoch=np.float64,
    state_low=(np.float64, MAX_STATES),
    state_high=(np.float64, MAX_STATES),
    input_low=(np.float64, MAX_INPUTS),
    input_high=(np.float64, MAX_INPUTS),
    disturbance_low=(np.float64, MAX_DISTURBANCES),
    disturbance_high=(np.float64, MAX_DISTURBANCES),
    moment_count=np.int64,
    moments_at=np.int64,  # [intrusions left][place]
    places=np.int64,
    first_place=(np.int64, MAX_PHASES + 1),  # of the up-time, then of each phase
    last_elapsed=(np.int64, MAX_PHASES + 1),
    length=_PER_BARRIER,  # of the chain
    first_output=_PER_BARRIER,  # the chain, the credit, then the rate's drift and its gains
    buffer=(np.float64, MAX_BARRIERS),
    any_rate=(np.float64, MAX_BARRIERS),
    decline=(np.float64, MAX_BARRIERS),
    lines=_PER_BARRIER,
    geometry_at=_PER_BARRIER,  # [credit time, leverage by view (2), then chain[1:]][line]
    constants_at=_PER_BARRIER,  # [view][moment][line]; for a chain of one, the reserves [moment]
    exit_count=_PER_BARRIER,
    exit_spare_at=_PER_BARRIER,  # [exit]: 1 + the number of lines that come after it
    exit_rows_at=_PER_BARRIER,  # [guard][member][exit]
    exit_constants_at=_PER_BARRIER,  # [view][moment][guard][exit]
    half_spaces=np.int64,  # the admissible inputs: normals . u >= offsets
    normals=(np.float64, (MAX_BARRIERS, MAX_INPUTS)),
    offsets=(np.float64, MAX_BARRIERS),
    multipliers=(np.float64, MAX_BARRIERS),
    levels=(np.float64, MAX_CHAIN),
    wanted=(np.float64, MAX_INPUTS),
    pulled=(np.float64, MAX_INPUTS),
    polynomials=TABLE,  # the policy, the domain's constraints, then each barrier's
)


class FloatTables:
    def __init__(self) -> None:
        self.parts = [np.zeros(1)]

    def add(self, values: Any) -> int:
        self.parts.append(np.asarray(values, dtype=np.float64).ravel())
        return sum(map(len, self.parts[:-1]))

    def joined(self) -> np.ndarray:
        return np.concatenate(self.parts)


def numerical_buffer(system: System, root: Polynomial) -> float:
    """What the shield keeps in hand against float rounding and a simulator's integration error."""
    low, high = finite_limits(system)
    coarseness = float(
        np.max(np.maximum(-low, high) / (high - low))
    )  # of a state's floats, against its range
    return spread(root, system) * (1e-8 + 1e-13 * coarseness) + 1e-13 * magnitude(root, system)


def fill_policy(
    shield: Any, system: System, policy: Mapping[str, Polynomial], more: list[Polynomial]
) -> None:
    shield["epoch"], shield["domain_constraints"] = float(system.epoch), len(system.domain)
    for kind, ranges in (
        ("state", system.states),
        ("input", system.inputs),
        ("disturbance", system.disturbances),
    ):
        shield[f"{kind}s"] = len(ranges)
        shield[f"{kind}_low"][: len(ranges)], shield[f"{kind}_high"][: len(ranges)] = limits(ranges)
    outputs = [*(policy[u] for u in system.inputs), *system.domain, *more]
    fill_table(shield["polynomials"], system, outputs)


def fill_shield(shield: Any, verdict: Verdict) -> np.ndarray:
    """Fill the record, and return the float tables that go with it."""
    certificate, tables = verdict.certificate, FloatTables()
    system, barriers = certificate.system, certificate.bounds.barriers
    for u, (low, high) in system.inputs.items():
        if magnitude(certificate.bounds.policy[u], system) > 1e6 * (high - low):
            raise ValueError(f"the policy for {u} has terms too large, against its range, to run in float64")
    _fill_moments(shield, certificate.cycle, tables)
    outputs: list[Polynomial] = []
    shield["barriers"] = len(barriers)
    for j, (barrier, proof, envelope) in enumerate(
        zip(barriers, certificate.timing_proofs, verdict.envelopes, strict=True)
    ):
        shield["first_output"][j] = len(system.inputs) + len(system.domain) + len(outputs)
        outputs += [
            *barrier.chain,
            barrier.credit,
            *_held_rate(system.within(certificate.bounds.enclosure), barrier),
        ]
        shield["length"][j], shield["buffer"][j] = (
            len(barrier.chain),
            numerical_buffer(system, barrier.chain[0]),
        )
        shield["any_rate"][j], shield["decline"][j] = (
            float(barrier.rates[ANY].bound),
            float(barrier.credit_decline),
        )
        if envelope is None:
            # A decay shrinks the buffer during an attack, so the levels must outlast rounding themselves.
            if min(proof.reserves[0]) < 1e-10 * spread(barrier.chain[0], system):
                raise ValueError(f"barrier {j} has a level too close to 0 to run in float64")
            shield["constants_at"][j] = tables.add(proof.reserves[0])
        else:
            _fill_envelope(shield, j, envelope, proof, tables)
    fill_policy(shield, system, certificate.bounds.policy, outputs)
    return tables.joined()


def _held_rate(system: System, barrier: Barrier) -> list[Polynomial]:
    """The drift and the gains of a bound that holds for a whole epoch, given the state at its start."""
    top = barrier.chain[-1]
    rate = system.rate(top) + top * (barrier.rates[ANY].decay if len(barrier.chain) > 1 else 0)
    drivers = [*system.inputs, *system.disturbances]
    # A chain needs the bound at every instant. A lone barrier needs only its mean, which loses half as much.
    loss = drift_in_epoch(system, rate) / (1 if len(barrier.chain) > 1 else 2)
    drift = rate.substitute(dict.fromkeys(drivers, Fraction(0))) - loss
    return [drift, *(rate.derivative(name) for name in drivers)]


def _fill_moments(shield: Any, cycle: Cycle, tables: FloatTables) -> None:
    places: list[tuple[int, int]] = []
    for index, stage in enumerate((UP, *range(len(cycle.phases)))):
        last = cycle.healthy_next(Moment(stage, 10**9, None)).elapsed
        shield["first_place"][index], shield["last_elapsed"][index] = len(places), last
        places += [(stage, elapsed) for elapsed in range(last + 1)]
    levels = [None] if cycle.budget is None else range(cycle.budget + 1)
    numbers = [[cycle.moments.get(Moment(*place, left), -1) for place in places] for left in levels]
    shield["moment_count"], shield["places"] = len(cycle.moments), len(places)
    shield["moments_at"] = tables.add(numbers)


def _views(guard: Guard, k: int) -> tuple[Fraction, np.ndarray]:
    """The weight of the first epoch's rate in a guard, and the guard's constants [view][moment]."""
    now = guard.at(k)[1]
    if k == 0:
        return Fraction(0), np.array([now, guard.ends[ANY]], dtype=np.float64) / float(UNIT)
    _, weight, gains = guard.comparison.step_back(guard.rows[k - 1])
    after = [gains[ANY] + value for value in guard.values[k - 1]]
    return weight, np.array([now, after], dtype=np.float64) / float(UNIT)


def _fill_envelope(shield: Any, j: int, envelope: Envelope, proof: TimingProof, tables: FloatTables) -> None:
    lines: dict[
        tuple[Fraction, ...], np.ndarray
    ] = {}  # guards that differ only in their constants are merged
    counts = []
    for k in range(proof.horizon):
        for guard in envelope.safety:
            weight, constants = _views(guard, k)
            key = ((k + guard.credit_lead) * envelope.comparison.epoch, weight, *guard.rows[k][1:])
            lines[key] = np.minimum(lines[key], constants) if key in lines else constants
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
    shield["constants_at"][j] = tables.add(np.stack(list(lines.values()), axis=-1)[..., whole_lanes])

    exits = sorted({*range(0, proof.horizon, EXIT_STRIDE), proof.horizon - 1})
    exits += exits[-1:] * (-len(exits) % LANES)
    constants = np.array([[_views(guard, k)[1] for k in exits] for guard in envelope.exits])
    exit_rows = np.array([[guard.rows[k][1:] for k in exits] for guard in envelope.exits], dtype=np.float64)
    shield["exit_count"][j] = len(exits)
    shield["exit_spare_at"][j] = tables.add([1 + len(whole_lanes) - counts[k] for k in exits])
    shield["exit_rows_at"][j] = tables.add(exit_rows.transpose(0, 2, 1))
    shield["exit_constants_at"][j] = tables.add(constants.transpose(2, 3, 0, 1))
