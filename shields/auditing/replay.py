"""The statuses and inputs of an episode, against the exact specification."""

from collections.abc import Generator, Iterator
from functools import cache, partial

import numpy as np

from shields.auditing.findings import ASSUMPTION, INPUT, ROUNDING, VIOLATION, Finding, vector_text
from shields.episode import Episode
from shields.exact.cycle import ANY, INTRUDED, OFFLINE, RECOVERY, UP, Moment
from shields.exact.specification import Specification
from shields.numeric import limits, magnitude
from shields.validation import choice

UNKNOWN = "unsafe"  # the environments report this in place of the status that a violating epoch ran in


class Replay:
    """Follows the statuses through the graph of schedules, and judges the input of each epoch by its mode."""

    def __init__(self, specification: Specification, truth: Specification) -> None:
        self.truth = truth  # for states, where `specification` is for readings
        self.specification, self.system, self.cycle = specification, specification.system, specification.cycle
        self.stages = {"normal": UP, "corrupted": INTRUDED} | {
            p.name: i for i, p in enumerate(self.cycle.phases)
        }
        self.healthy = self.admitted = self.recovering = self.uncovered = 0

    def run(self, episode: Episode) -> Iterator[Finding]:
        cycle, moments = self.cycle, {self.cycle.start}
        states, inputs, delay = episode.states.tolist(), episode.inputs.tolist(), self.system.actuator_delay
        commands, offline = inputs[delay:], [float(level) for level in self.system.offline.values()]
        for epoch in (epoch for epoch, applied in enumerate(inputs[:delay]) if applied != offline):
            yield Finding(
                epoch, ASSUMPTION, "no command can have arrived, but the input is not the offline input"
            )
        jumps = set(episode.jumps)
        unseen_until = None  # while it is not covered, the first reading of the new state
        readings = states if episode.readings is None else episode.readings.tolist()
        if not self.truth.passes(states[0], cycle.start):
            yield Finding(0, ASSUMPTION, "the start is not certified")
        for epoch, status in enumerate(episode.statuses):
            if status == UNKNOWN:
                yield Finding(epoch, VIOLATION, "the status is unsafe")
            moments |= self._renewals(moments, states[epoch])
            unseen_until = epoch + self.system.sensors.delay if epoch in jumps else unseen_until
            if unseen_until is not None and epoch >= unseen_until and self._passes(readings[epoch], moments):
                unseen_until = None
            self.uncovered += unseen_until is not None
            # Where no intruder reaches the actuator, every input has passed the test, whatever the status.
            anywhere = status == UNKNOWN or not cycle.corrupted
            stage = None if anywhere else self.stages[choice(status, f"statuses[{epoch}]", self.stages)]
            steps = [
                (mode, after)
                for moment in sorted(moments)
                for mode, after in cycle.choices(moment)
                if stage in (None, after.stage)
            ]
            if not steps:
                yield Finding(epoch, ASSUMPTION, f"the timing or the budget does not admit {status} here")
                steps = self._take_up(stage, moments)
            moments, modes = {after for _, after in steps}, {mode for mode, _ in steps}
            if epoch >= len(commands):  # it had not arrived when the episode ended
                continue
            if modes == {RECOVERY} and unseen_until is None:
                moments = yield from self._judge(epoch, readings[epoch], commands[epoch], moments)
            elif modes == {OFFLINE} and commands[epoch] != offline:
                yield Finding(
                    epoch, ASSUMPTION, f"the input {vector_text(commands[epoch])} is not the offline input"
                )

    def _passes(self, reading: list[float], moments: set[Moment]) -> bool:
        return all(
            moment in self.cycle.moments and self.specification.passes(reading, moment) for moment in moments
        )

    def _renewals(self, moments: set[Moment], state: list[float]) -> set[Moment]:
        """The guarantee begins anew wherever a healthy controller's state passes with the whole budget."""
        cycle = self.cycle
        healthy = {
            Moment(after.stage, moment.elapsed if after.stage == moment.stage else 0, cycle.budget)
            for moment in moments
            for mode, after in cycle.choices(moment)
            if mode == RECOVERY and moment.intrusions_left != cycle.budget
        }
        return {moment for moment in healthy - moments if self.truth.passes(state, moment)}

    def _take_up(self, stage: int | None, moments: set[Moment]) -> list[tuple[str, Moment]]:
        """After a schedule that is not admitted, go on as if the stage had just begun."""
        assert stage is not None
        mode = RECOVERY if stage == UP else ANY if stage == INTRUDED else self.cycle.phases[stage].mode
        begun = Moment(stage, 0, min(moments).intrusions_left)
        return [(mode, self.cycle.healthy_next(begun) if mode == RECOVERY else begun._replace(elapsed=1))]

    def _judge(
        self, epoch: int, state: list[float], applied: list[float], ends: set[Moment]
    ) -> Generator[Finding, None, set[Moment]]:
        """Gives the ends that stand: an input that is admissible only with fewer intrusions left undoes a renewal."""
        self.healthy += 1
        admits = cache(partial(self.specification.admits, state, applied))
        passed = {end for end in ends if any(map(admits, self._beginnings(end)))}
        self.admitted += bool(passed)
        if passed == ends:
            return ends
        system, recovery = self.system, [float(level) for level in self.specification.recovery(state)]
        sizes = np.abs(limits(system.inputs)).max(0)
        sizes += [magnitude(law, system) for law in self.specification.policy.values()]
        recovers = bool((np.abs(np.subtract(applied, recovery)) <= ROUNDING * sizes).all())
        self.recovering += recovers and not passed
        if not (passed or recovers):
            given, due = vector_text(applied), vector_text(recovery)
            yield Finding(
                epoch, INPUT, f"the input {given} is not admissible, and the recovery policy gives {due}"
            )
        return passed if passed and not recovers else ends

    def _beginnings(self, end: Moment) -> Iterator[Moment]:
        """Where the healthy epoch began. A controller may reckon with more intrusions than are left."""
        levels = self.cycle.budget_levels
        for left in levels[: levels.index(end.intrusions_left) + 1]:
            yield Moment(end.stage, max(end.elapsed - 1, 0), left)
