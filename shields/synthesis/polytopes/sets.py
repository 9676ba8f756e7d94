"""The largest sets that one policy keeps: cut each until every move from it holds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from shields.exact.cycle import RECOVERY, UP, Cycle, Moment
from shields.exact.sets import MAX_SETS, SCALE
from shields.synthesis.polytopes.geometry import Geometry

PAD = 100 / SCALE  # pays for the rounding of rows and multipliers to integers
FINENESS, USUAL_ROWS = 0.004, 200
BRIEF_RECOVERY = 25  # epochs with sets of their own, where more would take too many sides

Move = tuple[int, str, int]
Update = Callable[[np.ndarray, str, np.ndarray], np.ndarray | None]  # of a set, by a mode and the set after


class Outcome(NamedTuple):
    sets: list[np.ndarray] | None
    updates: int  # of a set, until the end. The more of them a failure took, the nearer it came
    empty: bool = False  # as against giving up


def recoveries(cycle: Cycle) -> tuple[int, ...]:
    """How many epochs of a recovery to give sets of their own: a few first, and more if there are more."""
    longest = max([cycle.normal, *(phase.epochs for phase in cycle.phases if phase.mode == RECOVERY)])
    return (100, 500) if longest > 100 else (100,)


def shared_sets(cycle: Cycle, longest: int) -> tuple[int, ...]:
    """The number of each moment's set. All but the last `longest` epochs of a recovery share one.

    Where a budget would take too many sets, they must do for any number of intrusions.
    """
    epochs = sum(min(epochs, longest) for epochs in cycle.timing.values()) + cycle.timer * cycle.corrupted
    by_budget = epochs * len(cycle.budget_levels) <= MAX_SETS // 2

    def stand_in(moment: Moment) -> Moment:
        stage, elapsed, left = moment
        if stage == UP:
            elapsed = max(elapsed, cycle.normal - longest)
        elif stage >= 0 and cycle.phases[stage].mode == RECOVERY:
            elapsed = max(elapsed, cycle.phases[stage].epochs - longest)
        return Moment(stage, elapsed, left if by_budget else None)

    numbers: dict[Moment, int] = {}
    return tuple(numbers.setdefault(stand_in(moment), len(numbers)) for moment in cycle.moments)


def keeping(
    model: Geometry, policy: np.ndarray, fineness: float = FINENESS, usual_rows: int = USUAL_ROWS
) -> Update:
    """Each cut goes deeper than it must, by `fineness` of an epoch's motion, so that the cutting ends.

    Past the usual number of rows it goes deeper still, so that one cut does for several claims.
    """

    def update(rows: np.ndarray, mode: str, after: np.ndarray) -> np.ndarray | None:
        claims, speeds = model.claims(after, mode, policy)
        claims[..., -1] -= PAD * (1 + np.abs(claims[..., :-1]).sum(-1))
        depth = fineness * max(1, max(len(rows), len(after)) / usual_rows) ** 5
        for factor in (1, 3, 9):
            if (cut := model.cut(rows, claims, min(factor * depth, 0.5) * speeds + PAD)) is not None:
                return cut
        return None

    return update


def shrink_sets(
    model: Geometry, moves: Sequence[Move], update: Update, effort: float, start: Sequence[np.ndarray] = ()
) -> Outcome:
    """Sweep backwards through the cycle, over the moves whose end has changed. Set 0 is the start's."""
    count, last = 1 + max(before for before, _, _ in moves), model.effort + effort
    sets, stale, updates = list(start) or [model.region_rows] * count, set(moves), 0
    into, out = [list[Move]() for _ in sets], [list[Move]() for _ in sets]
    for move in moves:
        out[move[0]].append(move)
        into[move[2]].append(move)
    order = [move for i in _latest_first(out) for move in sorted(out[i], key=lambda m: m[2] == m[0])]
    if model.extremes(model.region_rows) is None:
        return Outcome(None, 0, empty=True)
    while stale:
        for move in order:
            before, mode, after = move
            while move in stale:
                stale.remove(move)
                rows, updates = update(sets[before], mode, sets[after]), updates + 1
                if rows is None or model.effort > last:
                    return Outcome(None, updates)
                if rows is not sets[before]:
                    if model.extremes(rows) is None:
                        return Outcome(None, updates, empty=True)
                    sets[before] = rows
                    stale.update(into[before])
    return Outcome(sets, updates)


def _latest_first(out: list[list[Move]]) -> list[int]:
    """The sets in the order in which a depth-first walk from the start leaves them."""
    finished, seen = [], set()
    for root in range(len(out)):
        path = [] if root in seen else [root]
        seen.add(root)
        while path:
            after = next((after for _, _, after in out[path[-1]] if after not in seen), None)
            if after is None:
                finished.append(path.pop())
            else:
                seen.add(after)
                path.append(after)
    return finished
