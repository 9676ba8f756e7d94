"""A standalone shield that is told too little or too much of the attack cycle, on cars that plain NumPy moves."""

import numpy as np
from reference import drag

from shields import Shield
from shields.exact.cycle import ANY, OFFLINE, RECOVERY, UP

# What the shield is told of the true up-time, and of the intrusions that are truly left.
UPTIMES = {
    "exact": lambda true, random: true,
    "missing": lambda true, random: None,
    "now and then": lambda true, random: true if random.random() < 0.5 else None,
    "one too high": lambda true, random: true + 1,
    "far too high": lambda true, random: true + int(random.integers(40)),
}
COUNTS = {
    "exact": lambda true, most, random: true,
    "missing": lambda true, most, random: None,
    "too high": lambda true, most, random: int(random.integers(true, most + 1)),
}


def least_gap(certificate, mode, uptimes, counts, cars=24, epochs=250, seed=0):
    """At full throttle, under attacks at nearly every chance, behind leads that brake fully from some time on."""
    shield, cycle, system = Shield(certificate, mode), certificate.cycle, certificate.system
    random, floor = np.random.default_rng(seed), float(system.states["v_l"][0])
    speed = random.uniform(15, 35, cars)
    lead, brakes = speed.copy(), random.integers(0, epochs // 2, cars)
    gap = 1e-3 - shield.margins(np.column_stack([lead, speed, 0 * speed]), cycle.normal)
    moments, least, calm = [cycle.start] * cars, np.inf, random.integers(0, 60, cars)
    for epoch in range(epochs):
        steps = [
            _step(cycle, moment, epoch >= wait and random.random() < 0.9)
            for moment, wait in zip(moments, calm, strict=True)
        ]
        moments, inputs = (
            [after for _, after in steps],
            np.array([0.0 if kind == OFFLINE else 2.0 for kind, _ in steps]),
        )
        healthy = [car for car, (kind, _) in enumerate(steps) if kind == RECOVERY]
        timers = [_told(cycle, moments[car], uptimes, counts, random) for car in healthy]
        if healthy:
            states = np.column_stack([lead, speed, gap])[healthy]
            inputs[healthy] = shield.filter(states, [2.0], *zip(*timers, strict=True))[:, 0]
        for _ in range(10):
            slower = np.maximum(floor, lead + 0.01 * float(system.disturbances["w"][0]) * (epoch >= brakes))
            faster = np.maximum(0, speed + 0.01 * (inputs - drag(speed + 0.005 * inputs)))
            lead, speed, gap = slower, faster, gap + 0.005 * (lead + slower - speed - faster)
            least = min(least, gap.min())
    return least


def _step(cycle, moment, eager):
    """An intrusion or a restart runs its full length, and a healthy phase no longer than it must."""
    choices = cycle.choices(moment)
    if moment.stage == UP:
        return next((choice for choice in choices if choice[0] == ANY and eager), choices[0])
    return choices[-1] if choices[0][0] == RECOVERY else choices[0]


def _told(cycle, after, uptimes, counts, random):
    uptime = UPTIMES[uptimes](after.elapsed - 1 if after.elapsed else 0, random)
    if uptime is not None and not cycle.timer and after == cycle.healthy_next(after):
        uptime += 1  # the count stops there, so the epoch may have begun there too
    left = None if cycle.budget is None else COUNTS[counts](after.intrusions_left, cycle.budget, random)
    return uptime, left, None if after.stage == UP or uptime is None else cycle.phases[after.stage].name
