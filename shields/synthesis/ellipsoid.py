"""The barrier search: an ellipsoid inside the constraints and the domain, with a linear policy.

LMIs on the linearization give starts. A direct search on sampled rates then enlarges the part of the
ellipsoid that can ride out an attack. Both only propose; the rates are proved afterwards.
"""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import product
from math import comb
from typing import NamedTuple

import cvxpy
import numpy as np
from scipy import optimize

from shields.exact.cycle import ANY, OFFLINE, RECOVERY, Cycle
from shields.exact.errors import NotCertifiable, SolverFailure
from shields.exact.polynomial import Polynomial
from shields.exact.positivity import scaled
from shields.exact.system import System
from shields.numeric import error_bounds, evaluate, limits, rounded
from shields.synthesis.bounds import Shape
from shields.synthesis.rest import rest_point
from shields.synthesis.sos import MAX_BASIS, solve

ROOM = 0.995  # of each limit, so that the proofs have slack
RADII = np.linspace(0, 1, 13)
RECOVERY_DECAYS = np.geomspace(1e-5, 0.9, 60)  # per epoch


class Ellipsoid(NamedTuple):
    """States centre + axes @ xi for |xi| <= 1, with the input trim + gain @ xi. All in unit boxes."""

    centre: np.ndarray
    axes: np.ndarray
    trim: np.ndarray
    gain: np.ndarray


class Search:
    """The plant in unit boxes, with time in epochs, so that the user's units do not matter."""

    def __init__(self, system: System, cycle: Cycle) -> None:
        for x, ends in system.states.items():
            if None in ends:
                raise NotCertifiable(f"the barrier search needs finite limits on the domain of {x}")
        self.system, self.cycle = system, cycle
        box = {**system.states, **system.inputs, **system.disturbances}
        self.names, self.n, self.m = list(system.states), len(system.states), len(system.inputs)
        low, high = limits(box)
        self.middle, self.radius = (low + high) / 2, (high - low) / 2
        per_epoch = [system.epoch * 2 / (b - a) for a, b in system.states.values()]  # type: ignore[operator]
        flows = [scaled(flow, box) * k for flow, k in zip(system.dynamics.values(), per_epoch, strict=True)]
        drivers = [*system.inputs, *system.disturbances]
        self.fields = [[flow.substitute(dict.fromkeys(drivers, Fraction(0))) for flow in flows]]
        self.fields += [[flow.derivative(name) for flow in flows] for name in drivers]
        self.constraints = [scaled(constraint, box) for constraint in (*system.safe, *system.domain)]
        inputs = slice(self.n, self.n + self.m)
        offline = np.array([float(level) for level in system.offline.values()])
        self.offline = (offline - self.middle[inputs]) / self.radius[inputs]
        tolerance = np.array([float(system.tolerance.get(x, 0)) for x in self.names])
        self.tolerance = tolerance / self.radius[: self.n]
        self.sensor_errors, self.delay = (
            error_bounds(system) / self.radius[: self.n],
            system.effective_sensors.delay,
        )
        directions = np.random.default_rng(0).normal(size=(2 if self.n == 1 else 60 * self.n, self.n))
        directions = np.vstack([directions, -directions])
        self.corners = np.array(list(product((-1.0, 1.0), repeat=self.n)))
        self.directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def field_values(self, points: np.ndarray) -> np.ndarray:
        """[drift, then each input and disturbance][state][point]"""
        return np.array([[evaluate(p, self.names, points) for p in field] for field in self.fields])

    def allowed(self, points: np.ndarray) -> np.ndarray:
        inside = np.abs(points).max(-1) <= 1
        for constraint in self.constraints:
            inside &= evaluate(constraint, self.names, points) >= 0
        return inside

    def reach(self, centre: np.ndarray, rays: np.ndarray) -> float:
        """How far all rays can be followed together before one leaves the constraints."""
        low, high = 0.0, float(((1 - np.sign(rays) * centre) / np.maximum(np.abs(rays), 1e-12)).min())
        for _ in range(4):
            steps = np.linspace(low, high, 9)
            fine = self.allowed(centre + steps[1:, None, None] * rays * (1 - 1e-12)).all(1)
            if fine.all():
                return high
            low, high = steps[fine.argmin()], steps[fine.argmin() + 1]
        return low

    def starts(self) -> Iterator[Ellipsoid]:
        """The largest ellipsoids that the linearized plant can contract at each of several rates."""
        rest = rest_point(self.system)
        if not rest.found:
            raise NotCertifiable("no input holds the plant at rest inside the constraints")
        count = self.n + self.m
        point = (np.append(rest.state, rest.trim) - self.middle[:count]) / self.radius[:count]
        centre, trim = np.split(point, [self.n])
        unit = np.eye(self.n)
        widths = np.array([max(1e-9, self.reach(centre, np.array([ray, -ray]))) for ray in unit])

        def flow(point: np.ndarray) -> np.ndarray:
            values = self.field_values(point)
            return (values[0] + trim @ values[1 : 1 + self.m]) / widths

        nudges = 1e-4 * (unit * widths)
        a = np.column_stack([(flow(centre + nudge) - flow(centre - nudge)) / 2e-4 for nudge in nudges])
        b = self.field_values(centre)[1 : 1 + self.m].T / widths[:, None]
        for rate in np.geomspace(1e-4, 0.3, 12):
            shape, feedback = cvxpy.Variable((self.n, self.n), PSD=True), cvxpy.Variable((self.m, self.n))
            motion = (a @ shape + b @ feedback + rate * shape) / max(np.abs(a).max(), np.abs(b).max(), rate)
            constraints = [motion + motion.T << 0, cvxpy.diag(shape) <= 1]
            for i, room in enumerate(1 - np.abs(trim)):
                row = feedback[i : i + 1]
                constraints.append(cvxpy.bmat([[np.array([[room**2]]), row], [row.T, shape]]) >> 0)
            with suppress(SolverFailure, np.linalg.LinAlgError):
                if solve(cvxpy.log_det(shape), constraints):
                    root = np.linalg.cholesky(shape.value)  # type: ignore[arg-type]
                    gain = np.array(feedback.value) @ np.linalg.inv(root).T
                    yield Ellipsoid(centre, widths[:, None] * root, trim, gain)

    def fitted(self, ellipsoid: Ellipsoid) -> Ellipsoid:
        """Shrunk as far as needed to lie inside the constraints and the input box."""
        centre, axes, trim, gain = ellipsoid
        extremes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        rays = np.vstack([self.directions, extremes, -extremes]) @ axes.T
        trim = np.clip(trim, -0.99, 0.99)
        room = (ROOM - np.abs(trim)) / np.maximum(np.linalg.norm(gain, axis=1), 1e-12)
        axes = axes * min(1, ROOM * max(1e-9, self.reach(centre, rays)))
        return Ellipsoid(centre, axes, trim, gain * np.minimum(room, 1)[:, None])

    def hold_error(self, ellipsoid: Ellipsoid, law: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """About what `held_policy` will find: which inputs lag by their closed-loop rate, and the error left."""
        centre, axes, trim, _ = ellipsoid
        widths = np.linalg.norm(axes, axis=1)
        corners = self.field_values(centre + self.corners * widths)
        probes = centre + np.vstack([np.diag(widths), -np.diag(widths)])
        rates = law @ self.closed_loop(self.field_values(probes), trim + (probes - centre) @ law.T)
        slope = (rates[:, : self.n] - rates[:, self.n :]) / (2 * widths)
        drift, rate_drift = (np.abs(row @ corners).sum(0).max(1) for row in (law, slope))
        misread, pushed = np.abs(law) @ self.sensor_errors, np.abs(law @ corners[1:]).sum(0).max(1)
        strays = np.append(drift / 2 + misread + self.delay * drift, np.ones(len(corners) - 1 - self.m))
        rest = 1.2 * (rate_drift / 2 + strays @ np.abs(law @ corners[1:]).max(2))
        lagging = (2 * rest < drift) & (not self.system.saturations)
        misread += self.delay * (drift if self.system.saturations else pushed + (1 + self.delay) * rate_drift)
        return lagging, np.where(lagging, rest, drift) + misread

    def doubt(self, ellipsoid: Ellipsoid) -> float:
        """About what `floors` will add to V, for the state that may lie behind a reading."""
        if not self.system.effective_sensors:
            return 0.0
        offsets = self.corners * np.linalg.norm(ellipsoid.axes, axis=1)
        inverse = np.linalg.inv(ellipsoid.axes)
        slopes = 2 * offsets @ inverse.T @ inverse
        pushed = np.linalg.norm(self.field_values(ellipsoid.centre)[1:] @ inverse.T, axis=1).sum()
        return float((np.abs(slopes) @ self.sensor_errors).max() + 1.5 * self.delay * pushed)

    def closed_loop(self, values: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return values[0] + np.einsum("fi...,...f->i...", values[1 : 1 + self.m], inputs)

    def growth(self, ellipsoid: Ellipsoid) -> dict[str, np.ndarray]:
        """By mode, the fastest sampled growth of V = |xi|**2 in an epoch on each of the shells RADII."""
        centre, axes, trim, gain = ellipsoid
        inverse = np.linalg.inv(axes)
        pushes = self.field_values(centre)[1:] @ inverse.T  # the worst directions are near these
        pushes /= np.maximum(np.linalg.norm(pushes, axis=1, keepdims=True), 1e-300)
        xi = RADII[:, None, None] * np.vstack([self.directions, pushes, -pushes])
        values, policy = self.field_values(centre + xi @ axes.T), trim + xi @ gain.T
        slopes = np.einsum("sdi,fisd->fsd", 2 * xi @ inverse, values)
        inputs = slopes[1 : 1 + self.m]
        base = slopes[0] + np.abs(slopes[1 + self.m :]).sum(0)
        jump = np.linalg.norm(self.corners * self.tolerance @ inverse.T, axis=1).max()
        base += jump * (2 + jump)  # the certificate charges the worst jump everywhere
        lagging, errors = self.hold_error(ellipsoid, gain @ inverse)
        lags = np.tensordot(lagging[:, None] * gain @ inverse, self.closed_loop(values, policy), 1)
        held = np.maximum(0, -(inputs * lags).sum(0)) + np.tensordot(errors, np.abs(inputs), 1)
        if self.delay and not self.system.saturations:
            trends = np.tensordot(gain @ inverse, values[0], 1)
            held += self.delay * np.maximum(0, -inputs * trends).sum(0)
        return {
            ANY: (base + np.abs(inputs).sum(0)).max(1),
            OFFLINE: (base + np.tensordot(self.offline, inputs, 1)).max(1),
            RECOVERY: (base + np.einsum("fsd,sdf->sd", inputs, policy) + held).max(1),
        }

    def score(self, ellipsoid: Ellipsoid) -> tuple[float, dict[str, float]]:
        """The log of the certified volume, less a penalty if a cycle loses ground; and the decays to prove."""
        growth, levels = self.growth(ellipsoid), RADII**2
        decays = {
            m: float(np.clip((g[9] - g[-1]) / (1 - levels[9]), -0.9, 0.9)) or 1e-9 for m, g in growth.items()
        }
        spans = [(ANY, self.cycle.corrupted), *(phase[1:] for phase in self.cycle.phases)]
        start = 1.0  # the largest V from which the attack ends inside the ellipsoid
        for mode, epochs in reversed([span for span in spans if span[0] != RECOVERY]):
            rest = (growth[mode] + decays[mode] * levels).max() / decays[mode]
            start = min(start, rest + (start - rest) * np.exp(min(decays[mode] * epochs, 20)))
        healthy = self.cycle.normal + sum(n for mode, n in spans if mode == RECOVERY)
        recovering = healthy if self.cycle.corrupted else np.inf
        rests = (growth[RECOVERY] + RECOVERY_DECAYS[:, None] * levels).max(1) / RECOVERY_DECAYS
        ends = np.maximum(rests, rests + (1 - rests) * np.exp(-RECOVERY_DECAYS * recovering))
        decays[RECOVERY] = float(RECOVERY_DECAYS[ends.argmin()])
        readable = start - self.doubt(ellipsoid)
        volume = np.linalg.slogdet(ellipsoid.axes)[1] + self.n / 2 * np.log(max(readable, 0.01))
        volume += 100 * min(0.0, readable - 0.05) * bool(self.system.effective_sensors)
        return float(volume - 100 * np.log1p(max(0, ends.min() - 0.9 * start + 0.01))), decays

    def refined(self, start: Ellipsoid) -> Ellipsoid:
        lower = np.tril_indices(self.n)
        cuts = np.cumsum([self.n, len(lower[0]), self.m])

        def moved(step: np.ndarray) -> Ellipsoid:
            shift, stretch, trim, gain = np.split(step, cuts)
            change = np.zeros((self.n, self.n))
            change[lower] = stretch
            change[np.diag_indices(self.n)] = np.exp(np.clip(np.diag(change), -5, 5))
            centre = np.clip(start.centre + 0.3 * start.axes @ shift, -0.999, 0.999)
            gain = start.gain + gain.reshape(self.m, self.n)
            return self.fitted(Ellipsoid(centre, start.axes @ change, start.trim + 0.3 * trim, gain))

        count = cuts[-1] + self.m * self.n
        simplex = 0.25 * np.eye(count + 1, count)
        options = {"maxfev": min(800, 70 * count), "adaptive": True, "initial_simplex": simplex}
        best = optimize.minimize(
            lambda s: -self.score(moved(s))[0], np.zeros(count), method="Nelder-Mead", options=options
        )
        return moved(best.x)

    def exact(self, ellipsoid: Ellipsoid) -> tuple[Shape, dict[str, Polynomial]]:
        """The barrier 1 - V and the policy, in the user's units and in short decimals."""
        centre, axes, trim, gain = ellipsoid
        system, n = self.system, self.n
        extents = np.linalg.norm(axes, axis=1) * self.radius[:n]
        centre = self.middle[:n] + self.radius[:n] * centre
        places = zip(self.names, centre, extents, strict=True)
        offsets = [Polynomial.variable(x) - rounded(c, 6, extent) for x, c, extent in places]

        def linear(row: np.ndarray, scale: float) -> Polynomial:
            terms = zip(offsets, row / self.radius[:n], extents, strict=True)
            return Polynomial.sum(x * rounded(weight, 7, scale / extent) for x, weight, extent in terms)

        inverse = np.linalg.inv(axes)
        barrier = 1 - Polynomial.sum(linear(row, 1) * linear(row, 1) for row in inverse)
        policy = {}
        for i, u in enumerate(system.inputs):
            middle, radius = self.middle[n + i], self.radius[n + i]
            level = rounded(middle + radius * trim[i], 6, radius)
            policy[u] = linear(radius * gain[i] @ inverse, radius) + level
        epoch, per_epoch = float(system.epoch), self.score(ellipsoid)[1]
        decays = {mode: rounded(d / epoch, 4, max(abs(d), 1e-4) / epoch) for mode, d in per_epoch.items()}
        return Shape((barrier,), decays), policy


def proposals(system: System, cycle: Cycle) -> Iterator[tuple[Shape, dict[str, Polynomial]]]:
    """Barriers with their policies, the most promising first."""
    terms = [m for flow in system.dynamics.values() for m in flow.terms]
    degree = max((sum(x in system.states for x in m) for m in terms), default=0)
    if comb(len(system.states) + degree // 2 + 1, len(system.states)) > MAX_BASIS:
        raise NotCertifiable(
            f"dynamics of degree {degree} in {len(system.states)} states need a Gram matrix past the limit of "
            f"{MAX_BASIS} rows"
        )
    search = Search(system, cycle)
    starts = sorted((search.fitted(start) for start in search.starts()), key=lambda e: -search.score(e)[0])
    if not starts:
        raise NotCertifiable("no linear policy stabilizes the plant near its rest point")
    best = search.refined(search.refined(starts[0]))
    # Samples can miss where a curved constraint or a rate is worst, so smaller ones stand by.
    for shrink in (1, 0.97, 0.9):
        yield search.exact(best._replace(axes=shrink * best.axes))
    yield search.exact(starts[0])
