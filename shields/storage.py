"""Certificates as files."""

import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from shields.exact.barriers.claims import safety_claims
from shields.exact.certificate import FORMAT, VERSION, Certificate
from shields.exact.errors import InvalidCertificate, NotCertifiable, SolverFailure
from shields.exact.positivity import Claim, Proof
from shields.files import read_text, write_atomically

T = TypeVar("T")

MAX_BYTES = 16 * 2**20

_FLAT_LIST = re.compile(r'\[\n\s*((?:"[^"\n]*",?\s*)+)\]')


def write_json(path: str | os.PathLike[str], data: dict[str, Any]) -> None:
    """Indented, with each list of texts (a row of a matrix) on one line."""
    text = _FLAT_LIST.sub(
        lambda m: "[" + re.sub(r"\n\s*", " ", m[1]).strip() + "]", json.dumps(data, indent=1)
    )
    write_atomically(path, text + "\n")


def read_json(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A JSON object. A key that stands twice is refused, since a reader could be shown the other one."""
    text = read_text(path, MAX_BYTES)
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise InvalidCertificate(f"{path} is not complete, valid JSON: {error}") from None
    if not isinstance(data, dict):
        raise InvalidCertificate(f"{path} does not hold a JSON object")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"the key {key!r} stands twice")
        result[key] = value
    return result


def load_format(path: str | os.PathLike[str], name: str, version: int, build: Callable[[Any], T]) -> T:
    data = read_json(path)
    if data.get("format") != name:
        raise InvalidCertificate(f"format: expected {name!r}, got {str(data.get('format'))[:60]!r}")
    if type(data.get("version")) is not int or not 1 <= data["version"] <= version:
        found = repr(data.get("version"))[:20]
        raise InvalidCertificate(
            f"version: this release reads up to version {version}, not {found}; try a newer one"
        )
    try:
        return build(data)
    except ValueError as error:
        raise InvalidCertificate(str(error)) from None


def save_certificate(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    """Write a certificate as JSON.

    Args:
        certificate: The certificate.
        path: The file to write.
    """
    write_json(path, certificate.to_dict())


def load_certificate(path: str | os.PathLike[str]) -> Certificate:
    """Read a certificate. This does not check it; `check` and `Shield` do.

    Args:
        path: A file from `save_certificate` or `cra-gym synthesize`.
    """
    return _with_unaided_proofs(load_format(path, FORMAT, VERSION, Certificate.from_dict))


def _with_unaided_proofs(certificate: Certificate) -> Certificate:
    """A file of version 1 may prove a constraint with a watched limit that it does not need. Prove it without."""
    proofs = dict(certificate.bounds.proofs)
    for claim in safety_claims(certificate.bounds) if certificate.version == 1 else ():
        if (
            claim.barred
            and not _proves(claim, proofs)
            and _proves(replace(claim, barred=frozenset()), proofs)
        ):
            with suppress(ImportError, NotCertifiable, SolverFailure):  # the check will then refuse it
                from shields.synthesis.sos import prove

                proofs = {name: proof for name, proof in proofs.items() if name != claim.name} | prove(claim)
    return replace(certificate, bounds=replace(certificate.bounds, proofs=proofs))


def _proves(claim: Claim, proofs: dict[str, Proof]) -> bool:
    try:
        claim.verify(proofs.get(claim.name))
    except ValueError:
        return False
    return True
