"""Linear programs over one polytope. A search solves millions, each in microseconds; a solver's call takes far longer.

A polytope is a box cut by rows (a, b) for a . x <= b. They are the columns of a `table`, with zeros after them.
"""

from typing import Any

import numpy as np

from shields.exact.sets import MAX_ROWS, SCALE
from shields.jit.compiling import compiled, entry_point, inlined
from shields.jit.lanes import LANES, first_not_negative, largest, load, maximum, spread

WIDTH = MAX_ROWS + -MAX_ROWS % LANES  # of a table
MAX_PIVOTS = 200
TINY, DOUBT = 1e-11, 1e-9  # an excess that counts as none, and how far a weight may fall below 0


def table_of(rows: np.ndarray) -> np.ndarray:
    table = np.zeros((rows.shape[1], WIDTH))
    table[:, : len(rows)] = rows.T
    return table


def scratch(states: int) -> np.ndarray:
    return np.empty((states + 5, states + 1))


def bounds(
    rows: np.ndarray, claims: np.ndarray, boxes: np.ndarray, goal: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each of [box, claim] in turn, a bound as in `_bound`; and the point, the weights and their rows."""
    width = rows.shape[1]
    flat, boxes = np.ascontiguousarray(claims.reshape(-1, width)), np.repeat(boxes, claims.shape[1], axis=0)
    values, details = np.empty(len(flat)), np.empty((len(flat), 3, width))
    _bounds(table_of(rows), len(rows), boxes, flat, goal, scratch(width - 1), values, details)
    return values, details


@inlined
def _excesses(table: np.ndarray, first: int, x: np.ndarray, n: int) -> Any:
    total = 0.0 - load(table, n * WIDTH + first)
    for i in range(n):
        total = total + load(table, i * WIDTH + first) * x[np.uint64(i)]
    return total


@inlined
def _most_violated(table: np.ndarray, count: int, x: np.ndarray, n: int) -> tuple[float, int]:
    worst, block = TINY, -1
    for first in range(0, count, 4 * LANES):
        most = spread(0.0)
        for part in range(first, min(first + 4 * LANES, count), LANES):
            most = maximum(most, _excesses(table, part, x, n))
        excess = largest(most)
        if excess > worst:
            worst, block = excess, first
    while 0 <= block < count:
        lane = first_not_negative(_excesses(table, block, x, n) - worst)
        if lane < LANES:
            return worst, block + lane
        block += LANES
    return TINY, -1


@inlined
def _proved(
    table: np.ndarray, box: np.ndarray, claim: np.ndarray, weights: np.ndarray, basis: np.ndarray
) -> float:
    """The bound that these weights prove, whatever rounding has done to them."""
    n, value = len(box), 0.0
    for i in range(n + 1):
        rest = claim[i]
        for k in range(n + 1):
            rest -= weights[k] * table[i, int(basis[k])] if basis[k] >= 0 else 0.0
        value += max(rest * box[i, 0], rest * box[i, 1]) if i < n else -rest
    return value


@compiled
def _bound(
    table: np.ndarray, count: int, box: np.ndarray, claim: np.ndarray, goal: float, work: np.ndarray
) -> float:
    """An upper bound on c . x - room for claim = (c, room), by the dual simplex method: the least, or `goal` or less.

    `work` is left with the basis' inverse, and then the point, the weights and their rows (-1 for the box).
    """
    n = len(box)
    x, weights, basis, alpha = work[n], work[n + 1], work[n + 2], work[n + 3]
    value, aim = -claim[n], goal - 1000 * DOUBT
    for i in range(n):
        for j in range(n):
            work[i, j] = 0.0
        work[i, i], x[i] = (1.0, box[i, 1]) if claim[i] > 0 else (-1.0, box[i, 0])
        weights[i], basis[i] = abs(claim[i]), -1.0
        value += claim[i] * x[i]
    weights[n], basis[n] = 0.0, -1.0
    for _ in range(MAX_PIVOTS):
        if value <= aim:
            break
        (worst, entering), wall, side = _most_violated(table, count, x, n), -1, 0.0
        for i in range(n):
            if x[i] - box[i, 1] > worst:
                worst, entering, wall, side = x[i] - box[i, 1], -1, i, 1.0
            if box[i, 0] - x[i] > worst:
                worst, entering, wall, side = box[i, 0] - x[i], -1, i, -1.0
        if entering < 0 and wall < 0:
            break
        longest, step, leaving = np.inf, np.inf, -1
        for k in range(n):
            alpha[k] = side * work[k, wall] if wall >= 0 else 0.0
            for i in range(n if wall < 0 else 0):
                alpha[k] += table[i, entering] * work[k, i]
            longest = min(longest, (weights[k] + DOUBT) / alpha[k]) if alpha[k] > TINY else longest
        for k in range(n):  # of the rows that may leave, the one with the largest pivot (Harris)
            if alpha[k] > (TINY if leaving < 0 else alpha[leaving]) and weights[k] <= longest * alpha[k]:
                step, leaving = weights[k] / alpha[k], k
        if step * worst >= value - aim:  # part of the step will do, as it must where the polytope is empty
            step, leaving = (value - aim) / worst, n
        for k in range(n):
            weights[k] = max(weights[k] - step * alpha[k], 0.0)
        weights[leaving], basis[leaving] = step, entering
        if leaving == n:
            break
        value -= step * worst
        for i in range(n):
            work[leaving, i] /= alpha[leaving]
            x[i] -= worst * work[leaving, i]
            for k in range(n):
                work[k, i] -= alpha[k] * work[leaving, i] if k != leaving else 0.0
    return _proved(table, box, claim, weights, basis)


@entry_point
def _bounds(
    table: np.ndarray,
    count: int,
    boxes: np.ndarray,
    claims: np.ndarray,
    goal: float,
    work: np.ndarray,
    values: np.ndarray,
    details: np.ndarray,
) -> None:
    n = boxes.shape[1]
    for k in range(len(claims)):
        values[k] = _bound(table, count, boxes[k], claims[k], goal, work)
        for part in range(3):
            for i in range(n + 1):
                details[k, part, i] = work[n + part, i]


@entry_point
def cut(
    table: np.ndarray,
    count: int,
    fixed: int,
    boxes: np.ndarray,
    claims: np.ndarray,
    depths: np.ndarray,
    in_turn: bool,
    work: np.ndarray,
    excesses: np.ndarray,
) -> int:
    """Add each violated claim as a row, deeper by its depth: the worst first, or `in_turn`. Then drop needless rows.

    `excesses` are those of the claims so far. A negative depth is a violation that is let pass instead.
    Rows before `fixed` stay, and the last box is the whole one.
    Gives the new count of rows: 0 if nothing was cut, and -1 if the table ran out of room.
    """
    n, before = boxes.shape[1], count
    while True:
        best: Any = np.int64(0)
        for k in range(len(claims)):
            best = k if (excesses[best] < 0 if in_turn else excesses[k] > excesses[best]) else best
        known, goal = excesses[best], max(-depths[best], 0.0)
        if known < 0:
            break
        excess = _bound(table, count, boxes[best], claims[best], goal, work)
        # Cuts only lower an excess, so one that is nearly as bad as it was is still about the worst.
        excesses[best] = excess if goal < excess < 0.7 * known and not in_turn else -1.0
        if excess > goal and excesses[best] < 0:
            if count == MAX_ROWS:
                return -1
            for i in range(n + 1):
                table[i, count] = (
                    np.rint((claims[best, i] - (i == n) * max(depths[best], 0.0)) * SCALE) / SCALE
                )
            count += 1
    if count == before:
        return 0
    row = work[n + 4]
    for r in range(count - 1, fixed - 1, -1):
        for i in range(n + 1):
            row[i], table[i, r] = table[i, r], table[i, count - 1]
            table[i, count - 1] = 0.0
        count -= 1
        if _bound(table, count, boxes[-1], row, 0.0, work) > 0:
            for i in range(n + 1):
                table[i, count] = row[i]
            count += 1
    return count
