"""Proved rate bounds for barriers whose shape and policy have been chosen."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from shields.exact.barriers.claims import claims, rate_claim, region, wall_claim
from shields.exact.certificate import INWARD, Barrier, Rate, RateBounds
from shields.exact.cycle import MODES
from shields.exact.errors import NotCertifiable
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import Claim, Proof
from shields.exact.system import Range, System
from shields.synthesis.sos import best_bound, prove
from shields.timing.tolerance import with_jumps


class Shape(NamedTuple):
    """A barrier before its rates are known."""

    chain: tuple[Polynomial, ...]
    decays: dict[str, Fraction]
    credit: Polynomial = Polynomial()


def closed_walls(
    system: System, roots: Sequence[Polynomial]
) -> tuple[dict[str, str | int], dict[str, Proof]]:
    """The walls of the domain that can be proved never to be crossed, and the proofs."""
    walls: dict[str, str | int] = {}
    proofs: dict[str, Proof] = {}
    for wall in system.walls:
        reasons: list[str | int] = [i for i, root in enumerate(roots) if wall.state in root.variables]
        for reason in reasons if system.saturates(wall) else [*reasons, INWARD]:
            with suppress(NotCertifiable):
                proofs |= prove(wall_claim(system, wall, reason, roots))
                walls[wall.name] = reason
                break
    return walls, proofs


def enclosure_of(
    system: System, where: Mapping[str, Polynomial]
) -> tuple[dict[str, Range], dict[str, Proof]]:
    """A box around the barriers' region, for the states on which it is clearly smaller than the domain."""
    enclosure: dict[str, Range] = {}
    proofs: dict[str, Proof] = {}
    for x, (low, high) in system.states.items():
        if low is not None and high is not None and any(x in limit.variables for limit in where.values()):
            state = Polynomial.variable(x)
            least, below = best_bound(Claim(f"{x} is enclosed from below", state, system.box, where))
            most, above = best_bound(Claim(f"{x} is enclosed from above", -state, system.box, where))
            if 0 < -most - least < Fraction(9, 10) * (high - low):
                enclosure[x] = (least, -most)
                proofs |= below | above
    return enclosure, proofs


def prove_bounds(system: System, shapes: Sequence[Shape], policy: Mapping[str, Polynomial]) -> RateBounds:
    roots = [shape.chain[0] for shape in shapes]
    where = region(system, roots)
    walls, proofs = closed_walls(system, roots)
    enclosure, more = enclosure_of(system, where)
    proofs |= more
    barriers = []
    for i, (chain, decays, credit) in enumerate(shapes):
        rates = {}
        for mode in MODES:
            rate = system.rate(chain[-1]) + chain[-1] * decays[mode]
            claim = rate_claim(f"barrier {i}: the {mode} rate", system, rate, mode, policy, where, enclosure)
            bound, proof = best_bound(claim)
            rates[mode] = Rate(bound, decays[mode])
            proofs |= proof
        slope, _ = best_bound(Claim("the credit's decline", system.rate(credit), system.box, where))
        barriers.append(Barrier(chain, rates, credit, max(-slope, Fraction(0))))
    bounds = RateBounds(system, dict(policy), tuple(barriers), walls, proofs, enclosure)
    bounds = with_jumps(bounds, best_bound)
    for claim in claims(bounds):
        if claim.name not in bounds.proofs:
            bounds.proofs.update(prove(claim))
    return bounds
