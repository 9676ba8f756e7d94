"""A checked certificate as constants and float tables, which is all that the compiled filter reads."""

import threading
from contextlib import suppress
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

import numpy as np

from shields.exact.certificate import Certificate, sensed
from shields.exact.checker import Verdict, check
from shields.exact.cycle import Moment
from shields.exact.errors import NotCertifiable
from shields.exact.system import System
from shields.jit.records import new_records
from shields.kinds import kind_of
from shields.runtime.layout import CONSTANTS, FILTER, FloatTables, Tables, fill_moments, make_filter
from shields.runtime.rounding import LOST_DIGITS, MOST_NOISE, Coarseness, constraint_noise

_GROWING = threading.Lock()  # so that two threads cannot each add a group of moments to the same tables


class Packed:
    """`constants` are for what the sensors read, and `for_true_states` for a simulator to judge by.

    Threads share these and the `tables`. A call works in a filter of its own, from `take_filter`.
    """

    def __init__(self, certificate: Certificate, coarseness: Coarseness | None = None) -> None:
        verdict = check(certificate)
        self.certificate, self.watched = verdict.certificate, verdict.watched
        self.coarseness = coarseness or Coarseness()
        self.kind: Tables = resolve_name(kind_of(certificate).tables)(verdict)
        system, bounds = self.certificate.system, self.certificate.bounds
        if constraint_noise(system, bounds.enclosure, self.kind.buffered) > MOST_NOISE:
            raise ValueError(f"the certificate cannot be run: {LOST_DIGITS}")
        shared, tables = np.zeros(1, CONSTANTS), FloatTables()
        shared["proved"] = True
        fill_moments(shared[0], self.certificate.cycle, tables)
        self.kind.fill(shared[0], verdict, tables)
        self.tables, self.constants = tables.joined(), self._seen_by(shared, verdict, sensed(bounds))
        self.for_true_states = (
            self._seen_by(shared, verdict, system.ideal) if system.effective_sensors else self.constants
        )
        self.next_moments: dict[tuple[Any, ...], int] = {}
        self.idle: list[np.ndarray] = []

    def _seen_by(self, shared: np.ndarray, verdict: Verdict, seen: System) -> np.void:
        constants = shared.copy()
        constants["as_read"] = bool(seen.effective_sensors)
        self.kind.fill_outputs(constants[0], verdict, seen, self.coarseness)
        constants.flags.writeable = False
        return constants[0]  # type: ignore[no-any-return]

    def take_filter(self) -> np.ndarray:
        """The bytes of a `Filter` that nobody else is using. Append it to `idle` afterwards."""
        try:
            return self.idle.pop()
        except IndexError:
            record = new_records(FILTER)
            make_filter(record.view(FILTER)[0], self.constants)
            return record

    def call(self, function: Any, *arguments: object) -> Any:
        """One of `runtime.calls`, which takes a filter and the tables first."""
        record = self.take_filter()
        result = function(record, self.tables, *arguments)
        self.idle.append(record)
        return result

    @cached_property
    def weaker(self) -> "Packed | None":
        """One that can keep guarantees for fewer intrusions, down to none."""
        certificate = self.certificate
        if certificate.cycle.budget is not None:
            return self
        with suppress(NotCertifiable, ValueError):
            if certificate.cycle.corrupted and (
                other := kind_of(certificate).without_intrusions(certificate)
            ):
                return Packed(other, self.coarseness)
        return None

    def _number(self, moments: list[Moment]) -> int:
        """The row of the tables that holds for all of these."""
        numbers = tuple(self.certificate.cycle.moments[moment] for moment in moments)
        if len(numbers) == 1:
            return numbers[0]
        with _GROWING:
            self.tables = self.kind.with_group(self.constants, self.tables, numbers)
        return self.kind.groups[numbers]

    def present_moment(self, uptime: int | None, left: int | None, phase: str | None) -> int:
        return self._number(self.certificate.cycle.possible_moments(uptime, left, phase))

    def next_moment(self, uptime: int | None, left: int | None, phase: str | None) -> int:
        if (uptime, left, phase) in self.next_moments:
            return self.next_moments[uptime, left, phase]
        cycle = self.certificate.cycle
        moments, period = cycle.possible_moments(uptime, left, phase), cycle.normal + cycle.corrupted
        if cycle.timer and phase is None and uptime is not None and uptime >= period:
            raise ValueError(f"uptime: this cycle's timer fires at {period}, so expected 0 to {period - 1}")
        if len(self.next_moments) > 100_000:
            self.next_moments.clear()
        number = self._number([cycle.healthy_next(moment) for moment in moments])
        self.next_moments[uptime, left, phase] = number
        return number
