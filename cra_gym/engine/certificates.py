"""The certificate for a plant and a timing: shipped, cached on disk, or synthesized. Each is checked before use."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from pathlib import Path

from shields import (
    Certificate,
    Cycle,
    InvalidCertificate,
    NotCertifiable,
    SolverFailure,
    System,
    check,
    load_certificate,
    save_certificate,
)
from shields.exact.certificate import RateBounds
from shields.exact.checker import require_same
from shields.exact.cycle import ANY
from shields.kinds import kind_of
from shields.timing.retiming import retime
from shields.timing.search import envelope_test, nearest_feasible, refusal

SHIPPED = Path(__file__).parent.parent / "plants" / "certificates"

# Every timing uses the bounds of this certificate; the one in the file only makes it a whole certificate.
NO_ATTACK = Cycle(normal=0, corrupted=0)
SEARCH = 5  # raise it when synthesis finds larger sets, so that no cache keeps serving the smaller ones


def cache_folder() -> Path:
    if folder := os.environ.get("CRA_GYM_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "cra-gym"


def _cache_path(system: System, variant: object) -> Path:
    text = json.dumps([system.to_dict(), variant])
    return cache_folder() / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.json"


def _stored(paths: list[Path], system: System, cycle: Cycle) -> Iterator[Certificate]:
    for path in paths:
        with suppress(OSError, ValueError):  # a missing or damaged file is made again
            certificate = load_certificate(path)
            require_same(system, certificate.system, "plant")
            yield check(certificate, cycle=cycle).certificate


def _store(certificate: Certificate, path: Path) -> None:
    with suppress(OSError):  # without a writable cache the next process solves again
        save_certificate(certificate, path)


@lru_cache(maxsize=32)
def _direct_bounds(key: str, decay: Fraction) -> RateBounds:
    system = System.from_dict(json.loads(key))
    path = _cache_path(system, str(decay) if decay else None)
    shipped = sorted((SHIPPED / "decaying" if decay else SHIPPED).glob("*.json"))
    for certificate in _stored([*shipped, path], system, NO_ATTACK):
        if not decay or all(barrier.rates[ANY].decay == decay for barrier in certificate.bounds.barriers):
            return certificate.bounds
    from shields.synthesis import rate_bounds

    bounds = rate_bounds(system, decay)
    _store(retime(bounds, NO_ATTACK), path)
    return bounds


def direct_bounds(system: System, decay: Fraction = Fraction(0)) -> RateBounds:
    """The rate bounds that serve every timing, for a plant whose constraints are its barriers."""
    bounds = _direct_bounds(json.dumps(system.ideal.to_dict()), decay)
    return replace(bounds, system=system)  # the policy is a constant, so they hold for any sensors and delay


def certify(
    system: System, cycle: Cycle, *, direct: bool, advise: bool, decay: Fraction = Fraction(0)
) -> Certificate:
    """A certificate or NotCertifiable, which with `advise` names a timing that works. See `Plant.direct`.

    With a `decay`, a direct plant's bounds count on its highest derivatives fading at that rate, if the timing allows.
    """
    if direct and decay:
        with suppress(NotCertifiable):
            return retime(direct_bounds(system, decay), cycle)
    if direct:
        bounds = None
        try:
            bounds = direct_bounds(system)
            return retime(bounds, cycle)
        except NotCertifiable as reason:
            remedy = nearest_feasible(envelope_test(bounds), cycle) if bounds and advise else None
            raise refusal([str(reason)], system, cycle, remedy) from None
    path = _cache_path(system, [cycle.to_dict(), SEARCH])
    for certificate in _stored([path], system, cycle):
        return certificate
    from shields.synthesis import synthesize

    # An earlier release's search may have found a certificate where this one's does not.
    variants = [*([cycle.to_dict(), search] for search in range(SEARCH - 1, 0, -1)), cycle.to_dict()]
    older = next(_stored([_cache_path(system, variant) for variant in variants], system, cycle), None)
    try:
        certificate = synthesize(system, cycle, advise=advise and older is None)
    except (NotCertifiable, SolverFailure):
        if older is None:
            raise
        certificate = older
    _store(certificate, path)
    return certificate


def with_tolerance(certificate: Certificate, tolerance: dict[str, Fraction], *, search: bool) -> Certificate:
    """A certificate that allows for these errors too: with the same policy or, with `search`, with others."""
    known, cycle = certificate.system.tolerance, certificate.cycle
    errors = {
        x: max(known.get(x, Fraction(0)), tolerance.get(x, Fraction(0))) for x in certificate.system.states
    }
    wider = {x: error for x, error in errors.items() if error}
    if wider == known:
        return certificate
    system = replace(certificate.system, tolerance=wider)
    try:
        return check(kind_of(certificate).for_system(certificate, system)).certificate
    except (NotCertifiable, InvalidCertificate) as reason:
        if not search:
            raise NotCertifiable(reason) from None
    return certify(system, cycle, direct=False, advise=False)
