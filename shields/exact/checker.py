"""The exact checker: no tolerance, no floats, and nothing from synthesis."""

from dataclasses import dataclass, field

from shields.exact.argument import Argument
from shields.exact.barriers.argument import ByBarriers
from shields.exact.barriers.envelope import Envelope
from shields.exact.certificate import Certificate
from shields.exact.cycle import Cycle
from shields.exact.errors import InvalidCertificate
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.argument import ByPolytopes
from shields.exact.polytopes.invariant import Invariant
from shields.exact.positivity import verify_all
from shields.exact.system import System

_ARGUMENTS: dict[str, type[Argument]] = {"barriers": ByBarriers, "polytopes": ByPolytopes}


def argument_of(certificate: Certificate) -> Argument:
    """Unchecked."""
    return _ARGUMENTS[certificate.kind](certificate)


@dataclass(frozen=True)
class Verdict:
    """What `check` proved."""

    certificate: Certificate
    claims: tuple[str, ...]
    watched: dict[str, Polynomial]  # limits of the domain that are assumed, not proved; each must stay >= 0
    argument: Argument = field(compare=False)

    @property
    def envelopes(self) -> tuple[Envelope | None, ...]:
        """Of a certificate with barriers."""
        return getattr(self.argument, "envelopes", ())

    @property
    def invariant(self) -> Invariant | None:
        """Of one with polytopes."""
        return getattr(self.argument, "invariant", None)


def check(certificate: Certificate, *, system: System | None = None, cycle: Cycle | None = None) -> Verdict:
    """Prove the guarantee in exact arithmetic, or raise InvalidCertificate.

    Args:
        certificate: What is to be proved.
        system: If it is given, the certificate must be for exactly this plant.
        cycle: If it is given, the certificate must be for exactly this timing.
    """
    try:
        # A certificate built in Python has met none of the reader's checks on shapes and limits.
        certificate = Certificate.from_dict(certificate.to_dict())
        require_same(system, certificate.system, "plant")
        require_same(cycle, certificate.cycle, "timing")
        argument = argument_of(certificate)
        derived = list(argument.claims())
        verify_all(derived, certificate.bounds.proofs)
        argument.check(dict(zip(certificate.system.states, certificate.witness, strict=True)))
        return Verdict(certificate, tuple(claim.name for claim in derived), argument.watched(), argument)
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
