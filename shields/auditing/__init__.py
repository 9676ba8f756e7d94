"""Replaying a recorded episode against a certificate, with the exact specification and not the fast filter."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from shields.auditing.findings import (
    ASSUMPTION,
    INPUT,
    UNJUDGED,
    VIOLATION,
    Finding,
    broken_ranges,
    misreadings,
)
from shields.auditing.motion import Motion
from shields.auditing.replay import Replay
from shields.auditing.surroundings import Surroundings
from shields.episode import ARRAYS, Episode, name_of
from shields.exact.certificate import Certificate
from shields.exact.specification import Specification
from shields.validation import choice

__all__ = ["ASSUMPTION", "INPUT", "UNJUDGED", "VIOLATION", "Audit", "Finding", "audit"]


@dataclass(frozen=True)
class Audit:
    """What `audit` found.

    Args:
        epochs: How many time steps were replayed.
        healthy_epochs: Those in which a healthy controller gave the input.
        admitted: The healthy inputs that the specification admits.
        recovering: The other healthy inputs that were the recovery policy's.
        findings: Each fault, with its `epoch`, `kind` and `text`.
        uncovered: The time steps from a jump of the state until it passed again. Their inputs are not judged,
            so an episode in which they are the most does not pass.
    """

    epochs: int
    healthy_epochs: int
    admitted: int
    recovering: int
    findings: tuple[Finding, ...]
    uncovered: int = 0

    def _free_of(self, kind: str) -> bool:
        return all(finding.kind != kind for finding in self.findings)

    @property
    def inputs_admissible(self) -> bool:
        """Whether every healthy input was admissible or the recovery policy's."""
        return self._free_of(INPUT)

    @property
    def assumptions_held(self) -> bool:
        """Whether the episode kept every assumption of the certificate."""
        return self._free_of(ASSUMPTION)

    @property
    def safe(self) -> bool:
        """Whether it kept every safety constraint."""
        return self._free_of(VIOLATION)

    @property
    def passed(self) -> bool:
        """Whether there is no finding at all."""
        return not self.findings


def audit(certificate: Certificate, episode: Episode, *, may_jump: Collection[str] | None = None) -> Audit:
    """Replay an episode in exact arithmetic, and say whether every input was admissible and every assumption held.

    Args:
        certificate: The proof, which is checked first.
        episode: What happened.
        may_jump: The states that the episode's `jumps` may replace. By default they are those that no input reaches,
            and those whose equation names one of these and no input. Between cars: the lead's speed and the gap.
    """
    specification = Specification(certificate)
    system = specification.system
    if system.sensors and episode.readings is None:
        raise ValueError("readings: the certificate is for sensors, so the episode needs what they read")
    for key in ARRAYS:
        rows, names = getattr(episode, key), getattr(system, key, system.states)
        if rows is not None and rows.shape[1] != len(names):
            raise ValueError(
                f"{key}: the episode has {rows.shape[1]} in each row, but the certificate's plant has "
                f"{len(names)} ({', '.join(names)})"
            )
    surroundings = Surroundings(certificate)
    jumping = ~surroundings.own
    if may_jump is not None:
        named = [may_jump] if isinstance(may_jump, str) else may_jump
        jumping = surroundings.mask([choice(name, "may_jump", system.states) for name in named])
    replay = Replay(
        specification, Specification(certificate, true_states=True) if system.sensors else specification
    )
    with np.errstate(all="ignore"):  # an overflow ends as a finding
        episode = surroundings.with_unseen(episode)
        findings = set(misreadings(system, episode))
        episode, beyond = surroundings.capped(episode)
        broken = set(broken_ranges(system, episode))
        # Outside its domain and its ranges the model says nothing, and may be very slow to solve.
        modelled = min((f.epoch + 1 for f in broken if f.kind == ASSUMPTION), default=len(episode.inputs))
        motion = Motion(system, episode, jumping, (beyond[:-1] | beyond[1:])[:, None] & surroundings.favoured)
        findings |= {*broken, *replay.run(episode), *motion.findings(modelled)}
    if isinstance(episode.certificate, Mapping):
        refused = any(finding.kind == INPUT for finding in findings)
        findings.update(_other_certificate(episode.certificate, name_of(certificate), refused))
    if 2 * replay.uncovered > (epochs := len(episode.statuses)):
        text = (
            f"{replay.uncovered} of {epochs} epochs are uncovered after a jump, so most inputs are not judged"
        )
        findings.add(Finding(episode.jumps[0], UNJUDGED, text))
    return Audit(
        epochs, replay.healthy, replay.admitted, replay.recovering, tuple(sorted(findings)), replay.uncovered
    )


def _other_certificate(ran: Mapping[str, Any], given: Mapping[str, Any], refused: bool) -> Iterator[Finding]:
    """Another proof for the same plant and timing serves as well, unless it `refused` an input."""
    unsaid = {"actuator_delay": 0, "sensors": "true"}
    theirs, ours = (
        {**unsaid, **name["system"], **name["timing"], "tolerance": None} for name in (ran, given)
    )
    differences = [
        f"its {key} is {str(theirs.get(key))[:80]}, not {str(ours.get(key))[:80]}"
        for key in ours | theirs
        if theirs.get(key) != ours.get(key)
    ]
    if differences or (refused and ran["sha256"] != given["sha256"]):
        how = "; ".join(differences) or "it has another proof, which may admit other inputs"
        yield Finding(0, ASSUMPTION, f"the episode ran under another certificate: {how}")
