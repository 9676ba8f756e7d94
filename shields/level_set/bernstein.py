"""Lower bounds on polynomials of time. On an interval, none falls below its least Bernstein coefficient."""

import heapq
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from math import comb, factorial

MAX_SPLITS = 200

Piece = tuple[Fraction, ...]  # Bernstein coefficients


def piece_of(derivatives: Sequence[Fraction], duration: Fraction) -> Piece:
    """The polynomial with these derivatives at time 0, on [0, duration]."""
    degree = len(derivatives) - 1
    terms = [d * duration**k / (factorial(k) * comb(degree, k)) for k, d in enumerate(derivatives)]
    return tuple(sum((comb(i, k) * terms[k] for k in range(1, i + 1)), terms[0]) for i in range(degree + 1))


def halves(piece: Piece) -> tuple[Piece, Piece]:
    """De Casteljau's subdivision at the middle."""
    rows = [piece]
    while len(rows[-1]) > 1:
        rows.append(tuple((a + b) / 2 for a, b in pairwise(rows[-1])))
    return tuple(row[0] for row in rows), tuple(row[-1] for row in reversed(rows))


def lower_bound(pieces: Iterable[Piece]) -> Fraction:
    """A bound below all pieces. The lowest is split until one of its ends all but attains the bound."""
    heap = sorted((min(piece), piece) for piece in pieces)
    close = max(max(piece) - low for low, piece in heap) / 10**9
    for _ in range(MAX_SPLITS):
        low, piece = heap[0]
        if min(piece[0], piece[-1]) - low <= close:
            break
        heapq.heappop(heap)
        for half in halves(piece):
            heapq.heappush(heap, (min(half), half))
    return heap[0][0]
