"""Rate bounds that allow for a system's tolerance. This needs no solver, and the result is still to be checked."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from shields.exact.barriers.claims import jump_claim
from shields.exact.certificate import RateBounds
from shields.exact.positivity import Claim, Proof, least

LowerBound = Callable[[Claim], tuple[Fraction, dict[str, Proof]]]


def _by_intervals(claim: Claim) -> tuple[Fraction, dict[str, Proof]]:
    return least(claim.polynomial, claim.box), {}


def with_jumps(bounds: RateBounds, lower_bound: LowerBound = _by_intervals) -> RateBounds:
    """Make each jump as large as the tolerance of `bounds.system` needs."""
    if not bounds.system.tolerance:
        return bounds
    barriers, proofs = [], dict(bounds.proofs)
    for number, barrier in enumerate(bounds.barriers):
        shortfalls = []
        for index in range(len(barrier.jumps)):
            claim = jump_claim(bounds, number, index)
            bound, proof = lower_bound(claim)
            shortfalls.append(-bound)
            proofs = {name: kept for name, kept in proofs.items() if name != claim.name} | proof
        jumps = tuple(jump + more for jump, more in zip(barrier.jumps, shortfalls, strict=True))
        decline = barrier.credit_decline + shortfalls[-1] / bounds.system.epoch
        barriers.append(replace(barrier, jumps=jumps, credit_decline=decline))
    return replace(bounds, barriers=tuple(barriers), proofs=proofs)
