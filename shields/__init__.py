"""Shields against attacks of bounded timing, with certificates that are checked in exact arithmetic.

    system and attack cycle -> synthesize -> certificate -> check -> Shield

Importing this package, reading a certificate and checking it need the standard library alone.
"""

import importlib
from typing import TYPE_CHECKING

from shields import aliases as aliases
from shields.exact.certificate import Certificate
from shields.exact.checker import check
from shields.exact.cycle import Cycle, Span
from shields.exact.errors import InvalidCertificate, NotCertifiable, OutsideDomain, SolverFailure
from shields.exact.specification import Specification
from shields.exact.system import System
from shields.storage import load_certificate, save_certificate

if TYPE_CHECKING:
    from shields.auditing import audit
    from shields.episode import Episode
    from shields.shield import Shield
    from shields.synthesis import synthesize

__all__ = [
    "Certificate",
    "Cycle",
    "Episode",
    "InvalidCertificate",
    "NotCertifiable",
    "OutsideDomain",
    "Shield",
    "SolverFailure",
    "Span",
    "Specification",
    "System",
    "audit",
    "check",
    "load_certificate",
    "save_certificate",
    "synthesize",
]

_LOADED_ON_USE = {
    "Episode": "shields.episode",
    "audit": "shields.auditing",
    "Shield": "shields.shield",
    "synthesize": "shields.synthesis",
}


def _load(name: str) -> object:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module 'shields' has no attribute {name!r}")
    return getattr(importlib.import_module(_LOADED_ON_USE[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take any name for one that loads on use
    __getattr__ = _load
