"""From rate bounds and a timing to a certificate. This needs no solver."""

from collections.abc import Sequence
from fractions import Fraction
from math import expm1

import numpy as np

from shields.exact.barriers.claims import stop_levels
from shields.exact.barriers.envelope import MAX_TABLE, UNIT, Comparison, Envelope, Guard, Row
from shields.exact.barriers.level import check_levels
from shields.exact.certificate import MAX_HORIZON, Barrier, Certificate, RateBounds, TimingProof, sensed
from shields.exact.cycle import ANY, MODES, RECOVERY, Cycle
from shields.exact.drift import floors, reading_limits
from shields.exact.errors import InvalidCertificate, NotCertifiable
from shields.exact.positivity import least
from shields.exact.system import System
from shields.numeric import evaluate, finite_limits, rounded, spread

LOSES_GROUND = "each attack cycle loses more than the recovery wins back"


def retime(bounds: RateBounds, cycle: Cycle, *, whole_domain: bool = True) -> Certificate:
    """Complete `bounds` for a timing, or raise NotCertifiable. The result is still to be checked.

    Without `whole_domain` the horizon is left at its limit, which is quicker when only the verdict matters.
    """
    proofs: list[TimingProof] = []
    envelopes: list[Envelope | None] = []
    for number, barrier in enumerate(bounds.barriers):
        envelope = None
        try:
            stops = stop_levels(bounds, number)
            if len(barrier.chain) == 1:
                proof = _level_proof(bounds.system, barrier, cycle, stops)
            else:
                proof, envelope = _chain_proof(bounds.system, barrier, cycle, stops)
                if whole_domain:
                    proof = proof._replace(horizon=_horizon(bounds.system, barrier, envelope))
                    envelope.horizon = proof.horizon
        except (InvalidCertificate, NotCertifiable) as error:
            name = str(barrier.chain[0])
            reason = f"for the barrier {name}, {error}" if len(name) < 60 else str(error)
            raise NotCertifiable(reason) from None
        proofs.append(proof)
        envelopes.append(envelope)
    return Certificate(bounds, cycle, tuple(proofs), _witness(bounds, proofs, envelopes))


def _level_proof(system: System, barrier: Barrier, cycle: Cycle, stops: list[Fraction] | None) -> TimingProof:
    scale, epoch = spread(barrier.chain[0], system), float(system.epoch)
    pad = 1e-9 * scale  # pays for the rounding of the levels to decimals
    steps = {}
    for mode, (bound, decay) in barrier.rates.items():
        gain = -expm1(-float(decay) * epoch) / float(decay) if decay else epoch
        steps[mode] = (1 - float(decay) * gain, float(bound) * gain - float(barrier.jumps[0]) - pad)
    levels = [pad] * len(cycle.edges)
    for _ in range(100 + 2 * (cycle.budget or 0)):
        before = list(levels)
        for moment in reversed(range(len(levels))):
            for mode, after in cycle.edges[moment]:
                levels[moment] = max(levels[moment], (levels[after] - steps[mode][1]) / steps[mode][0])
        if max(levels) > 1e6 * scale:
            break
        if levels == before:
            reserves = tuple(rounded(level, 12, scale) for level in levels)
            check_levels(reserves, barrier, stops[0] if stops else None, cycle, system.epoch)
            return TimingProof((), 1, (reserves,))
    raise NotCertifiable(LOSES_GROUND)


def _chain_proof(
    system: System, barrier: Barrier, cycle: Cycle, stops: list[Fraction] | None
) -> tuple[TimingProof, Envelope]:
    comparison = Comparison(system, barrier)
    rates = comparison.bounds
    spans = [(ANY, cycle.corrupted), (RECOVERY, cycle.normal), *(phase[1:] for phase in cycle.phases)]
    net = sum(n * (rates[mode] if mode == RECOVERY else min(rates[mode], Fraction(0))) for mode, n in spans)
    if rates[RECOVERY] <= 0:
        raise NotCertifiable("the recovery policy cannot make the highest derivative positive")
    if net <= 0 and cycle.corrupted and cycle.budget is None:
        raise NotCertifiable(LOSES_GROUND)

    horizon = min(MAX_HORIZON, MAX_TABLE // len(cycle.moments))
    anchor = _anchor(comparison, cycle, stops, horizon)
    zeros = ((Fraction(0),) * len(cycle.moments),) * len(MODES)
    envelope = Envelope(comparison, cycle, TimingProof(anchor, horizon, zeros))
    grid = max(1, int(rounded(float(rates[RECOVERY] * system.epoch**comparison.length), 1) * UNIT) // 10**4)
    reserves = envelope.reserves
    # Each intrusion of a budget takes about two rounds to settle.
    for _ in range(8 + 4 * (cycle.budget or 0)):
        needed = {mode: envelope.losses(envelope.corners[mode]) for mode in MODES}
        if any(None in losses for losses in needed.values()):
            raise NotCertifiable(f"the recovery does not win back an attack within {horizon} epochs")
        if all(loss <= have for m in MODES for loss, have in zip(needed[m], reserves[m], strict=True)):  # type: ignore[operator]
            rows = tuple(tuple(Fraction(reserve, UNIT) for reserve in reserves[mode]) for mode in MODES)
            return TimingProof(anchor, horizon, rows), envelope
        reserves = {mode: [-(-(loss or 0) // grid) * grid for loss in needed[mode]] for mode in MODES}
        _spread_backward(envelope, reserves)
        envelope.set_reserves(reserves)
    raise NotCertifiable(
        "each attack moves the plant on, even from rest, by more than the recovery wins back"
    )


def _spread_backward(envelope: Envelope, reserves: dict[str, list[int]]) -> None:
    """Apply the first epoch's guards in place. A full round would carry a reserve back by one moment only."""
    cost = {}
    for corner in MODES:
        bases = envelope.evaluate(envelope.safety, envelope.corners[corner], 0)
        for mode in MODES:
            ends = [guard.ends[mode][0] + envelope.reserves[mode][0] for guard in envelope.safety]
            cost[corner, mode] = max(-base - end for (base, _), end in zip(bases, ends, strict=True))
    for _ in range(3):
        for moment, edges in reversed(list(enumerate(envelope.cycle.edges))):
            for corner, row in reserves.items():
                row[moment] = max(row[moment], *(cost[corner, m] + reserves[m][after] for m, after in edges))


def _anchor(comparison: Comparison, cycle: Cycle, stops: list[Fraction] | None, horizon: int) -> Row:
    """Levels high enough that no attack drags a member below 0, yet low enough to be regained."""
    anchor = [Fraction(0)] * (comparison.length - 1)
    settling = int(6 / (comparison.decay * comparison.epoch)) if comparison.decay else 0
    window = min(horizon, 2 * sum(cycle.timing.values()) + 2 + settling)
    for i in reversed(range(len(anchor))):
        guard = Guard(comparison, cycle, comparison.unit_row(i + 1), dict.fromkeys(MODES, 0))
        if comparison.decay and i == len(anchor) - 1:
            swing = (max(comparison.bounds.values()) - min(comparison.bounds.values())) / comparison.decay
            for k in [*range(100, window, 100), window]:
                level = Fraction(min(guard.at(k)[1]), UNIT) - swing / 50
                if stops and level >= stops[i] >= 0:  # a slow decay settles long after the stop has capped it
                    break
        else:
            # Since anchor[i] is still 0, this shows an epoch's sag.
            corner = comparison.corner(tuple(anchor), ANY)
            dips = (Envelope.evaluate([guard], corner, k)[0] for k in range(window))
            level = -2 * corner[i] - Fraction(min(base + min(values) for base, values in dips), UNIT)
        anchor[i] = min(rounded(float(level), 4), stops[i]) if stops else rounded(float(level), 4)
    return tuple(anchor)


def _horizon(system: System, barrier: Barrier, envelope: Envelope) -> int:
    """Long enough for the worst state of the domain to reach the anchor, if the limit allows."""
    lowest = (least(member, system.box) for member in barrier.chain[1:])
    worst = envelope.comparison.corner(tuple(map(min, lowest, envelope.corners[ANY])), ANY)
    waiting = set(range(len(envelope.cycle.moments)))
    for k in range(envelope.horizon):
        exits = envelope.evaluate(envelope.exits, worst, k)
        waiting = {moment for moment in waiting if any(base + values[moment] < 0 for base, values in exits)}
        if not waiting:
            return min(k + 2, envelope.horizon)
    return envelope.horizon


def _witness(
    bounds: RateBounds, proofs: Sequence[TimingProof], envelopes: Sequence[Envelope | None]
) -> tuple[Fraction, ...]:
    """A state deep in the certified set, by a cross-entropy search on a simple proxy."""
    system = bounds.system
    wishes, seen = list(system.domain), sensed(bounds)
    try:
        chains = [[floors(seen, member) for member in barrier.chain] for barrier in bounds.barriers]
        inside = [*system.domain, *reading_limits(seen).values()]
    except InvalidCertificate as error:
        raise NotCertifiable(f"a reading proves nothing about the state: {error}") from None
    for chain, proof in zip(chains, proofs, strict=True):
        levels = (proof.reserves[-1][0], *proof.anchor)
        wishes += [end - level for ends, level in zip(chain, levels, strict=True) for end in ends]
    scales = np.array([[spread(wish, system)] for wish in wishes])
    reach = 1000 + 4 * float(max(max(proof.reserves[0]) for proof in proofs))
    low, high = finite_limits(system, reach + 4 * float(sum(system.sensors.error.values())))
    low, high = low + 1e-3 * (high - low), high - 1e-3 * (high - low)
    random = np.random.default_rng(0)
    points = random.uniform(low, high, (500, len(low)))
    for _ in range(12):
        depths = np.array([evaluate(wish, system.states, points) for wish in wishes]) / scales
        best = points[np.argsort(-depths.min(0) - 0.01 * np.minimum(depths, 1).mean(0))[:25]]
        fresh = best.mean(0) + 1.5 * random.normal(size=(200, 25)) @ (best - best.mean(0)) / 5
        points = np.vstack([best, np.clip(fresh, low, high)])
    witness = tuple(rounded(value, 6, width) for value, width in zip(best[0], high - low, strict=True))
    values = dict(zip(system.states, witness, strict=True))
    certified = all(constraint.at(values) >= 0 for constraint in inside)
    for chain, proof, envelope in zip(chains, proofs, envelopes, strict=True):
        root, *rest = (min(end.at(values) for end in ends) for ends in chain)
        loss = proof.reserves[0][0] * UNIT if envelope is None else envelope.losses(tuple(rest))[0]
        certified &= loss is not None and root * UNIT > loss
    if not certified:
        what = (
            "reading was found to prove"
            if system.effective_sensors
            else "state of the domain was found to have"
        )
        raise NotCertifiable(f"no {what} room for one full attack")
    return witness
