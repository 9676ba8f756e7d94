"""What each kind of certificate offers the checker and the specification."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from typing import Protocol

from shields.exact.certificate import Certificate
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import Claim
from shields.exact.system import System

Point = dict[str, Fraction]


class Tests(Protocol):
    """Moments are given by their numbers."""

    def passes(self, state: Point, moment: int) -> bool:
        """Whether the recovery policy keeps the plant safe from here, under every schedule."""

    def admits(self, state: Point, command: Point, after: int) -> bool:
        """Whether a state of the domain passes `after` an epoch under an input within its limits."""


class Argument(ABC):
    """Why a certificate's guarantee holds. It counts only once its claims are verified and `check` has passed."""

    def __init__(self, certificate: Certificate) -> None:
        self.certificate, self.bounds = certificate, certificate.bounds

    @abstractmethod
    def claims(self) -> Iterator[Claim]:
        """What the certificate's sum-of-squares proofs must show."""

    @abstractmethod
    def watched(self) -> dict[str, Polynomial]:
        """What is assumed of the domain, not proved. Each must stay >= 0."""

    @abstractmethod
    def check(self, witness: Point) -> None:
        """The rest of the proof, and that the witness is a certified start. It raises InvalidCertificate."""

    @abstractmethod
    def tests(self, seen: System) -> Tests:
        """For what the sensors of `seen` read."""
