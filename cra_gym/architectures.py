"""Cyber-resilient architectures, as data for one hybrid automaton (the paper's Table 1)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Literal, NamedTuple

from shields.exact.cycle import ANY, MAX_EPOCHS, MAX_PHASES, OFFLINE, RECOVERY, Cycle, Span
from shields.validation import choice, items, record, whole

ArchitectureName = Literal[
    "reactive_restart", "bft++", "proactive_restart", "yolo", "dual_redundant", "simplex", "none"
]

EPISODE_EPOCHS = 600  # the usual length of an episode


class Status(IntEnum):
    """Who holds the actuator in an epoch, which is one time step.

    The agent does in NORMAL, and the attacker in CORRUPTED and RESTORATION. No controller runs in RESTART and
    SWITCHING. A trusted safety controller runs in SC. UNSAFE marks the epoch in which a constraint was violated.
    """

    NORMAL = 0
    CORRUPTED = 1
    RESTART = 2
    RESTORATION = 3
    SC = 4
    SWITCHING = 5
    UNSAFE = 6


class Transition(NamedTuple):
    source: Status
    target: Status
    label: str


INTRUSION, VIOLATION = "cyber intrusion", "safety region crossed"

_MODES = {
    Status.CORRUPTED: ANY,
    Status.RESTORATION: ANY,
    Status.RESTART: OFFLINE,
    Status.SWITCHING: OFFLINE,
    Status.SC: RECOVERY,
}


@dataclass(frozen=True)
class Phase:
    """A status that the architecture passes through on its way back to normal.

    Args:
        status: Who holds the actuator in this phase. It cannot be NORMAL or UNSAFE.
        epochs: How many time steps the phase lasts.
        ends_with: The label of the transition out of the phase.
        name: Its key in a `timing`. By default that is the status's name in lower case.
    """

    status: Status
    epochs: int
    ends_with: str = "phase ended"
    name: str = ""

    def __post_init__(self) -> None:
        choice(self.status, "a phase's status", _MODES)
        object.__setattr__(self, "name", self.name or self.status.name.lower())
        whole(self.epochs, f"timing.{self.name}", 0, MAX_EPOCHS)

    def mode(self, hold: bool) -> str:
        """What the proof assumes of the input in this phase: "any", "offline" or "recovery".

        Args:
            hold: Whether the last input is held while no controller runs. That may be the attacker's, so it is "any".
        """
        return ANY if hold and _MODES[self.status] == OFFLINE else _MODES[self.status]


@dataclass(frozen=True)
class Architecture:
    """At least `normal` healthy epochs, an intrusion of at most `corrupted`, then the `phases` in turn.

    Args:
        name: What reports call it.
        corrupted: The most epochs (time steps) that an intrusion lasts, or None if no clock bounds it.
        phases: The statuses that follow an intrusion, up to 16.
        normal: The fewest healthy epochs between a recovery and the next intrusion.
        crash: The label of the transition by which an intrusion crashes the controller, or None if it cannot.
        timer: The label of the transition that a timer makes after `normal + corrupted` epochs, or None for no timer.
        supervised: Whether a trusted decision module checks each command, and starts the phases on an unsafe one.

    Example:
        >>> rollback = Architecture("rollback", corrupted=6, phases=(Phase(Status.RESTART, 3),), normal=15)
        >>> env = gym.make("CRA/HighwayACC-v1", architecture=rollback)
    """

    name: str
    corrupted: int | None
    phases: tuple[Phase, ...] = ()
    normal: int = 0
    crash: str | None = "controller crash"
    timer: str | None = None
    supervised: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "phases", tuple(items(self.phases, "phases", 0, MAX_PHASES)))
        if not all(isinstance(phase, Phase) for phase in self.phases):
            raise ValueError(f"phases: expected Phase objects, got {self.phases!r}")
        for key, label in (("crash", self.crash), ("timer", self.timer)):
            if label is not None and not (isinstance(label, str) and label):
                raise ValueError(f"{key}: expected the label of its transition, or None; got {label!r}")
        whole(self.normal, "timing.normal", 0, MAX_EPOCHS)
        if self.corrupted is not None:
            whole(self.corrupted, "timing.corrupted", 1, MAX_EPOCHS)
        if len(self.timing) < len(self.phases) + 2:
            raise ValueError(f"{self.name}: two phases share a name; give each its own with name=")
        if self.timer and self.corrupted is None:
            raise ValueError(f"{self.name}: a timer needs a number of corrupted epochs")
        if self.corrupted is not None and not (self.crash or self.timer):
            raise ValueError(f"{self.name}: a bounded intrusion needs a crash or a timer to end it")
        if self.supervised and not (
            self.crash and self.phases and all(p.status == Status.SC and p.epochs for p in self.phases)
        ):
            raise ValueError(
                f"{self.name}: a decision module needs a crash label and sc phases of an epoch or more"
            )

    @property
    def timing(self) -> dict[str, int | None]:
        """The epochs of each status, by its name."""
        return {"corrupted": self.corrupted, **{p.name: p.epochs for p in self.phases}, "normal": self.normal}

    @property
    def has_safety_controller(self) -> bool:
        """Whether some phase hands the actuator to a trusted controller."""
        return any(phase.status == Status.SC and phase.epochs for phase in self.phases)

    def with_timing(self, timing: Mapping[str, int] | None) -> Architecture:
        """The same architecture with some of its epochs changed.

        Args:
            timing: The new epochs by status. Under Simplex, "detection" is the delay of S3A's side-channel detector.
        """
        keys = [*self.timing, *(["detection"] if self.supervised else [])]
        given = record({} if timing is None else timing, f"timing of {self.name}", (), keys)
        if self.corrupted is None and not self.crash and "corrupted" in given:
            raise ValueError(f"timing of {self.name}: nothing ends an intrusion, so corrupted cannot be set")
        return replace(
            self,
            normal=given.get("normal", self.normal),
            corrupted=given.get("detection", given.get("corrupted", self.corrupted)),
            phases=tuple(replace(p, epochs=given.get(p.name, p.epochs)) for p in self.phases),
        )

    def cycle(self, budget: int | None = None, hold: bool = False) -> Cycle | None:
        """What a certificate must cover; None if an intruder can keep the actuator for ever.

        Args:
            budget: The most intrusions, or None for no limit.
            hold: Whether the last input is held while no controller runs.
        """
        if self.supervised:
            return Cycle(normal=0, corrupted=0)
        if self.corrupted is None:
            return None
        spans = tuple(Span(phase.name, phase.mode(hold), int(phase.epochs)) for phase in self.phases)
        return Cycle(int(self.normal), int(self.corrupted), spans, self.timer is not None, budget)


_RESTARTED = "controller restarted"

ARCHITECTURES = {
    architecture.name: architecture
    for architecture in (
        Architecture("reactive_restart", 10, (Phase(Status.RESTART, 5, _RESTARTED),), normal=30),
        Architecture("bft++", 2, (Phase(Status.RESTORATION, 2, "controller restored"),), normal=12),
        Architecture(
            "proactive_restart",
            10,
            (Phase(Status.RESTART, 4, _RESTARTED), Phase(Status.SC, 16, "SEI ended")),
            crash=None,
            timer="restart timer",
        ),
        Architecture("yolo", 10, (Phase(Status.RESTART, 4, _RESTARTED),), normal=40, timer="restart timer"),
        Architecture(
            "dual_redundant",
            10,
            (Phase(Status.SWITCHING, 1, "switching completed"),),
            normal=40,
            crash=None,
            timer="switching timer",
        ),
        Architecture(
            "simplex",
            None,
            (Phase(Status.SC, 1, "main controller invoked"),),
            crash="safety controller invoked",
            supervised=True,
        ),
        Architecture("none", None, crash=None),
    )
}


def _phase(table: object) -> Phase:
    given = dict(record(table, "architecture.phases", ("status", "epochs"), ("ends_with", "name")))
    return Phase(Status(whole(given.pop("status"), "a phase's status", 0, max(Status))), **given)


def get_architecture(architecture: str | Architecture | Mapping[str, Any]) -> Architecture:
    if isinstance(architecture, Mapping):
        optional = ("phases", "normal", "crash", "timer", "supervised")
        given = dict(record(architecture, "architecture", ("name", "corrupted"), optional))
        phases = items(given.pop("phases", ()), "architecture.phases", 0, MAX_PHASES)
        return Architecture(phases=tuple(map(_phase, phases)), **given)
    if isinstance(architecture, Architecture):
        return architecture
    return ARCHITECTURES[choice(architecture, "architecture", ARCHITECTURES)]
