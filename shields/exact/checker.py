"""The exact checker: no tolerance, no floats, and nothing from synthesis."""

import json
from dataclasses import dataclass
from fractions import Fraction
from hashlib import sha256

from shields.exact.barriers.envelope import UNIT, Comparison, Envelope
from shields.exact.barriers.level import check_levels
from shields.exact.certificate import Certificate
from shields.exact.claims import claims, sensed, stop_levels, watched_limits
from shields.exact.cycle import Cycle
from shields.exact.drift import floors, reading_limits
from shields.exact.errors import InvalidCertificate
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.invariant import Invariant, Polytopes, region_claims
from shields.exact.positivity import Claim, verify_all
from shields.exact.system import System

# Digests of the certificates whose moves have passed. That takes seconds, and each new shield asks again.
_MOVES_PROVED: set[bytes] = set()


@dataclass(frozen=True)
class Verdict:
    """What `check` proved."""

    certificate: Certificate
    claims: tuple[str, ...]
    watched: dict[str, Polynomial]  # limits of the domain that are assumed, not proved; each must stay >= 0
    envelopes: tuple[Envelope | None, ...]  # by barrier; None where the chain has one member
    invariant: Invariant | None = None  # of a certificate with polytopes


def check(certificate: Certificate, *, system: System | None = None, cycle: Cycle | None = None) -> Verdict:
    """Prove the guarantee in exact arithmetic, or raise InvalidCertificate.

    Args:
        certificate: What is to be proved.
        system: If it is given, the certificate must be for exactly this plant.
        cycle: If it is given, the certificate must be for exactly this timing.
    """
    try:
        # A certificate built in Python has met none of the reader's checks on shapes and limits.
        certificate = Certificate.from_dict(data := certificate.to_dict())
        require_same(system, certificate.system, "plant")
        require_same(cycle, certificate.cycle, "timing")
        return _check(certificate, sha256(json.dumps(data).encode()).digest())
    except ValueError as error:
        raise InvalidCertificate(str(error)) from None


def require_same(wanted: System | Cycle | None, found: System | Cycle, what: str) -> None:
    if isinstance(wanted, System) and isinstance(found, System) and wanted.sensors != found.sensors:
        raise InvalidCertificate(
            f"the certificate is for other sensors: {found.sensors}; not {wanted.sensors}"
        )
    ours, theirs = ({"actuator_delay": 0, **side.to_dict()} for side in (wanted or found, found))
    for key in ours | theirs:
        value, other = ours.get(key), theirs.get(key)
        reordered = key in ("states", "inputs", "disturbances") and list(ours[key]) != list(theirs[key])
        if value != other or reordered:
            raise InvalidCertificate(f"the certificate is for another {what}: {key} is {other}, not {value}")


def claims_of(certificate: Certificate) -> list[Claim]:
    bounds, proof = certificate.bounds, certificate.polytopes
    return list(
        region_claims(bounds.system.in_proof, bounds.enclosure, proof.limits) if proof else claims(bounds)
    )


def _check(certificate: Certificate, digest: bytes) -> Verdict:
    bounds, system = certificate.bounds, certificate.system
    proof, derived = certificate.polytopes, claims_of(certificate)
    verify_all(derived, bounds.proofs)

    names = tuple(claim.name for claim in derived)
    witness = dict(zip(system.states, certificate.witness, strict=True))
    if proof:
        invariant = _check_polytopes(certificate, proof, witness, digest)
        return Verdict(certificate, names, watched_limits(bounds), (), invariant)
    if any(
        limit.at(witness) < 0 for limit in (*system.limits.values(), *reading_limits(sensed(bounds)).values())
    ):
        raise InvalidCertificate("the witness is outside the domain")
    envelopes = tuple(_check_timing(certificate, number, witness) for number in range(len(bounds.barriers)))
    return Verdict(certificate, names, watched_limits(bounds), envelopes)


def _check_polytopes(
    certificate: Certificate, proof: Polytopes, witness: dict[str, Fraction], digest: bytes
) -> Invariant:
    bounds = certificate.bounds
    if any(law.degree > 1 for law in bounds.policy.values()):
        raise InvalidCertificate("with polytopes, the policy must be affine")
    invariant = Invariant(bounds.system.in_proof, bounds.enclosure, proof)
    if digest not in _MOVES_PROVED:
        invariant.check(certificate.cycle, bounds.policy)
        _MOVES_PROVED.add(digest)
    if not invariant.holds(witness, 0, invariant.motion.doubt):
        raise InvalidCertificate("the witness is not a certified start")
    return invariant


def _check_timing(certificate: Certificate, number: int, witness: dict[str, Fraction]) -> Envelope | None:
    barrier, proof = certificate.bounds.barriers[number], certificate.timing_proofs[number]
    system, cycle, envelope = certificate.system, certificate.cycle, None
    stops = stop_levels(certificate.bounds, number)
    root, *levels = (min(f.at(witness) for f in floors(sensed(certificate.bounds), m)) for m in barrier.chain)
    try:
        if not levels:
            check_levels(proof.reserves[0], barrier, stops[0] if stops else None, cycle, system.epoch)
            witnessed = root > proof.reserves[0][0]
        else:
            if barrier.credit_decline < 0:
                raise InvalidCertificate("the credit's decline is negative")
            if stops and any(level > stop for level, stop in zip(proof.anchor, stops, strict=True)):
                raise InvalidCertificate("the anchor is above the level that a saturation leaves")
            envelope = Envelope(Comparison(system, barrier), cycle, proof)
            envelope.check()
            loss = envelope.losses(tuple(levels))[0]
            witnessed = loss is not None and root * UNIT > loss
        if not witnessed:
            raise InvalidCertificate("the witness is not a certified start")
    except InvalidCertificate as error:
        raise InvalidCertificate(f"barrier {number}, timing argument: {error}") from None
    return envelope
