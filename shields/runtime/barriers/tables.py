"""The tables of a certificate of barriers, from what the checker computed."""

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np

from shields.exact.barriers.claims import held_rate
from shields.exact.barriers.envelope import UNIT, Envelope, Guard, Row
from shields.exact.certificate import RateBounds, sensed
from shields.exact.checker import Verdict
from shields.exact.cycle import ANY
from shields.exact.drift import floors, misreading, readings
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import least
from shields.exact.system import Range, System
from shields.jit.lanes import LANES
from shields.numeric import spread
from shields.runtime.layout import FloatTables, Tables, fill_policy
from shields.runtime.rounding import Coarseness, Losses, least_buffer

EXIT_STRIDE = 8  # the exit is looked for in every eighth epoch; a later exit only adds guards
UNYIELDING = 1e300  # the leverage of a guard that this epoch's input cannot move


class BarrierTables(Tables):
    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict)
        barriers = self.certificate.bounds.barriers
        self.buffered = [barrier.chain[0] for barrier in barriers]
        self.kept_up = [pair for b in barriers for pair in zip((*b.chain, b.credit), b.jumps, strict=True)]

    def fill(self, shield: np.void, verdict: Verdict, tables: FloatTables) -> None:
        certificate, groups = self.certificate, self.groups
        system, bounds = certificate.system, certificate.bounds
        shield["barriers"] = len(bounds.barriers)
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
                _fill_envelope(
                    shield, j, envelope, [member_range(bounds, m) for m in bounded], groups, tables
                )

    def fill_outputs(self, shield: np.void, verdict: Verdict, seen: System, coarseness: Coarseness) -> None:
        certificate = self.certificate
        system, bounds = certificate.system, certificate.bounds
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
            outputs += [
                Polynomial.sum(losses.of(view.chain[i]) for view in views) for i in range(1, len(oldest))
            ]
        shield["seconds"], shield["first_second"] = len(seconds), first + len(outputs)
        fill_policy(shield, seen, bounds.policy, [*outputs, *(floor for _, floor in seconds)])
        shield["seconded"][: len(seconds)] = [output for output, _ in seconds]

    def edges(self) -> list[tuple[Polynomial, Fraction | None]]:
        return [(root, None) for root in self.buffered]


def _with_groups(constants: np.ndarray, groups: Collection[tuple[int, ...]]) -> np.ndarray:
    """Extend the last axis, the moments, by the worst of each group."""
    worst = [constants[..., list(group)].min(-1, keepdims=True) for group in groups]
    return np.concatenate([constants, *worst], axis=-1)


def member_range(bounds: RateBounds, member: Polynomial) -> Range:
    """Of a member of a chain, and of its floors."""
    values, box = [member, *floors(sensed(bounds), member)], readings(bounds.system)
    return min(least(value, box) for value in values), -least(-member, box)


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
