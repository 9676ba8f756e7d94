"""From sets in floats to a certificate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from shields.exact.certificate import Certificate, RateBounds
from shields.exact.cycle import Cycle
from shields.exact.errors import NotCertifiable
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.invariant import Region, moves
from shields.exact.polytopes.motion import Motion
from shields.exact.sets import SCALE, UNIT, Polytopes, Row
from shields.exact.system import System
from shields.numeric import finite_limits, rounded
from shields.synthesis.polytopes.geometry import Geometry
from shields.synthesis.polytopes.sets import (
    BRIEF_RECOVERY,
    PAD,
    USUAL_ROWS,
    keeping,
    recoveries,
    shared_sets,
    shrink_sets,
)

EFFORT = 30


def scaled_policy(model: Geometry, policy: Mapping[str, Polynomial]) -> np.ndarray:
    laws = (model.region.law(u, law) for u, law in policy.items())
    return np.array([[*gains, offset] for gains, offset, _ in laws], np.float64) / float(UNIT)


def completed(
    bounds: RateBounds, cycle: Cycle, model: Geometry, set_of: Sequence[int], sets: Sequence[np.ndarray]
) -> Certificate:
    """It is still to be checked."""
    region, policy = model.region, scaled_policy(model, bounds.policy)
    if (edge := model.edge(model.as_read(sets[0]), 1)) is None:
        raise NotCertifiable("no reading proves that a state has room for one full attack")
    places = zip(edge[0], bounds.enclosure.values(), strict=True)
    inside = iter([a + (b - a) * rounded((x + 1) / 2, 9, 1) for x, (a, b) in places])
    middles = zip(bounds.system.states, np.mean(finite_limits(bounds.system), 0), strict=True)
    witness = tuple(next(inside) if x in bounds.enclosure else Fraction(middle) for x, middle in middles)
    own_rows = (np.rint(rows[len(region.rows) :] * SCALE).astype(int).tolist() for rows in sets)
    exact_sets = tuple(tuple(map(tuple, rows)) for rows in own_rows)
    multipliers = tuple(
        _multipliers(model, sets[before], model.claims(sets[after], mode, policy)[0])
        for before, mode, after in moves(cycle, set_of)
    )
    slabs, steps, slack = tuple(region.motion.slabs), region.motion.steps, region.motion.slack
    polytopes = Polytopes(tuple(region.limits), slabs, steps, slack, exact_sets, tuple(set_of), multipliers)
    return Certificate(bounds, cycle, (), witness, polytopes)


def _multipliers(model: Geometry, rows: np.ndarray, claims: np.ndarray) -> tuple[Row, ...]:
    sizes = 1 + np.abs(claims[..., :-1]).sum(-1, keepdims=True)
    _, details = model.bounds(rows, claims / sizes, model.boxes, -100 * PAD)
    weights = np.rint(details[:, 1] * sizes.reshape(-1, 1) * SCALE).tolist()
    multipliers = []
    for numbers, amounts in zip(details[:, 2].tolist(), weights, strict=True):
        used = [(row, amount) for row, amount in zip(numbers, amounts, strict=True) if row >= 0 and amount]
        multipliers.append(tuple(int(number) for pair in used for number in pair))
    return tuple(multipliers)


def model_of(certificate: Certificate, system: System) -> Geometry:
    proof = certificate.polytopes
    assert proof is not None
    motion = Motion(system.in_proof, certificate.bounds.enclosure, proof.slabs, proof.steps, proof.slack)
    return Geometry(Region(motion, proof.limits))


def tightened(certificate: Certificate, system: System) -> Certificate:
    """For a system with a wider tolerance: the same region and policy, with the sets cut down as far as it needs."""
    proof, model = certificate.polytopes, model_of(certificate, system)
    assert proof is not None
    own_rows = (np.reshape(rows, (-1, model.n + 1)) / SCALE for rows in proof.sets)
    start = [np.vstack([model.region_rows, rows]) for rows in own_rows]
    policy = scaled_policy(model, certificate.bounds.policy)
    update = keeping(model, policy, usual_rows=max(USUAL_ROWS, *map(len, start)))
    sets = shrink_sets(model, moves(certificate.cycle, proof.set_of), update, EFFORT, start).sets
    if sets is None:
        raise NotCertifiable("its polytopes leave no room for this tolerance")
    return completed(replace(certificate.bounds, system=system), certificate.cycle, model, proof.set_of, sets)


def policy_test(certificate: Certificate) -> Callable[[Cycle], bool]:
    """Whether its region and its policy have sets for another timing."""
    model = model_of(certificate, certificate.system)
    update = keeping(model, scaled_policy(model, certificate.bounds.policy))

    def feasible(cycle: Cycle) -> bool:
        for recovery in (*recoveries(cycle), *[BRIEF_RECOVERY] * (model.n > 3)):
            sets = shrink_sets(model, moves(cycle, shared_sets(cycle, recovery)), update, model.n**2 / 4).sets
            if sets and model.share(model.as_read(sets[0])):
                return True
        return False

    return feasible
