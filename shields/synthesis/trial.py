"""A certificate with watched limits ends when the state leaves them. This tries whether it can stay."""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np

from shields.exact.certificate import Certificate
from shields.exact.checker import argument_of
from shields.exact.cycle import OFFLINE, RECOVERY, UP
from shields.exact.errors import NotCertifiable, OutsideDomain
from shields.exact.polynomial import Polynomial
from shields.flow import Flow
from shields.numeric import evaluate, finite_limits, limits, spread
from shields.shield import Shield
from shields.synthesis.reach import input_distances
from shields.timing.search import eager_choice

STARTS, LEAST_SHARE = 16, 0.1
EPOCHS, MOST_EPOCHS = 600, 2000
DRIVES_OUT = "the shield and its recovery policy drive the plant out of the domain"


def require_lasting(certificate: Certificate) -> None:
    """Raise NotCertifiable unless a tenth of some certified starts stay in the domain through many attacks.

    The attacker comes at every chance and pushes at the weakest barrier. In between, the shield applies the
    recovery policy whenever it refuses a constant command, of which several are tried for each start.
    """
    watched = argument_of(certificate).watched().values()
    if not watched:
        return
    system, cycle, shield = certificate.system, certificate.cycle, Shield(certificate, "replace")
    low, high = limits(system.inputs)
    offline = np.array([float(level) for level in system.offline.values()])
    neutral = np.where((low < offline) & (offline < high), offline, (low + high) / 2)
    levels = np.transpose([low, neutral, high])
    starts, commands = _starts(certificate, shield), np.array(list(product(*levels)))
    alive = np.arange(len(starts) * len(commands))
    states, calm = starts[alive // len(commands)], np.mean(limits(system.disturbances), axis=0)
    # No policy answers for a state that no input reaches, such as a clock.
    still = dict.fromkeys(system.states.keys() - input_distances(system), Polynomial())
    flow, moment = Flow(replace(system, dynamics=system.dynamics | still), 1e-4), cycle.start
    for epoch in range(min(max(EPOCHS, 2 * sum(cycle.timing.values())), MOST_EPOCHS)):
        mode, after = eager_choice(cycle, moment)
        if mode == RECOVERY:
            phase = None if after.stage == UP else cycle.phases[after.stage].name
            timers = max(after.elapsed - 1, 0), after.intrusions_left, phase
            wanted = commands[alive % len(commands)]
            with warnings.catch_warnings(action="ignore", category=OutsideDomain):  # by rounding
                inputs = np.array([shield.filter(x, u, *timers) for x, u in zip(states, wanted, strict=True)])
        else:
            inputs = np.tile(offline, (len(states), 1)) if mode == OFFLINE else _harmful(certificate, states)
        ends = flow.paths(states, np.hstack([inputs, np.tile(calm, (len(states), 1))]))[:, -1]
        states, moment = ends, after
        inside = np.all([evaluate(g, system.states, states) >= 0 for g in watched], axis=0)
        inside &= np.isfinite(states).all(1)
        # The solver may stray past a wall that the true flow keeps.
        states, alive = states[inside].clip(*limits(system.states)), alive[inside]
        if len(set(alive // len(commands))) < LEAST_SHARE * len(starts):
            raise NotCertifiable(f"{DRIVES_OUT} within {epoch + 1} epochs, from nearly every certified start")


def _starts(certificate: Certificate, shield: Shield) -> np.ndarray:
    """Certified starts from all over the domain, or from ever nearer the witness if those are too few."""
    witness, (low, high) = np.array(certificate.witness, np.float64), finite_limits(certificate.system)
    points = np.random.default_rng(0).uniform(low, high, (2000, len(low)))
    points = np.vstack([witness + (points - witness) * 0.5**step for step in range(12)])
    certified = points[shield.margins(points, certificate.cycle.normal) >= 0]
    return np.vstack([certified, witness])[:STARTS]


def _harmful(certificate: Certificate, states: np.ndarray) -> np.ndarray:
    """For each state, the corner of the input box that does the most against its weakest barrier."""
    system, chains = certificate.system, [barrier.chain for barrier in certificate.bounds.barriers]
    rooms = [evaluate(chain[0], system.states, states) / spread(chain[0], system) for chain in chains]
    rates = [system.rate(chain[-1]) for chain in chains]
    gains = [[evaluate(rate.derivative(u), system.states, states) for u in system.inputs] for rate in rates]
    on_weakest = np.array(gains)[np.argmin(rooms, axis=0), :, np.arange(len(states))]
    return np.where(on_weakest > 0, *limits(system.inputs))
