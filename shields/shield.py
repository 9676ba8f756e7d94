"""The run-time shield, for any simulator."""

import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import compress
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from shields.assumptions import assumptions
from shields.exact.certificate import Certificate, sensed
from shields.exact.cycle import Moment
from shields.exact.drift import reading_limits, readings
from shields.exact.errors import OutsideDomain
from shields.exact.specification import exact_point
from shields.numeric import Saturations, allowed, finite_limits, limits
from shields.packed import Packed
from shields.runtime import calls
from shields.runtime.filtering import MODES
from shields.runtime.layout import FILTER
from shields.runtime.rounding import Coarseness
from shields.validation import choice

SAMPLES = 40_000
LOST = 1e-4  # of a barrier's spread, or a polytope's width: no rounding takes a certified state's margin so far below 0
Counts: TypeAlias = int | Sequence[int | None] | np.ndarray | None
Phases: TypeAlias = str | Sequence[str | None] | np.ndarray | None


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
    warns. `packed` holds the float tables that the environments run on. Threads may share a shield.

    Args:
        certificate: The proof. It is checked in exact arithmetic before the shield is made.
        mode: "project" applies the nearest admissible input, "replace" the recovery policy in place of an
            inadmissible one, and "rescale" maps the input's range onto the admissible range. "smooth" is like
            "project", but lets an epoch take only a share of the margin, and so begins early.

    Example:
        >>> shield = Shield(load_certificate("highway.json"))
        >>> acceleration = shield.filter([25.0, 27.0, 60.0], [2.0], uptime=12)
    """

    def __init__(
        self,
        certificate: Certificate,
        mode: Literal["project", "replace", "rescale", "smooth"] = "project",
        *,
        _coarseness: Coarseness | None = None,
    ) -> None:
        self._mode = MODES[choice(mode, "mode", MODES)]
        self.packed = Packed(certificate, _coarseness)
        self.certificate, self.assumptions = self.packed.certificate, assumptions(self.packed.certificate)
        system, seen = self.certificate.system, sensed(self.certificate.bounds)
        # Only the true flow is proved to keep a saturation or a closed wall; somebody's simulator may not.
        self.watched = system.limits | self.packed.watched
        # The domain's own walls, and not the enclosure's.
        self._reading_limits = reading_limits(seen) | reading_limits(replace(system, domain=()))
        self._final = (
            calls.ADMITTED if mode == "smooth" else calls.LACKING
        )  # an outcome that needs no more work
        self._on_saturations = Saturations(system, readings(seen))

    @cached_property
    def share(self) -> float | None:
        """Of the states in the domain that meet the constraints, the share that is certified as a start.

        It comes from sampling, and is None if a state in the proof has no limit.
        """
        system, random = self.certificate.system, np.random.default_rng(0)
        if any(None in ends for ends in system.in_proof.states.values()):
            return None
        domain, enclosure = (
            np.array(finite_limits(s)) for s in (system, system.within(self.certificate.bounds.enclosure))
        )
        anywhere, enclosed = (
            random.uniform(low, high, (SAMPLES, len(low))) for low, high in (domain, enclosure)
        )
        inside = ((enclosure[0] <= anywhere) & (anywhere <= enclosure[1])).all(1)
        scale = np.prod(np.ptp(enclosure, axis=0) / np.ptp(domain, axis=0))
        total = scale * np.mean(allowed(system, enclosed)) + np.mean(allowed(system, anywhere) & ~inside)
        return float(scale * certified_share(self, enclosed) / (total or 1))

    def filter(
        self,
        state: ArrayLike,
        command: ArrayLike,
        uptime: Counts = None,
        intrusions_left: Counts = None,
        phase: Phases = None,
        *,
        lost: ArrayLike = False,
    ) -> np.ndarray:
        """The input to hold for the next epoch in place of `command`.

        For a batch, give any argument a row or an entry for each state. They are broadcast as NumPy does.

        Args:
            state: The state, or its reading, in physical units.
            command: The input that the controller asks for.
            uptime: The epochs since the last recovery, or those of `phase`. None stands for the worst. It may be
                too high, except under a restart timer, where it must be exact.
            intrusions_left: What is known to be left of a budget. None stands for all of it. It may be too high.
            phase: The name of the safety-controller phase that is running, if one is.
            lost: Whether you know that the guarantee is lost, as after a cut-in. The smooth mode then wins it back
                gently, and takes the timers as exact. The other modes ignore this.
        """
        x, u = np.asarray(state, np.float64), np.array(command, np.float64)
        packed = self.packed
        try:
            moment, record = packed.next_moments[uptime, intrusions_left, phase], packed.idle.pop()
        except (LookupError, TypeError):
            return self._filter_rows(x, u, (uptime, intrusions_left, phase), lost)
        single = x.ndim == 1 and u.ndim == 1
        done = single and calls.filter_input(record, packed.tables, x, u, moment, self._mode) >= self._final
        packed.idle.append(record)
        if done:
            return u
        return self._filter_rows(x, command, (uptime, intrusions_left, phase), lost)

    def _filter_rows(
        self, state: ArrayLike, command: ArrayLike, timers: tuple[Any, ...], lost: ArrayLike
    ) -> np.ndarray:
        system = self.certificate.system
        states = self._on_saturations(_vectors(state, "state", system.states))
        given = states, _vectors(command, "command", system.inputs)
        if (told := np.asarray(lost)).dtype != np.bool_:
            raise ValueError(f"lost: expected True or False, or one for each state; got {repr(lost)[:40]}")
        shape, (states, commands, moments) = _broadcast(
            given, _each(self.packed.next_moment, timers), told.shape
        )
        rows = states, commands, moments
        outcomes, wanted = np.empty(len(states), np.int64), commands.copy()
        self.packed.call(calls.filter_inputs, rows, self._mode, outcomes)
        any(self._warn_if_outside(x, 5) for x in states[outcomes == calls.OUTSIDE])  # once
        if self._final == calls.ADMITTED:
            each = [np.broadcast_to(np.asarray(timer, object), shape).flat for timer in (told, *timers)]
            for i in np.flatnonzero(outcomes == calls.LACKING):
                if self._ease(states[i], wanted[i], *(timer[i] for timer in each)):
                    commands[i] = wanted[i]
        return commands.reshape(*shape, len(system.inputs))

    def _ease(
        self,
        state: np.ndarray,
        command: np.ndarray,
        lost: bool,
        uptime: int | None,
        left: int | None,
        phase: str | None,
    ) -> bool:
        """If the guarantee is surely lost, filter `command` in place for the strongest one that may still hold."""
        cycle = self.certificate.cycle
        if not lost and self.certificate.system.effective_sensors:
            return False  # a reading that does not pass cannot show that the state behind it does not
        # A timer may be too high, so unless the caller vouches for it, the state may be at any healthy moment.
        if lost:
            moments = [m for n in cycle.budget_levels for m in cycle.possible_moments(uptime, n, phase)]
        else:
            healthy = set(cycle.healthy_stages.values())
            moments = [m for m in cycle.moments if m.stage in healthy]
        most = max((m.intrusions_left or 0 for m in self._may_pass(state, moments)), default=-1)
        if most >= ((cycle.budget or 0) if left is None else left) or (weaker := self.packed.weaker) is None:
            return False
        moment, record = weaker.next_moment(uptime, max(most, 0), phase), weaker.take_filter()
        self.packed.call(calls.ease_input, record, weaker.tables, state, moment, command)
        weaker.idle.append(record)
        return True

    def _may_pass(self, state: np.ndarray, moments: list[Moment]) -> Iterator[Moment]:
        """Those at which the state does not surely fail. A margin of -inf may mean only that no exit was found."""
        cycle, scale = self.certificate.cycle, self.packed.constants["spread"].max() or 1.0
        numbers, margins = np.array([cycle.moments[moment] for moment in moments]), np.empty(len(moments))
        self.packed.call(calls.margins, np.tile(state, (len(moments), 1)), numbers, margins)
        return compress(moments, ~((-np.inf < margins) & (margins < -LOST * scale)))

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
        moment, result = self.packed.present_moment(uptime, intrusions_left, phase), np.empty(1)
        self.packed.call(calls.margins, self._state(state)[None], np.array([moment]), result)
        return result.item()

    def margins(
        self,
        states: ArrayLike,
        uptime: Counts = None,
        intrusions_left: Counts = None,
        phase: Phases = None,
    ) -> np.ndarray:
        """The `margin` of many states at once. The timers may have an entry for each.

        Args:
            states: An array whose last axis is the state.
            uptime: The epochs since the last recovery, or those of `phase`. None stands for the worst.
            intrusions_left: What is known to be left of a budget. None stands for all of it.
            phase: The name of the safety-controller phase that is running, if one is.
        """
        points, count = np.asarray(states, np.float64), len(self.certificate.system.states)
        if points.shape[-1:] != (count,):
            raise ValueError(f"states: expected a last axis of length {count}, got the shape {points.shape}")
        shape, rows = _broadcast(
            [self._on_saturations(points)],
            _each(self.packed.present_moment, (uptime, intrusions_left, phase)),
        )
        result = np.empty(shape)
        self.packed.call(calls.margins, *rows, result.reshape(-1))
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
        moment = self.packed.next_moment(uptime, intrusions_left, phase)
        record = self.packed.take_filter()
        found = calls.admissible(record, self.packed.tables, self._state(state), moment, low, high)
        work = record.view(FILTER)[0]
        count = work["half_spaces"] if found and len(low) > 1 else 0
        cuts = work["normals"][:count, : len(low)].copy(), work["offsets"][:count].copy()
        self.packed.idle.append(record)
        if not found:
            self._warn_if_outside(state)
            low, high = self.recovery(state), self.recovery(state)
        return Admissible(low, high, *cuts)

    def recovery(self, state: ArrayLike) -> np.ndarray:
        """The input of the recovery policy, which is the backup controller.

        Args:
            state: The state, or its reading, in physical units.
        """
        command = np.empty(len(self.certificate.system.inputs))
        self.packed.call(calls.recovery, self._state(state), command)
        return command

    def broken_limits(self, state: ArrayLike) -> list[str]:
        """The names of the limits in `watched` that the state is outside of, for all that a reading tells.

        Args:
            state: The state, or its reading, in physical units.
        """
        x = exact_point(self._state(state).tolist(), readings(self.certificate.system))
        return [name for name in self.certificate.system.limits if self._reading_limits[name].at(x) < 0]

    def _warn_if_outside(self, state: ArrayLike, depth: int = 3) -> bool:
        if broken := self.broken_limits(state):
            limits = ", ".join(f"{self.watched[name]} >= 0 ({name})" for name in broken)
            message = f"the state breaks {limits}, so nothing is certified; the recovery policy is applied"
            warnings.warn(message, OutsideDomain, stacklevel=depth)
        return bool(broken)

    def _state(self, state: ArrayLike) -> np.ndarray:
        vector = _vectors(state, "state", self.certificate.system.states)
        if vector.ndim > 1:
            raise ValueError(
                f"state: expected a vector, got the shape {vector.shape}; `filter` and `margins` take rows"
            )
        return self._on_saturations(vector)


def certified_share(shield: Shield, states: np.ndarray | int = 20_000) -> float:
    """Of these states, or of so many from the domain's box, the share that is certified as a start."""
    if isinstance(states, int):
        low, high = finite_limits(shield.certificate.system)
        states = np.random.default_rng(0).uniform(low, high, (states, len(low)))
    return float(np.mean(shield.margins(states, shield.certificate.cycle.normal) >= 0))


def _vectors(values: ArrayLike, key: str, names: Collection[str]) -> np.ndarray:
    array = np.asarray(values, np.float64)
    if array.shape[-1:] != (len(names),) or not np.isfinite(array).all():
        faulty = np.argwhere(~np.isfinite(array))[:1, :-1].tolist()
        where = f"one that is not finite in row {faulty[0]}" if faulty else f"the shape {array.shape}"
        raise ValueError(
            f"{key}: expected a vector of finite numbers ({', '.join(names)}), or rows of them; "
            f"got {where if array.ndim > 1 else array.tolist()[:20] if array.ndim else array}"
        )
    return array


def _each(moment: Callable[..., int], timers: tuple[Any, ...]) -> np.ndarray:
    """The numbers of the moments, for timers that may be arrays."""
    arrays = [np.asarray(timer, object) for timer in timers]
    try:
        np.broadcast(*arrays)
    except ValueError:
        raise ValueError(f"the timers' shapes do not match: {[array.shape for array in arrays]}") from None
    return np.asarray(np.frompyfunc(cache(moment), 3, 1)(*arrays), np.int64)


def _broadcast(
    vectors: Sequence[np.ndarray], moments: np.ndarray, other: tuple[int, ...] = ()
) -> tuple[tuple[int, ...], tuple[np.ndarray, ...]]:
    """The shape of the batch, and a fresh row or entry for each of its members."""
    shapes = [*(array.shape[:-1] for array in vectors), moments.shape, *[other] * bool(other)]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"the batch's arguments differ in their numbers of rows: {shapes}") from None
    rows = (np.broadcast_to(v, (*shape, v.shape[-1])).flatten().reshape(-1, v.shape[-1]) for v in vectors)
    return shape, (*rows, np.broadcast_to(moments, shape).flatten())


def coarse_shield(certificate: Certificate, coarseness: Coarseness) -> Shield:
    """One that keeps room for a simulator whose numbers are coarser than ours."""
    return Shield(certificate, _coarseness=coarseness)
