"""The run-time shield, for any simulator."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shields.exact.certificate import Certificate
from shields.exact.checker import check
from shields.exact.cycle import RECOVERY, UP, Moment
from shields.exact.fields import choice, whole
from shields.numeric import limits
from shields.runtime import calls
from shields.runtime.compiling import new_records
from shields.runtime.filtering import MODES
from shields.runtime.layout import SHIELD, fill_shield


class Admissible(NamedTuple):
    """The inputs u with low <= u <= high and normals @ u >= offsets. With one input, just [low, high]."""

    low: np.ndarray
    high: np.ndarray
    normals: np.ndarray
    offsets: np.ndarray


class Shield:
    """Keeps a plant in states from which every admitted attack can be ridden out.

    The certificate is checked exactly when the shield is made. States and inputs are in physical units,
    in the order of the certificate's system. The timer arguments of the methods are:

    - `uptime`: the epochs since the last recovery ended. Left out, an intrusion may come at once. A cycle
      with a timer needs it for every input.
    - `intrusions_left`: what is known to be left of a budget. Left out, all of it.
    - `phase`: the name of the safety-controller phase that is running; `uptime` then counts its epochs.
    """

    def __init__(self, certificate: Certificate, mode: str = "project") -> None:
        self._mode = MODES[choice(mode, "mode", MODES)]
        verdict = check(certificate)
        self.certificate, self.watched = verdict.certificate, verdict.watched
        self._record = new_records(SHIELD)
        self._tables = fill_shield(self._record.view(SHIELD)[0], verdict)
        self._next_moments: dict[tuple[Any, ...], int] = {}

    def filter(
        self,
        state: ArrayLike,
        command: ArrayLike,
        uptime: int | None = None,
        intrusions_left: int | None = None,
        phase: str | None = None,
    ) -> np.ndarray:
        """The input to hold for the next epoch in place of `command`."""
        moment = self._next_moments.get((uptime, intrusions_left, phase))
        if moment is None:
            moment = self._next_moment(uptime, intrusions_left, phase)
        x, u = np.asarray(state, np.float64), np.array(command, np.float64)
        if (
            x.ndim == 1
            and u.ndim == 1
            and calls.filter_input(self._record, self._tables, x, u, moment, self._mode)
        ):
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
        """The room left under the worst admitted attack, in the barrier's units. The state is certified if >= 0."""
        return float(self.margins(self._state(state), uptime, intrusions_left, phase))

    def margins(
        self,
        states: ArrayLike,
        uptime: int | None = None,
        intrusions_left: int | None = None,
        phase: str | None = None,
    ) -> np.ndarray:
        """`margin` for an array whose last axis is the state."""
        points, count = np.array(states, np.float64, order="C"), len(self.certificate.system.states)
        if points.shape[-1:] != (count,):
            raise ValueError(f"states: expected a last axis of length {count}, got the shape {points.shape}")
        moment = self.certificate.cycle.moments[self._moment(uptime, intrusions_left, phase)]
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
        """The inputs that pass. Where none can be shown to keep the margin, the recovery policy's alone."""
        low, high = limits(self.certificate.system.inputs)
        moment = self._next_moment(uptime, intrusions_left, phase)
        record = self._record.view(SHIELD)[0]
        found = calls.admissible(self._record, self._tables, self._state(state), moment, low, high)
        if not found:
            low, high = self.recovery(state), self.recovery(state)
        count = record["half_spaces"] if found and len(low) > 1 else 0
        return Admissible(
            low, high, record["normals"][:count, : len(low)].copy(), record["offsets"][:count].copy()
        )

    def recovery(self, state: ArrayLike) -> np.ndarray:
        """The recovery policy's input."""
        command = np.empty(len(self.certificate.system.inputs))
        calls.recovery(self._record, self._state(state), command)
        return command

    def _state(self, state: ArrayLike) -> np.ndarray:
        vector, names = np.array(state, np.float64), self.certificate.system.states
        if vector.shape != (len(names),) or not np.isfinite(vector).all():
            raise ValueError(
                f"state: expected a vector of finite numbers ({', '.join(names)}), got {state!r}"
            )
        return vector

    def _moment(self, uptime: int | None, left: int | None, phase: str | None) -> Moment:
        cycle = self.certificate.cycle
        if left is not None and cycle.budget is None:
            raise ValueError("intrusions_left: this certificate has no budget of intrusions")
        left = cycle.budget if left is None else whole(left, "intrusions_left", 0, cycle.budget or 0)
        stages: dict[str | None, int] = {p.name: i for i, p in enumerate(cycle.phases) if p.mode == RECOVERY}
        stages[None] = UP
        stage = stages[choice(phase, "phase", stages)]
        if uptime is None and phase is not None:
            raise ValueError(f"uptime: give the number of epochs that {phase} has run")
        elapsed = cycle.normal if uptime is None else whole(uptime, "uptime", 0, 2**63)
        return Moment(stage, min(elapsed, cycle.healthy_next(Moment(stage, elapsed, left)).elapsed), left)

    def _next_moment(self, uptime: int | None, left: int | None, phase: str | None) -> int:
        cycle, moment = self.certificate.cycle, self._moment(uptime, left, phase)
        period = cycle.normal + cycle.corrupted
        if cycle.timer and phase is None and (uptime is None or uptime >= period):
            raise ValueError(
                f"uptime: this cycle has a timer, so give the epochs since the recovery, 0 to {period - 1}"
            )
        if len(self._next_moments) > 100_000:
            self._next_moments.clear()
        self._next_moments[uptime, left, phase] = number = cycle.moments[cycle.healthy_next(moment)]
        return number
