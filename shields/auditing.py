"""Replaying a recorded episode against a certificate, with the exact specification and not the fast filter."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from shields.disturbances import corners, least_found
from shields.episode import ARRAYS, Episode
from shields.exact.certificate import Certificate
from shields.exact.cycle import ANY, INTRUDED, OFFLINE, RECOVERY, UP, Moment
from shields.exact.specification import Specification, broken_limits, exact_point
from shields.exact.system import System
from shields.flow import Flow
from shields.numeric import error_bounds, evaluate, from_origin, limits, magnitude, origin, spread
from shields.validation import choice

INPUT, ASSUMPTION, VIOLATION = "input", "assumption", "violation"
UNKNOWN = "unsafe"  # the environments report this in place of the status that a violating epoch ran in
ACCURACY = 1e-6  # of a state's range and of its change: the motion is judged in floats, to this
ROUNDING = 1e-13  # of a number's size
MOST_UNEXPLAINED = (
    20  # findings for which a disturbance was searched in vain; then the motion is judged no further
)
BATCH = 200  # epochs that are integrated together


class Finding(NamedTuple):
    epoch: int  # from 0
    kind: str  # INPUT, ASSUMPTION or VIOLATION
    text: str


@dataclass(frozen=True)
class Audit:
    """What `audit` found.

    Args:
        epochs: How many time steps were replayed.
        healthy_epochs: Those in which a healthy controller gave the input.
        admitted: The healthy inputs that the specification admits.
        recovering: The other healthy inputs that were the recovery policy's.
        findings: Each fault, with its `epoch`, `kind` and `text`.
        uncovered: The time steps from a jump of the state until it passed again. Their inputs are not judged.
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


def audit(certificate: Certificate, episode: Episode) -> Audit:
    """Replay an episode in exact arithmetic, and say whether every input was admissible and every assumption held.

    Args:
        certificate: The proof, which is checked first.
        episode: What happened.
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
    replay = _Replay(
        specification, Specification(certificate, true_states=True) if system.sensors else specification
    )
    with np.errstate(all="ignore"):  # an overflow ends as a finding
        findings = set(_ranges(system, episode))
        # Outside its domain and its ranges the model says nothing, and may be very slow to solve.
        modelled = min((f.epoch + 1 for f in findings if f.kind == ASSUMPTION), default=len(episode.inputs))
        findings |= {
            *replay.run(episode),
            *_misreadings(system, episode),
            *_motion(system, episode, modelled),
        }
    counts = len(episode.statuses), replay.healthy, replay.admitted, replay.recovering
    return Audit(*counts, tuple(sorted(findings)), replay.uncovered)


class _Replay:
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
                    epoch, ASSUMPTION, f"the input {_text(commands[epoch])} is not the offline input"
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
            text = f"the input {_text(applied)} is not admissible, and the recovery policy gives {_text(recovery)}"
            yield Finding(epoch, INPUT, text)
        return passed if passed and not recovers else ends

    def _beginnings(self, end: Moment) -> Iterator[Moment]:
        """Where the healthy epoch began. A controller may reckon with more intrusions than are left."""
        levels = self.cycle.budget_levels
        for left in levels[: levels.index(end.intrusions_left) + 1]:
            yield Moment(end.stage, max(end.elapsed - 1, 0), left)


def _ranges(system: System, episode: Episode) -> Iterator[Finding]:
    """What can be seen at the samples, exactly."""
    for sample, state in enumerate(episode.states.tolist()):
        epoch, point = max(sample - 1, 0), exact_point(state, system.states)
        for name in broken_limits(system, state):
            yield Finding(epoch, ASSUMPTION, f"the state leaves the domain at {name}")
        for h in system.safe:
            if h.at(point) < 0:
                yield Finding(epoch, VIOLATION, f"{h} falls below 0")
    for key in ("inputs", "disturbances"):
        names = list(getattr(system, key))
        rows, (low, high) = getattr(episode, key), limits({name: system.box[name] for name in names})
        for epoch, i in np.argwhere((rows < low) | (rows > high)).tolist() if rows is not None else ():
            text = f"{names[i]} = {rows[epoch, i]:.10g} is outside [{low[i]:g}, {high[i]:g}]"
            yield Finding(epoch, ASSUMPTION, text)


def _misreadings(system: System, episode: Episode) -> Iterator[Finding]:
    """Each reading must be near the state of its own sample, or of one within the delay."""
    states, sensors, errors = episode.states, system.sensors, error_bounds(system)
    for sample, reading in enumerate(() if episode.readings is None else episode.readings):
        recent = states[max(sample - sensors.delay, 0) : sample + 1]
        if not (np.abs(reading - recent) <= errors + ROUNDING * (np.abs(recent) + errors)).all(1).any():
            text = f"the reading {_text(reading.tolist())} is not that of sensors with {sensors}"
            yield Finding(max(sample - 1, 0), ASSUMPTION, text)


def _motion(system: System, episode: Episode, epochs: int) -> Iterator[Finding]:
    """The first `epochs` against an ODE solver: where it ends, and what happens between the samples."""
    flow, names, searches = Flow(system, ACCURACY / 1000), list(system.states), MOST_UNEXPLAINED
    tolerance = [float(system.tolerance.get(x, 0)) for x in names]
    monitors = [(VIOLATION, f"{h} falls below 0", h) for h in system.safe]
    monitors += [
        (ASSUMPTION, f"the state leaves the domain at {name}", g) for name, g in system.limits.items()
    ]
    shifted = [(from_origin(g, system), ACCURACY * spread(g, system)) for *_, g in monitors]

    def excesses(rows: np.ndarray, disturbances: np.ndarray) -> np.ndarray:
        """[row, test]: how far the model ends above and below each state, and dips below each monitor's 0."""
        before, after, paths = episode.states[rows], episode.states[rows + 1], [episode.states[rows, None]]
        for piece in disturbances.transpose(1, 0, 2):
            drivers = np.hstack([episode.inputs[rows], piece])
            paths.append(flow.paths(paths[-1][:, -1], drivers, 1 / disturbances.shape[1]))
        path = np.hstack(paths[1:])
        slack = ACCURACY * (flow.ranges + np.abs(after - before)) + ROUNDING * np.abs(after) + tolerance
        between, miss = path[:, 1:-1] - list(origin(system).values()), path[:, -1] - after
        dips = [-evaluate(g, names, between).min(1) - allowance for g, allowance in shifted]
        return np.column_stack([miss - slack, -miss - slack, np.nan_to_num(dips).T])

    def excess(epoch: int, test: int, candidates: np.ndarray) -> np.ndarray:
        return excesses(np.full(len(candidates), epoch), candidates)[:, test]

    for first in range(0, epochs, BATCH):
        rows, known = np.arange(first, min(first + BATCH, epochs)), episode.disturbances
        cases = np.repeat(corners(system)[:, None], len(rows), 1) if known is None else [known[rows, None]]
        least = np.min([excesses(rows, case) for case in cases], axis=0)
        # A false jump would excuse the inputs that follow it.
        for row in np.flatnonzero(np.isin(rows + 1, episode.jumps)).tolist():
            if (least[row, : 2 * len(names)] <= 0).all():
                yield Finding(
                    first + row, ASSUMPTION, "a jump is listed, but the state follows the equations"
                )
            least[row, : 2 * len(names)] = 0
        for row, test in np.argwhere(~(least <= 0)).tolist():
            epoch, miss = first + row, least[row, test]
            if known is None and system.disturbances:
                if not searches:
                    return
                if (miss := np.fmin(miss, least_found(partial(excess, epoch, test), system, 0.0))) <= 0:
                    continue
                searches -= 1
            if test >= 2 * len(names):
                yield Finding(epoch, *monitors[test - 2 * len(names)][:2])
            else:
                how = f"by {miss:.3g}" if np.isfinite(miss) else "which diverge here"
                yield Finding(
                    epoch, ASSUMPTION, f"{names[test % len(names)]} departs from the equations, {how}"
                )


def _text(values: list[float]) -> str:
    return f"({', '.join(f'{value:.10g}' for value in values)})"
