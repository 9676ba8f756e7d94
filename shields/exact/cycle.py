"""The attack cycle, and the graph of every schedule that it admits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from shields.validation import choice, items, record, whole

# Who sets the input in an epoch: anybody, nobody, or a healthy controller.
ANY, OFFLINE, RECOVERY = MODES = ("any", "offline", "recovery")
UP, INTRUDED = -2, -1  # the stages before the phases, which count from 0

MAX_EPOCHS, MAX_PHASES, MAX_BUDGET, MAX_MOMENTS = 10_000, 16, 100, 20_000


class Span(NamedTuple):
    """A phase of the recovery from an intrusion.

    Args:
        name: Its key in a timing.
        mode: Who sets the input: "any" for an attacker, "offline" for nobody, or "recovery" for a healthy
            controller.
        epochs: It lasts at most so many time steps, or at least so many if its mode is "recovery".
    """

    name: str
    mode: str
    epochs: int


class Moment(NamedTuple):
    """The boundary between two epochs."""

    stage: int
    elapsed: int
    intrusions_left: int | None


@dataclass(frozen=True)
class Cycle:
    """The timing of attacks and recoveries, in epochs (time steps).

    Args:
        normal: The fewest healthy epochs between a recovery and the next intrusion.
        corrupted: The most epochs of an intrusion. With 0, no intruder reaches the actuator.
        phases: What follows an intrusion, in turn.
        timer: Whether the phases also begin without an attack, after an up-time of normal + corrupted.
        budget: The most intrusions, or None for no limit.
    """

    normal: int
    corrupted: int
    phases: tuple[Span, ...] = ()
    timer: bool = False
    budget: int | None = None

    def __post_init__(self) -> None:
        whole(self.normal, "timing.normal", 0, MAX_EPOCHS)
        whole(self.corrupted, "timing.corrupted", int(bool(self.timer or self.phases)), MAX_EPOCHS)
        choice(self.timer, "timing.timer", (False, True))
        for name, mode, epochs in items(self.phases, "timing.phases", 0, MAX_PHASES):
            if not (isinstance(name, str) and name and name.isprintable()):
                raise ValueError("timing.phases: a phase's name must be printable text, not empty")
            choice(mode, f"timing.{name}.mode", MODES)
            whole(epochs, f"timing.{name}", 0, MAX_EPOCHS)
        levels = 1 if self.budget is None else 1 + whole(self.budget, "budget", 0, MAX_BUDGET)
        if levels * sum(self.timing.values()) > MAX_MOMENTS:
            raise ValueError(
                f"timing: epochs in a cycle times (budget + 1) passes the limit of {MAX_MOMENTS:,}"
            )
        if len(self.timing) < len(self.phases) + 2:
            raise ValueError("timing.phases: each phase needs a name of its own")

    @property
    def timing(self) -> dict[str, int]:
        """The epochs of each status, by its name."""
        return {"corrupted": self.corrupted, **{p.name: p.epochs for p in self.phases}, "normal": self.normal}

    @property
    def start(self) -> Moment:
        """An intrusion may begin at once and run its full length."""
        return Moment(UP, self.normal, self.budget)

    @property
    def healthy_stages(self) -> dict[str | None, int]:
        """By the name of the phase; None for the up-time."""
        return {None: UP, **{p.name: i for i, p in enumerate(self.phases) if p.mode == RECOVERY}}

    @property
    def budget_levels(self) -> list[int | None]:
        """The numbers of intrusions that may be left."""
        return [None] if self.budget is None else list(range(self.budget, -1, -1))

    @property
    def coasting_phase(self) -> str | None:
        """For a level set with no epoch of recovery, a closing offline phase must be it: Table 2's row for YOLO.

        That phase then lasts at least its epochs, not at most, and the policy is the offline input.
        """
        last = next((p for p in reversed(self.phases) if p.mode != RECOVERY or p.epochs), None)
        return last.name if self.normal == 0 and last and last.mode == OFFLINE else None

    def healthy_next(self, moment: Moment) -> Moment:
        """The moment after one more healthy epoch in the same stage.

        Args:
            moment: A boundary between two epochs.
        """
        stage, elapsed, left = moment
        last = self.normal + self.timer * self.corrupted if stage == UP else self.phases[stage].epochs
        return Moment(stage, min(elapsed + 1, last), left)

    def possible_moments(self, uptime: int | None, left: int | None, phase: str | None) -> list[Moment]:
        """Where a healthy controller may be, given its timers. What is None may be anything.

        Args:
            uptime: The epochs of `phase`, or without one those since the last recovery.
            left: The intrusions left. The whole budget stands for any part of it, since it only adds schedules.
            phase: The name of the safety-controller phase that is running.
        """
        if left is not None and self.budget is None:
            raise ValueError("intrusions_left: this certificate has no budget of intrusions")
        left = self.budget if left is None else whole(left, "intrusions_left", 0, self.budget or 0)
        stages = self.healthy_stages
        stage = stages[choice(phase, "phase", stages)]
        if uptime is not None:
            elapsed = whole(uptime, "uptime", 0, 2**63)
            return [
                Moment(stage, min(elapsed, self.healthy_next(Moment(stage, elapsed, left)).elapsed), left)
            ]
        wanted = stages.values() if phase is None else [stage]
        return [
            moment for moment in self.moments if moment.stage in wanted and moment.intrusions_left == left
        ]

    def choices(self, moment: Moment) -> list[tuple[str, Moment]]:
        """Every mode that the next epoch may have, with the moment that follows it.

        Args:
            moment: A boundary between two epochs.
        """
        stage, elapsed, left = moment
        if stage == len(self.phases):
            return self.choices(Moment(UP, 0, left))
        if stage == UP:
            if self.timer and elapsed == self.normal + self.corrupted:
                return self.choices(Moment(0, 0, left))
            stay = [(RECOVERY, self.healthy_next(moment))]
            if elapsed < self.normal or left == 0 or self.corrupted == 0:
                return stay
            return [
                *stay,
                (ANY, Moment(INTRUDED, elapsed - self.normal + 1, None if left is None else left - 1)),
            ]
        mode, epochs = (ANY, self.corrupted) if stage == INTRUDED else self.phases[stage][1:]
        if mode == RECOVERY:
            stay, may_end = [(mode, self.healthy_next(moment))], elapsed == epochs
        else:
            stay, may_end = [(mode, Moment(stage, elapsed + 1, left))] if elapsed < epochs else [], True
        return stay + (self.choices(Moment(stage + 1, 0, left)) if may_end else [])

    @cached_property
    def moments(self) -> dict[Moment, int]:
        """Every moment with its number, breadth first from the start and from each healthy stage's beginning."""
        numbers: dict[Moment, int] = {}
        healthy = self.healthy_stages.values()
        seeds = [self.start, *(Moment(stage, 0, left) for left in self.budget_levels for stage in healthy)]
        for seed in seeds:
            queue = [seed]
            for moment in queue:
                if moment not in numbers:
                    numbers[moment] = len(numbers)
                    queue += [after for _, after in self.choices(moment)]
        return numbers

    @cached_property
    def edges(self) -> list[list[tuple[str, int]]]:
        """The `choices` of each moment, by the moments' numbers."""
        return [[(mode, self.moments[after]) for mode, after in self.choices(m)] for m in self.moments]

    def to_dict(self) -> dict[str, Any]:
        """As a certificate file holds it."""
        return {
            "normal": self.normal,
            "corrupted": self.corrupted,
            "phases": [phase._asdict() for phase in self.phases],
            "timer": self.timer,
            "budget": self.budget,
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> Cycle:
        """The inverse of `to_dict`.

        Args:
            data: A table with the arguments of `Cycle`.
        """
        record(data, "timing", ("normal", "corrupted", "phases", "timer", "budget"))
        phases = items(data["phases"], "timing.phases", 0, MAX_PHASES)
        spans = tuple(Span(**record(phase, "timing.phases", Span._fields)) for phase in phases)
        return Cycle(data["normal"], data["corrupted"], spans, data["timer"], data["budget"])
