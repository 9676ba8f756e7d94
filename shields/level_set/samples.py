"""Sampled states. They guide the search and supply a witness; they prove nothing."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import floor, log10

import numpy as np

from shields.exact.polynomial import Polynomial
from shields.exact.system import System
from shields.level_set.certificate import Corner
from shields.level_set.claims import Chain, Region
from shields.numeric import evaluate, finite_limits, limits

COUNT = 40_000
REACHES = (1e1, 1e2, 1e3, 1e5)  # along a state with no limit
RUNGS = ("1", "1.5", "2", "3", "4", "5", "6", "8")


class Samples:
    def __init__(self, system: System, chains: Sequence[Chain], where: Region) -> None:
        self.system, self.chains = system, chains
        random, shape = np.random.default_rng(0), (COUNT // len(REACHES), len(system.states))
        points = np.vstack([random.uniform(*finite_limits(system, reach), shape) for reach in REACHES])
        for constraint in where.values():
            points = points[evaluate(constraint, system.states, points) > 0]
        self.points = points
        self.levels = [np.array([self._at(member) for member in chain.levels]) for chain in chains]

    def _at(self, polynomial: Polynomial) -> np.ndarray:
        return evaluate(polynomial, self.system.states, self.points)

    def inside(self, number: int, c: Corner) -> np.ndarray:
        """Which samples lie in one constraint's level set, by more than rounding could explain."""
        return (self.levels[number] > np.array(c, float)[:, None] * (1 + 1e-9)).all(axis=0)

    def witness(self, corners: Sequence[Corner]) -> tuple[Fraction, ...] | None:
        found = self.points[np.all([self.inside(number, c) for number, c in enumerate(corners)], axis=0)]
        return tuple(Fraction(repr(float(value))) for value in found[0]) if len(found) else None

    def ladder(self, number: int, level: int) -> list[Fraction]:
        """Round values for one level of c: 0, then up to the most that the level reaches."""
        chain, values = self.chains[number], self.levels[number][level]
        top = float(values.max(initial=0))
        cap = chain.cap if level == len(chain.levels) - 1 else None
        top = top if cap is None else min(top, float(cap))
        if top <= 0:
            return [Fraction(0)]
        bottom = min(top / 100, float(np.quantile(values[values > 0], 0.02)) / 5)
        powers = range(floor(log10(bottom)), floor(log10(top)) + 1)
        rungs = [Fraction(rung) * Fraction(10) ** power for power in powers for rung in RUNGS]
        rungs += [cap * Fraction(99, 100)] if cap else []
        return sorted({Fraction(0), *(rung for rung in rungs if bottom < rung < top)})

    def best_rates(self, number: int, policy: Mapping[str, Polynomial] | None) -> np.ndarray:
        """The rate at each sample under the worst disturbance, with the policy or else the best input."""
        system, rate = self.system, self.chains[number].rate.substitute(policy or {})
        drivers = {**system.inputs, **system.disturbances}
        total = self._at(rate.substitute(dict.fromkeys(drivers, Fraction(0))))
        for name, low, high in zip(drivers, *limits(drivers), strict=True):
            gain = self._at(rate.derivative(name))
            total += (np.maximum if name in system.inputs else np.minimum)(gain * low, gain * high)
        return total
