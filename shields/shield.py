"""The run-time shield, for any simulator."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shields.assumptions import assumptions
from shields.exact.certificate import Certificate
from shields.exact.checker import check
from shields.exact.claims import sensed
from shields.exact.cycle import Moment
from shields.exact.drift import reading_limits, readings
from shields.exact.errors import OutsideDomain
from shields.exact.fields import choice
from shields.exact.specification import exact_point
from shields.exact.system import Sensors
from shields.numeric import allowed, limits
from shields.runtime import calls
from shields.runtime.filtering import MODES
from shields.runtime.layout import FILTER, FloatTables, fill_guards, fill_outputs, moment_groups
from shields.runtime.polytopes import PolytopeTables
from shields.runtime.records import new_records
from shields.runtime.rounding import LOST_DIGITS, MOST_NOISE, Coarseness, constraint_noise

SAMPLES = 40_000


class Admissible(NamedTuple):
    """The inputs u with low <= u <= high and normals @ u >= offsets. With one input, just [low, high]."""

    low: np.ndarray
    high: np.ndarray
    normals: np.ndarray
    offsets: np.ndarray


class Shield:
    """A safety filter for any simulator. It keeps a plant in states from which every admitted attack can be
    survived.

    States and inputs are in physical units, in the order of the certificate's system. If that has sensors, give the
    methods readings in place of states. An epoch is one time step.

    The attribute `assumptions` says in words all that the guarantee rests on. `watched` maps each limit of the
    domain to a polynomial that must stay >= 0. Outside those limits, the shield gives the recovery policy and
    warns.

    Args:
        certificate: The proof. It is checked in exact arithmetic before the shield is made.
        mode: "project" applies the nearest admissible input, "replace" the recovery policy in place of an
            inadmissible one, and "rescale" maps the input's range onto the admissible range.

    Example:
        >>> shield = Shield(load_certificate("highway.json"))
        >>> acceleration = shield.filter([25.0, 27.0, 60.0], [2.0], uptime=12)
    """

    def __init__(
        self,
        certificate: Certificate,
        mode: Literal["project", "replace", "rescale"] = "project",
        *,
        _coarseness: Coarseness | None = None,
    ) -> None:
        self._mode = MODES[choice(mode, "mode", MODES)]
        verdict = check(certificate)
        self.certificate, self.assumptions = verdict.certificate, assumptions(verdict.certificate)
        # Only the true flow is proved to keep a saturation or a closed wall; somebody's simulator may not.
        self.watched = verdict.certificate.system.limits | verdict.watched
        bounds = self.certificate.bounds
        roots = [barrier.chain[0] for barrier in bounds.barriers]  # whose buffers allow for their rounding
        if constraint_noise(bounds.system, bounds.enclosure, roots) > MOST_NOISE:
            raise ValueError(f"the certificate cannot be run: {LOST_DIGITS}")
        self._record = new_records(FILTER)
        tables, self._polytopes = FloatTables(), None
        fill_guards(self._record.view(FILTER)[0], verdict, tables)
        if verdict.invariant:
            self._polytopes = PolytopeTables(self.certificate, verdict.invariant)
            self._polytopes.fill(self._record.view(FILTER)[0], tables)
        self._tables = tables.joined()
        system, seen = self.certificate.system, sensed(self.certificate.bounds)
        coarseness = _coarseness or Coarseness()
        self._for_true_states = self._record  # for a simulator to judge by
        if system.sensors:
            self._for_true_states, truth = self._record.copy(), replace(system, sensors=Sensors())
            fill_outputs(self._for_true_states.view(FILTER)[0], verdict, truth, coarseness)
        fill_outputs(self._record.view(FILTER)[0], verdict, seen, coarseness)
        # The domain's own walls, and not the enclosure's.
        self._reading_limits = reading_limits(seen) | reading_limits(replace(system, domain=()))
        self._groups = moment_groups(self.certificate.cycle)
        self._next_moments: dict[tuple[Any, ...], int] = {}

    @cached_property
    def share(self) -> float | None:
        """Of the states in the domain that meet the constraints, the share that is certified as a start.

        It comes from sampling, and is None if a state has no limit.
        """
        system, random = self.certificate.system, np.random.default_rng(0)
        domain, enclosure = (
            np.array(limits(s.states)) for s in (system, system.within(self.certificate.bounds.enclosure))
        )
        if not np.isfinite(domain).all():
            return None
        anywhere, enclosed = (
            random.uniform(low, high, (SAMPLES, len(low))) for low, high in (domain, enclosure)
        )
        inside = ((enclosure[0] <= anywhere) & (anywhere <= enclosure[1])).all(1)
        scale = np.prod(np.ptp(enclosure, axis=0) / np.ptp(domain, axis=0))
        total = scale * np.mean(allowed(system, enclosed)) + np.mean(allowed(system, anywhere) & ~inside)
        return float(
            scale * np.mean(self.margins(enclosed, self.certificate.cycle.normal) >= 0) / (total or 1)
        )

    def filter(
        self,
        state: ArrayLike,
        command: ArrayLike,
        uptime: int | None = None,
        intrusions_left: int | None = None,
        phase: str | None = None,
    ) -> np.ndarray:
        """The input to hold for the next epoch in place of `command`.

        Args:
            state: The state, or its reading, in physical units.
            command: The input that the controller asks for.
            uptime: The epochs since the last recovery, or those of `phase`. None stands for the worst.
            intrusions_left: What is known to be left of a budget. None stands for all of it.
            phase: The name of the safety-controller phase that is running, if one is.
        """
        moment = self._next_moments.get((uptime, intrusions_left, phase))
        if moment is None:
            moment = self._next_moment(uptime, intrusions_left, phase)
        x, u = np.asarray(state, np.float64), np.array(command, np.float64)
        if x.ndim == 1 and u.ndim == 1:
            inside = calls.filter_input(self._record, self._tables, x, u, moment, self._mode)
            if inside is not None:
                if not inside:
                    self._warn_if_outside(x)
                return u
        self._state(state)
        names = ", ".join(self.certificate.system.inputs)
        raise ValueError(f"command: expected a vector of finite numbers ({names}), got {command!r}")

    def margin(
        self,
        state: ArrayLike,
        uptime: int | None = None,
        intrusions_left: int | None = None,
        phase: str | None = None,
    ) -> float:
        """The room left under the worst admitted attack, which is >= 0 in a certified state.

        It is in the barrier's units, or for polytopes in half-widths of the certificate's enclosure.

        Args:
            state: The state, or its reading, in physical units.
            uptime: The epochs since the last recovery, or those of `phase`. None stands for the worst.
            intrusions_left: What is known to be left of a budget. None stands for all of it.
            phase: The name of the safety-controller phase that is running, if one is.
        """
        return float(self.margins(self._state(state), uptime, intrusions_left, phase))

    def margins(
        self,
        states: ArrayLike,
        uptime: int | None = None,
        intrusions_left: int | None = None,
        phase: str | None = None,
    ) -> np.ndarray:
        """The `margin` of many states at once.

        Args:
            states: An array whose last axis is the state.
            uptime: The epochs since the last recovery, or those of `phase`. None stands for the worst.
            intrusions_left: What is known to be left of a budget. None stands for all of it.
            phase: The name of the safety-controller phase that is running, if one is.
        """
        points, count = np.array(states, np.float64, order="C"), len(self.certificate.system.states)
        if points.shape[-1:] != (count,):
            raise ValueError(f"states: expected a last axis of length {count}, got the shape {points.shape}")
        moment = self._number(self.certificate.cycle.possible_moments(uptime, intrusions_left, phase))
        result = np.empty(points.shape[:-1])
        calls.margins(self._record, self._tables, points.reshape(-1, count), moment, result.reshape(-1))
        return result

    def admissible(
        self,
        state: ArrayLike,
        uptime: int | None = None,
        intrusions_left: int | None = None,
        phase: str | None = None,
    ) -> Admissible:
        """The inputs that pass. Where none can be shown to keep the margin, the recovery policy's alone.

        Args:
            state: The state, or its reading, in physical units.
            uptime: The epochs since the last recovery, or those of `phase`. None stands for the worst.
            intrusions_left: What is known to be left of a budget. None stands for all of it.
            phase: The name of the safety-controller phase that is running, if one is.
        """
        low, high = limits(self.certificate.system.inputs)
        moment = self._next_moment(uptime, intrusions_left, phase)
        record = self._record.view(FILTER)[0]
        found = calls.admissible(self._record, self._tables, self._state(state), moment, low, high)
        if not found:
            self._warn_if_outside(state)
            low, high = self.recovery(state), self.recovery(state)
        count = record["half_spaces"] if found and len(low) > 1 else 0
        return Admissible(
            low, high, record["normals"][:count, : len(low)].copy(), record["offsets"][:count].copy()
        )

    def recovery(self, state: ArrayLike) -> np.ndarray:
        """The input of the recovery policy, which is the backup controller.

        Args:
            state: The state, or its reading, in physical units.
        """
        command = np.empty(len(self.certificate.system.inputs))
        calls.recovery(self._record, self._state(state), command)
        return command

    def broken_limits(self, state: ArrayLike) -> list[str]:
        """The names of the limits in `watched` that the state is outside of, for all that a reading tells.

        Args:
            state: The state, or its reading, in physical units.
        """
        x = exact_point(self._state(state).tolist(), readings(self.certificate.system))
        return [name for name in self.certificate.system.limits if self._reading_limits[name].at(x) < 0]

    def _warn_if_outside(self, state: ArrayLike) -> None:
        if broken := self.broken_limits(state):
            limits = ", ".join(f"{self.watched[name]} >= 0 ({name})" for name in broken)
            message = f"the state breaks {limits}, so nothing is certified; the recovery policy is applied"
            warnings.warn(message, OutsideDomain, stacklevel=3)

    def _state(self, state: ArrayLike) -> np.ndarray:
        vector, names = np.array(state, np.float64), self.certificate.system.states
        if vector.shape != (len(names),) or not np.isfinite(vector).all():
            raise ValueError(
                f"state: expected a vector of finite numbers ({', '.join(names)}), got {state!r}"
            )
        return vector

    def _number(self, moments: list[Moment]) -> int:
        """The row of the tables that holds for all of these."""
        numbers = tuple(self.certificate.cycle.moments[moment] for moment in moments)
        if len(numbers) == 1:
            return numbers[0]
        if self._polytopes:
            record = self._record.view(FILTER)[0]
            self._tables = self._polytopes.with_group(record, self._tables, self._groups[numbers], numbers)
        return self._groups[numbers]

    def _next_moment(self, uptime: int | None, left: int | None, phase: str | None) -> int:
        cycle = self.certificate.cycle
        moments, period = cycle.possible_moments(uptime, left, phase), cycle.normal + cycle.corrupted
        if cycle.timer and phase is None and uptime is not None and uptime >= period:
            raise ValueError(f"uptime: this cycle's timer fires at {period}, so expected 0 to {period - 1}")
        if len(self._next_moments) > 100_000:
            self._next_moments.clear()
        number = self._number([cycle.healthy_next(moment) for moment in moments])
        self._next_moments[uptime, left, phase] = number
        return number
