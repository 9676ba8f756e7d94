"""What a level-set certificate holds. Nothing here is trusted until `check_level_set` has passed."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from shields.exact.certificate import MAX_CHAIN, numbers, parse_policy
from shields.exact.cycle import MODES, RECOVERY, Cycle
from shields.exact.parser import parse_number
from shields.exact.polynomial import Polynomial, number_text
from shields.exact.positivity import Proof, proofs_from_dict, proofs_to_dict
from shields.exact.system import System
from shields.storage import load_format, write_json
from shields.validation import items, record

FORMAT, VERSION = "cra-gym level-set certificate", 1
MAX_COST_TERMS = 7

Corner = tuple[Fraction, ...]  # a value for each of h, h', ... below the derivative that holds the input


@dataclass(frozen=True)
class SoftConstraint:
    """A safety constraint h that may fall below 0, at a bounded cost.

    Args:
        depth: How far below 0 it may fall.
        budget: The most cost in each attack cycle.
        cost: While h < 0, a unit of time costs `cost[0] + cost[1] * abs(h) + cost[2] * abs(h)**2 + ...`
    """

    depth: Any
    budget: Any
    cost: tuple[Any, ...] = (0, 1)

    def __post_init__(self) -> None:
        terms = items(self.cost, "soft.cost", 1, MAX_COST_TERMS)
        object.__setattr__(self, "depth", parse_number(self.depth, "soft.depth"))
        object.__setattr__(self, "budget", parse_number(self.budget, "soft.budget"))
        object.__setattr__(self, "cost", tuple(parse_number(term, "soft.cost") for term in terms))
        if min(self.depth, self.budget, *self.cost) < 0:
            raise ValueError(f"soft: depth, budget and cost must not be negative; got {self.to_dict()}")

    def to_dict(self) -> dict[str, Any]:
        """As a certificate file holds it."""
        return {
            "depth": number_text(self.depth),
            "budget": number_text(self.budget),
            "cost": [number_text(term) for term in self.cost],
        }


class LevelSet(NamedTuple):
    """For one safety constraint: A = {h >= c[0], h' >= c[1], ...}, and bounds s on the next derivative.

    With no attack cycle (Simplex), s[RECOVERY] is the slack of the invariance condition, with gain `alpha`.
    """

    c: Corner
    s: dict[str, Fraction]  # by mode
    alpha: Fraction = Fraction(0)

    def to_dict(self) -> dict[str, Any]:
        return {
            "c": [number_text(level) for level in self.c],
            "s": {mode: number_text(bound) for mode, bound in self.s.items()},
            "alpha": number_text(self.alpha),
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any], cycle: Cycle, key: str) -> LevelSet:
        record(data, key, LevelSet._fields)
        bounds = record(data["s"], f"{key}.s", MODES if cycle.corrupted else (RECOVERY,))
        return LevelSet(
            tuple(parse_number(level, f"{key}.c") for level in items(data["c"], f"{key}.c", 1, MAX_CHAIN)),
            {mode: parse_number(bound, f"{key}.s.{mode}") for mode, bound in bounds.items()},
            parse_number(data["alpha"], f"{key}.alpha"),
        )


@dataclass(frozen=True)
class LevelSetCertificate:
    """A proof that one policy returns the plant to a set A in every attack cycle.

    Args:
        system: The plant.
        cycle: The timing of attacks and recoveries.
        policy: A polynomial for each input.
        level_sets: One for each safety constraint. A is their intersection.
        witness: A state in A, so that the guarantee is not an empty one.
        proofs: The sum-of-squares identities, by claim.
        soft: If it is given, the certificate bounds a cost and is no safety guarantee.
    """

    system: System
    cycle: Cycle
    policy: dict[str, Polynomial]
    level_sets: tuple[LevelSet, ...]
    witness: tuple[Fraction, ...]
    proofs: dict[str, Proof]
    soft: SoftConstraint | None = None

    def to_dict(self) -> dict[str, Any]:
        """As its file holds it."""
        return {
            "format": FORMAT,
            "version": VERSION,
            "system": self.system.to_dict(),
            "timing": self.cycle.to_dict(),
            "policy": {name: str(law) for name, law in self.policy.items()},
            "level_sets": [level_set.to_dict() for level_set in self.level_sets],
            "soft": self.soft and self.soft.to_dict(),
            "witness": [number_text(value) for value in self.witness],
            "proofs": proofs_to_dict(self.proofs),
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> LevelSetCertificate:
        """The inverse of `to_dict`. This does not check the proof.

        Args:
            data: The JSON object of a certificate file.
        """
        keys = ("format", "version", "system", "timing", "policy", "level_sets", "soft", "witness", "proofs")
        record(data, "certificate", keys)
        system, cycle = System.from_dict(data["system"]), Cycle.from_dict(data["timing"])
        if not system.polynomial:
            raise ValueError("system: level sets are for polynomial plants in continuous time")
        level_sets = items(data["level_sets"], "level_sets", len(system.safe), len(system.safe))
        soft = data["soft"]
        return LevelSetCertificate(
            system,
            cycle,
            parse_policy(data["policy"], system),
            tuple(LevelSet.from_dict(entry, cycle, f"level_sets[{i}]") for i, entry in enumerate(level_sets)),
            numbers(data["witness"], "witness", len(system.states)),
            proofs_from_dict(data["proofs"]),
            None if soft is None else SoftConstraint(**record(soft, "soft", ("depth", "budget", "cost"))),
        )


def save_level_set(certificate: LevelSetCertificate, path: str | os.PathLike[str]) -> None:
    """Write a level-set certificate as JSON.

    Args:
        certificate: The certificate.
        path: The file to write.
    """
    write_json(path, certificate.to_dict())


def load_level_set(path: str | os.PathLike[str]) -> LevelSetCertificate:
    """Read a level-set certificate. This does not check it.

    Args:
        path: A file from `save_level_set` or `cra-gym design -o`.
    """
    return load_format(path, FORMAT, VERSION, LevelSetCertificate.from_dict)
