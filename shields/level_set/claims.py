"""What must be proved about the plant, derived from the system and never read from the file."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from shields.exact.barriers.claims import harmful_saturations, policy_claims, rate_claim, region
from shields.exact.certificate import MAX_CHAIN
from shields.exact.cycle import ANY, OFFLINE, RECOVERY
from shields.exact.errors import InvalidCertificate
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import Claim, least
from shields.exact.system import System
from shields.level_set.certificate import Corner, LevelSetCertificate, SoftConstraint

Region = Mapping[str, Polynomial]


class Chain(NamedTuple):
    """A constraint's derivatives."""

    levels: tuple[Polynomial, ...]  # h, h', ..., as many as the relative degree
    rate: Polynomial  # of the last level; the first derivative that holds an input
    cap: Fraction | None  # the last level is at least this wherever a saturation makes `rate` wrong


def chain_of(system: System, constraint: Polynomial) -> Chain:
    levels, rate = [constraint], system.rate(constraint)
    while not rate.variables & set(system.inputs):
        for name in sorted(rate.variables & set(system.disturbances)):
            raise InvalidCertificate(
                f"the disturbance {name} enters derivative {len(levels)} of {constraint}, before any input "
                "does, so that derivative is no function of the state and has no level set"
            )
        if len(levels) == MAX_CHAIN:
            raise InvalidCertificate(f"no input reaches {constraint} within {MAX_CHAIN} derivatives")
        for wall in harmful_saturations(system, levels[-1]):
            raise InvalidCertificate(
                f"the saturation at {wall.name} breaks derivative {len(levels)} of {constraint}"
            )
        levels.append(rate)
        rate = system.rate(rate)
    stops = [least(wall.restrict(levels[-1]), system.box) for wall in harmful_saturations(system, levels[-1])]
    return Chain(tuple(levels), rate, min(stops, default=None))


def allowed_region(system: System, soft: SoftConstraint | None) -> Region:
    return region(system, [constraint + (soft.depth if soft else 0) for constraint in system.safe])


def policy_duties(
    chain: Chain, c: Corner, alpha: Fraction, where: Region, attacked: bool
) -> Iterator[tuple[str, Polynomial, Region]]:
    """What the policy must keep above s[RECOVERY] > 0, and where.

    The outside of A is a union, so each level has its own duty. The last level's also makes A invariant,
    as that level rises wherever it is at or below c. Only Simplex needs a condition inside A.
    """
    heights = [member - level for member, level in zip(chain.levels, c, strict=True)]
    if attacked:
        for i, height in enumerate(heights):
            yield f"the recovery below level {i}", chain.rate, {**where, f"below level {i}": -height}
    else:
        inside = {f"above level {i}": height for i, height in enumerate(heights)}
        yield "the invariance of A", chain.rate + heights[-1] * alpha, {**where, **inside}


def claim_name(number: int, subject: str) -> str:
    return f"safe[{number}]: {subject}"


def claims(certificate: LevelSetCertificate, chains: list[Chain]) -> Iterator[Claim]:
    system, policy, attacked = certificate.system, certificate.policy, certificate.cycle.corrupted > 0
    where = allowed_region(system, certificate.soft)
    yield from policy_claims(system, policy, where)
    for number, (chain, (c, s, alpha)) in enumerate(zip(chains, certificate.level_sets, strict=True)):
        for mode in (ANY, OFFLINE) if attacked else ():
            name = claim_name(number, f"the {mode} rate")
            yield rate_claim(name, system, chain.rate - s[mode], mode, policy, where)
        for duty, rate, place in policy_duties(chain, c, alpha, where, attacked):
            yield rate_claim(claim_name(number, duty), system, rate - s[RECOVERY], RECOVERY, policy, place)
