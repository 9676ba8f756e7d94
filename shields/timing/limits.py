"""The extreme timings that a method certifies, each with the rest of the timing as it is."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from shields.exact.cycle import ANY, OFFLINE, RECOVERY, Cycle
from shields.timing.search import Feasible, longest, recovery_name, shortest, with_epochs

RECOVERY_REACH = 5  # a recovery is searched up to this many times the limit on the other statuses


class Question(NamedTuple):
    status: str
    mode: str

    @property
    def title(self) -> str:
        if self.mode == RECOVERY:
            return f"shortest recovery ({self.status})"
        return "longest attack (corrupted)" if self.status == "corrupted" else f"slowest {self.status}"


def questions(cycle: Cycle) -> list[Question]:
    harmful = [Question(name, mode) for name, mode, _ in cycle.phases if mode != RECOVERY]
    return [Question("corrupted", ANY), *harmful, Question(recovery_name(cycle), RECOVERY)]


class Method:
    """A test of timings. One that passes none stands for a method that does not apply to the plant."""

    def __init__(self, feasible: Feasible = lambda cycle: False) -> None:
        self.feasible = cache(feasible)

    def extreme(self, cycle: Cycle, question: Question, limit: int) -> int | None:
        if question.mode == RECOVERY:
            return shortest(self.feasible, cycle, question.status, RECOVERY_REACH * limit)
        return longest(self.feasible, cycle, question.status, limit)

    def frontier(self, cycle: Cycle, status: str, lengths: Sequence[int], limit: int) -> list[int]:
        """The shortest recovery for each length of `status`, for as long as there is one."""
        recovery, needs = Question(recovery_name(cycle), RECOVERY), list[int]()
        for i, length in enumerate(lengths):
            cycle = with_epochs(cycle, status, length)
            if i >= 2:  # the frontier is nearly straight, and a good guess saves most of a bisection
                slope = (needs[-1] - needs[0]) / (lengths[i - 1] - lengths[0])
                guess = max(1, round(needs[-1] + slope * (length - lengths[i - 1])))
                cycle = with_epochs(cycle, recovery.status, min(guess, RECOVERY_REACH * limit))
            need = self.extreme(cycle, recovery, limit)
            if need is None:
                break
            needs.append(need)
        return needs


class LevelSetMethod(Method):
    """Allows for cycles in which an offline phase is the recovery."""

    def extreme(self, cycle: Cycle, question: Question, limit: int) -> int | None:
        if question == (cycle.coasting_phase, OFFLINE):  # it is the recovery, so longer is better
            return limit if self.feasible(with_epochs(cycle, question.status, limit)) else None
        if question.mode == RECOVERY:  # no epoch at all would change what the offline phase must promise
            return shortest(self._recovers, cycle, question.status, RECOVERY_REACH * limit)
        return super().extreme(cycle, question, limit)

    def _recovers(self, cycle: Cycle) -> bool:
        return not cycle.coasting_phase and self.feasible(cycle)
