"""The exact checker of level-set certificates: no tolerance, no floats, and nothing from synthesis."""

from dataclasses import dataclass
from fractions import Fraction

from shields.exact.checker import require_same
from shields.exact.cycle import RECOVERY, Cycle
from shields.exact.errors import InvalidCertificate
from shields.exact.positivity import verify_all
from shields.exact.system import System
from shields.level_set.certificate import LevelSet, LevelSetCertificate, SoftConstraint
from shields.level_set.claims import Chain, chain_of, claims
from shields.level_set.course import above, follow


@dataclass(frozen=True)
class LevelSetVerdict:
    """What `check_level_set` proved, from every start in A and for as long as the state is in the domain."""

    certificate: LevelSetCertificate
    claims: tuple[str, ...]
    watched: tuple[str, ...]  # limits of the domain, which are assumed
    lowest: tuple[Fraction, ...]  # each safety constraint stays at or above its entry
    cost: Fraction  # at most this in each attack cycle; 0 without a soft constraint


def check_level_set(
    certificate: LevelSetCertificate, *, system: System | None = None, cycle: Cycle | None = None
) -> LevelSetVerdict:
    """Prove the guarantee in exact arithmetic, or raise InvalidCertificate.

    Args:
        certificate: What is to be proved.
        system: If it is given, the certificate must be for exactly this plant.
        cycle: If it is given, the certificate must be for exactly this timing.
    """
    try:
        # A certificate built in Python has met none of the reader's checks on shapes and limits.
        certificate = LevelSetCertificate.from_dict(certificate.to_dict())
        require_same(system, certificate.system, "plant")
        require_same(cycle, certificate.cycle, "timing")
        return _check(certificate)
    except ValueError as error:
        raise InvalidCertificate(str(error)) from None


def _check(certificate: LevelSetCertificate) -> LevelSetVerdict:
    system, cycle, soft = certificate.system, certificate.cycle, certificate.soft
    if system.tolerance or system.effective_sensors:
        raise InvalidCertificate(
            "a level set makes no allowance for the system's tolerance, sensors or delay"
        )
    chains = [chain_of(system, constraint) for constraint in system.safe]
    pairs = list(zip(chains, certificate.level_sets, strict=True))
    lowest, costs = zip(*(check_timing(*pair, cycle, system.epoch, soft) for pair in pairs), strict=True)
    cost = sum(costs, Fraction(0))
    if soft and cost > soft.budget:
        raise InvalidCertificate(
            f"a cycle may cost {float(cost):.4g}, over the budget of {float(soft.budget):g}"
        )
    coasting = cycle.coasting_phase
    if coasting and any(law - system.offline[u] for u, law in certificate.policy.items()):
        raise InvalidCertificate(f"no recovery follows {coasting}, so the policy must be the offline input")

    derived = list(claims(certificate, chains))
    verify_all(derived, certificate.proofs)

    witness = dict(zip(system.states, certificate.witness, strict=True))
    if any(limit.at(witness) < 0 for limit in system.limits.values()):
        raise InvalidCertificate("the witness is outside the domain")
    if not all(above(tuple(m.at(witness) for m in chain.levels), level_set.c) for chain, level_set in pairs):
        raise InvalidCertificate("the witness is outside A")

    watched = [wall.name for wall in system.walls if not system.saturates(wall)]
    watched += [f"domain[{i}]" for i in range(len(system.domain))]
    return LevelSetVerdict(certificate, tuple(c.name for c in derived), tuple(watched), lowest, cost)


def check_timing(
    chain: Chain, level_set: LevelSet, cycle: Cycle, epoch: Fraction, soft: SoftConstraint | None
) -> tuple[Fraction, Fraction]:
    """Bounds on one constraint's least value and on its cost in a cycle, given that the claims hold."""
    c, s, _ = level_set
    h = chain.levels[0]
    if len(c) != len(chain.levels):
        raise InvalidCertificate(f"c needs {len(chain.levels)} levels, the relative degree of {h}")
    if min(c) < 0:
        raise InvalidCertificate(f"a level of c for {h} is negative, so A is not invariant")
    if chain.cap is not None and c[-1] >= chain.cap:
        raise InvalidCertificate(
            f"a saturation can hold {chain.levels[-1]} at {float(chain.cap):g}; its level must be lower"
        )
    if s[RECOVERY] <= 0:
        raise InvalidCertificate(
            f"under the policy, derivative {len(c)} of {h} is only bounded below by {float(s[RECOVERY]):g}"
        )
    lowest, cost = c[0], Fraction(0)
    if cycle.corrupted:
        course = follow(c, s, chain.cap, cycle, epoch)
        if not all(above(end, c) for end in course.ends):
            raise InvalidCertificate(f"the recovery is too short to bring {h} back to A")
        lowest, cost = course.lowest, course.cost(soft.cost) if soft else cost
    # Strictly, since the rate bounds are not known beyond this limit.
    if lowest <= (-soft.depth if soft else 0):
        raise InvalidCertificate(f"from the corner of A, {h} may fall to {float(lowest):.4g}")
    return lowest, cost
