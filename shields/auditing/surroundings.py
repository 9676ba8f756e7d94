"""The states that describe a plant's surroundings, such as the car ahead and the gap to it.

Only those may jump, or be out of a sensor's range. Where more of one can only help, it may also pass its saturation.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from shields.auditing.findings import ROUNDING
from shields.episode import Episode
from shields.exact.certificate import Certificate
from shields.exact.drift import readings
from shields.exact.functions import called_by
from shields.exact.positivity import least
from shields.exact.system import System
from shields.numeric import error_bounds, evaluate, limits


def surrounding_states(system: System) -> list[str]:
    """Those that no input reaches, and those whose equation names one of these and no input."""
    reads = {}
    for x, flow in system.dynamics.items():
        parts = [flow, *(call.argument for call in called_by([flow], system.calls).values())]
        reads[x] = {name for part in parts for name in part.variables}
    reached = set(system.inputs)
    for _ in reads:
        reached |= {x for x, names in reads.items() if names & reached}
    unreached = reads.keys() - reached
    return [
        x
        for x, names in reads.items()
        if x in unreached or (names & unreached and names.isdisjoint(system.inputs))
    ]


class Surroundings:
    """`own` marks the other states, and `favoured` the surrounding ones that no barrier falls with."""

    def __init__(self, certificate: Certificate) -> None:
        self.system = system = certificate.system
        barriers, names = certificate.bounds.barriers, surrounding_states(system)
        members = [
            *system.safe,
            *(member for barrier in barriers for member in (*barrier.chain, barrier.credit)),
        ]
        rising = [
            x for x in names if barriers and all(least(m.derivative(x), system.box) >= 0 for m in members)
        ]
        self.own, self.favoured = ~self.mask(names), self.mask(rising)
        self.passable = self.mask([x for x in rising if system.saturations.get(x) in ("high", "both")])

    def mask(self, names: Collection[str]) -> np.ndarray:
        return np.array([x in names for x in self.system.states])

    def capped(self, episode: Episode) -> tuple[Episode, np.ndarray]:
        """A lead past the top speed counts as one at that speed, as in a platoon. Also gives the samples with one."""
        tops = [
            np.where(self.passable, limits(box)[1], np.inf)
            for box in (self.system.states, readings(self.system))
        ]
        seen = None if episode.readings is None else np.minimum(episode.readings, tops[1])
        return replace(episode, states=np.minimum(episode.states, tops[0]), readings=seen), (
            episode.states > tops[0]
        ).any(1)

    def with_unseen(self, episode: Episode) -> Episode:
        """Where nothing is in range, a reading shows no real surroundings, so the true ones take their place.

        That is where a state with no upper limit, such as the gap, is read at its highest and is no less than that.
        """
        if episode.readings is None:
            return episode
        seen, errors, delay = episode.readings.copy(), error_bounds(self.system), self.system.sensors.delay
        ranged, ends = self.favoured & np.isinf(limits(self.system.states)[1]), seen.max(0)
        samples = np.flatnonzero((seen == ends)[:, ranged].any(1))
        for sample in samples:
            recent = episode.states[max(sample - delay, 0) : sample + 1]
            allowed = errors + ROUNDING * (np.abs(recent) + errors)
            near, pegged = np.abs(seen[sample] - recent) <= allowed, ranged & (seen[sample] == ends)
            fits = near[:, self.own].all(1) & (recent + allowed >= ends)[:, pegged].all(1)
            # Every episode has a highest reading, and no sensor's range ends where the plant is unsafe.
            stopped = len(samples) > 1 or not near[:, pegged].all(1).any()
            safe = all(evaluate(h, self.system.states, seen[sample]) >= 0 for h in self.system.safe)
            if stopped and safe and fits.any() and not near.all(1).any():
                truth = recent[fits.argmax()]
                seen[sample] = np.where(
                    self.own, seen[sample], np.where(pegged, np.maximum(truth, ends), truth)
                )
        return replace(episode, readings=seen)
