"""A convex region of the allowed states, and the plant's motion in it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from shields.exact.errors import InvalidCertificate, NotCertifiable
from shields.exact.polynomial import Polynomial
from shields.exact.polytopes.invariant import in_units
from shields.exact.polytopes.motion import Motion, TooFast
from shields.exact.positivity import scaled
from shields.exact.sets import MAX_LIMITS, MAX_STEPS, SCALE, UNIT, Row
from shields.exact.system import Range, System
from shields.numeric import evaluate, finite_limits, limits, rounded
from shields.runtime.rounding import LOST_DIGITS, MOST_NOISE, least_slack

INSIDE = 1e-6  # of a range: how far a wall stands back from a constraint, so that its proof has room
SAG = 0.004  # of a half-width: an epoch is cut into steps until their chords are this near the motion
WORTH_A_CUT = 0.015  # of what the inputs do: halving the slabs must take this much from the remainder

Box = dict[str, Range]


class Allowed(NamedTuple):
    """A box cut by half-spaces, each a linear polynomial that is >= 0."""

    box: Box
    planes: list[Polynomial]


def _exact_box(system: System) -> Box:
    return {
        x: (Fraction(a) if low is None else low, Fraction(b) if high is None else high)
        for (x, (low, high)), a, b in zip(system.states.items(), *finite_limits(system), strict=True)
    }


def _stretches(constraint: Polynomial, x: str, box: Box) -> list[tuple[float, float]]:
    """Where a constraint on one state holds, with the state's range scaled to [-1, 1]."""
    terms = scaled(constraint, box).terms
    coefficients = [float(terms.get((x,) * k, 0)) for k in range(constraint.degree + 1)]
    polynomial = np.polynomial.Polynomial(coefficients)
    roots = map(complex, polynomial.roots())
    ends = [-1, *sorted(root.real for root in roots if abs(root.imag) < 1e-9 and abs(root.real) < 1), 1]
    return [(a, b) for a, b in zip(ends, ends[1:], strict=False) if polynomial((a + b) / 2) >= 0]


def _narrowed(system: System, inside: Sequence[float] | None) -> Box:
    """The box that the constraints on single states leave: around `inside`, or else around all that they allow."""
    domain = _exact_box(system)
    box = dict(domain)
    for constraint in (h for h in (*system.safe, *system.domain) if len(h.variables) == 1):
        (x,) = constraint.variables
        low, high = domain[x]
        stretches, back = _stretches(constraint, x, domain), -INSIDE
        if inside is not None:
            level = float((2 * Fraction(inside[list(box).index(x)]) - low - high) / (high - low))
            stretches, back = [(a, b) for a, b in stretches if a <= level <= b], INSIDE
        if not stretches:
            raise NotCertifiable(f"no state of the domain meets {constraint} >= 0")
        a, b = stretches[0][0], stretches[-1][1]
        ends = a + back * (b - a), b - back * (b - a)
        first, last = (low + (high - low) * rounded((end + 1) / 2, 9, 1) for end in ends)
        box[x] = max(box[x][0], first), min(box[x][1], last)
    if any(low >= high for low, high in box.values()):
        raise NotCertifiable("no state of the domain meets all the constraints")
    return box


def around_allowed(system: System) -> Allowed:
    """A convex region that holds every allowed state."""
    planes = [h for h in (*system.safe, *system.domain) if h.degree == 1 and len(h.variables) > 1]
    return Allowed(_narrowed(system, None), planes)


def within_allowed(
    system: System, inside: np.ndarray, back: float, radii: np.ndarray | None = None
) -> Allowed:
    """A convex region around a state. Its planes stand `back` from a curved constraint, by that share of the way."""
    box, planes = _narrowed(system, inside.tolist()), around_allowed(system).planes
    for x, at, radius in zip(box, inside, () if radii is None else radii, strict=False):
        first, last = (rounded(at + side * radius, 3, radius) for side in (-1, 1))
        box[x] = max(box[x][0], first), min(box[x][1], last)
    low, high = limits(box)
    centre, names = (2 * inside - low - high) / (high - low), list(box)
    units = in_units(box)
    for curved in (h for h in (*system.safe, *system.domain) if h.degree > 1 and len(h.variables) > 1):
        h, random = scaled(curved, box), np.random.default_rng(0)
        rays = random.normal(size=(6000, len(box))) * [x in h.variables for x in box]
        rays /= np.abs(rays).max(1, keepdims=True)
        paths = np.clip(centre + np.linspace(0, 2, 201)[:, None, None] * rays, -1, 1)
        broken = evaluate(h, names, paths) < 0
        hit = np.flatnonzero(broken.any(0))
        first = broken.argmax(0)[hit]
        near, far = paths[first - 1, hit], paths[first, hit]
        for _ in range(12):
            middle = (near + far) / 2
            kept = (evaluate(h, names, middle) >= 0)[:, None]
            near, far = np.where(kept, middle, near), np.where(kept, far, middle)
        # The last allowed point of each ray, and then all that are not allowed: each must be cut off.
        points = np.vstack([near[np.argsort(np.linalg.norm(near - centre, axis=1))], paths[broken]])
        while len(points) and len(planes) < MAX_LIMITS:
            slope = -np.array([float(evaluate(h.derivative(x), names, points[0])) for x in names])
            slope = slope if slope @ (points[0] - centre) > 0 else (points[0] - centre) * (rays[0] != 0)
            slope /= np.linalg.norm(slope)
            reach = slope @ (points[0] - centre)
            offset = rounded(slope @ centre + (1 - back) * reach, 6, 1)
            height = Polynomial.sum(x * rounded(a, 6, 1) for x, a in zip(units, slope, strict=True))
            planes.append(offset - height)
            points = points[(points - centre) @ slope < (1 - back / 2) * reach]
    return Allowed(box, planes)


def rows_of(planes: Sequence[Polynomial], box: Box, back: float = INSIDE) -> tuple[Row, ...]:
    rows = []
    for plane in planes:
        terms = scaled(plane, box).terms
        row = np.array([*(-float(terms.get((x,), 0)) for x in box), float(terms.get((), 0))])
        row /= np.linalg.norm(row[:-1])
        if row[-1] - back < np.abs(row[:-1]).sum():  # otherwise it passes the box by
            rows.append((*(round(a * SCALE) for a in row[:-1]), round((row[-1] - back) * SCALE)))
    return tuple(rows)


def bent_states(system: System) -> list[str]:
    """Those in which the dynamics are not linear."""
    terms = [m for flow in system.dynamics.values() for m in flow.terms if len(m) > 1]
    names = {name for m in terms for name in m}
    names |= {name for call in system.calls.values() for name in call.argument.variables}
    return [x for x in system.states if x in names]


def narrowings(system: System, box: Box, rest: np.ndarray) -> list[np.ndarray]:
    """Boxes with ever smaller remainders, as [side, state] shares of the way from `rest` to the walls of `box`.

    Each step draws in the wall that takes most from the remainder. Walls that constraints have set are spared at first.
    """
    n, bent, ways = len(box), bent_states(system), np.array(limits(box)) - rest
    low, high = limits(system.box | box)
    shares = (1 + np.cos(np.random.default_rng(0).uniform(0, np.pi, (1000, len(low))))) / 2
    features = np.column_stack([shares, np.ones(len(shares))])
    fit, widths = np.linalg.pinv(features), (high - low)[:n]

    def remainder(reach: np.ndarray) -> float:
        low[:n], high[:n] = rest + reach * ways
        with np.errstate(all="ignore"):
            points = low + shares * (high - low)
            values = [evaluate(f, system.box, points, system.calls) for f in system.dynamics.values()]
            flows = np.array(values).T
            misses = np.abs(flows - features @ (fit @ flows)) / widths
        return float(np.nan_to_num(misses.max(0).sum(), nan=1e300))

    def drawn_in(reach: np.ndarray, side: int, i: int) -> np.ndarray:
        return reach * np.where(np.outer(np.arange(2) == side, np.arange(n) == i), 0.75, 1)

    def narrowed(walls: list[tuple[int, int]], count: int) -> Iterator[np.ndarray]:
        reach = np.ones((2, n))
        last = remainder(reach)
        for _ in range(60 if walls else 0):
            now = remainder(reach)
            reach = min((drawn_in(reach, *wall) for wall in walls), key=remainder)
            for side, i in walls if remainder(reach) >= 0.98 * now else ():  # no single wall helps
                reach[side, i] *= 0.85
            if remainder(reach) <= 0.7 * last and count:
                last, count = remainder(reach), count - 1
                yield reach

    walls = [(side, i) for i, x in enumerate(box) if x in bent for side in (0, 1)]
    names = list(box)
    free = [(side, i) for side, i in walls if system.states[names[i]][side] in (None, box[names[i]][side])]
    return [np.ones((2, n)), *narrowed(free * (free != walls), 1), *narrowed(walls, 8)]


def slack_for(system: System, box: Box) -> int:
    """Far more than floats lose, which leaves room for the policy's share."""
    if (least := least_slack(system, box, {})) > MOST_NOISE:
        raise InvalidCertificate(LOST_DIGITS)
    return ceil((1e-9 + 10 * least) * UNIT)


def motion_in(system: System, box: Box, slabs: Sequence[int], sag: float = SAG) -> Motion:
    """With as few steps as will do. It raises InvalidCertificate where the plant has no enclosure."""
    slack, steps, motion = slack_for(system, box), 1, None
    while steps < MAX_STEPS and not system.discrete:
        with suppress(TooFast):
            coarser, motion = motion, Motion(system, box, slabs, steps, slack)
            if max(motion.sag) <= sag * UNIT or steps >= 16:
                return motion
            if coarser and max(motion.sag) > 0.4 * max(coarser.sag):  # what is left is not curvature
                return motion
        steps *= 2
    return Motion(system, box, slabs, steps, slack)


def slabs_for(system: System, box: Box) -> list[int]:
    """Cut where it takes most from the remainder, for as long as that is worth the further claims."""
    n, m = len(box), len(system.inputs)

    def remainder(slabs: list[int]) -> float:
        cells = motion_in(system, box, slabs, np.inf).cells
        maps = [np.abs(np.array(cell.maps[-1], np.float64)) for cell in cells]
        authority = max(1, *(last[:, n : n + m].sum() for last in maps))
        return max(float(last[:, n + m + 1 :].sum() / authority) for last in maps)

    slabs, most = [1] * n, {1: 16, 2: 16, 3: 4}.get(n, 1)
    places, left = [list(box).index(x) for x in bent_states(system)], remainder(slabs)
    while places and left > WORTH_A_CUT and 2 * prod(slabs) <= most:
        rivals = [[count * (1 + (i == place)) for i, count in enumerate(slabs)] for place in places]
        less, finer = min((remainder(rival), rival) for rival in rivals)
        if left - less < WORTH_A_CUT and (less > 0.9 * left or left < 3 * WORTH_A_CUT):
            break
        slabs, left = finer, less
    return slabs
