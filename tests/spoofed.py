"""Reckless agents under the spoof and the worst attack: in a plain simulator of the highway, and on other plants."""

import numpy as np
from reference import CYCLES, drag
from rollouts import boundary_starts, reckless_actions, run

SPOOFED = {"sensor_errors": "spoof", "attacker": "worst_case"}
OWN_SENSORS = {
    "pendulum": {"error": {"theta": 0.002, "omega": 0.02}, "delay": 2},
    "room": {"error": {"T": 0.3}, "delay": 2},
}


def plain_highway(shield, honest, architecture, count, epochs):
    """The least h behind a braking lead, with a radar that flatters and is an epoch late.

    The episodes begin just after a recovery: half on the boundary of the `honest` shield, and half further back.
    """
    schedule = [(mode, k) for mode, length in CYCLES.get(architecture, [("brake", 1)]) for k in range(length)]
    first, phase = schedule.index(("brake", 0)), "sc" if architecture == "proactive_restart" else None
    random = np.random.default_rng(0)
    lead, speed = random.uniform([5, 0], [40, 35], (count, 2)).T
    gap = 1e-9 - honest.margins(np.c_[lead, speed, 0 * lead], 0, None, phase)
    gap[count // 2 :] += random.uniform(0, 30, count - count // 2)
    before, least = np.c_[lead, speed, gap], np.inf
    for epoch in range(epochs):
        mode, uptime = schedule[(first + epoch) % len(schedule)]
        command = {"attack": 2.0, "zero": 0.0}.get(mode)
        if command is None:
            wanted = np.interp(reckless_actions(random, epoch, count), [-1, 0, 1], [-6, 0, 2])
            pairs = zip(before + [0.5, -0.1, 0.5], wanted, strict=True)
            command = np.array([shield.filter(reading, u, uptime, None, phase)[0] for reading, u in pairs])
        before = np.c_[lead, speed, gap]
        for _ in range(10):
            slower, faster = np.maximum(5, lead - 0.04), np.maximum(0, speed + 0.01 * (command - drag(speed)))
            lead, speed, gap = slower, faster, gap + 0.005 * (lead + slower - speed - faster)
            least = min(least, gap.min() - 2)
    return least


def on_the_boundary(shield, count):
    inside = np.tile(np.array(shield.certificate.witness, float), (count, 1))
    directions = np.random.default_rng(0).normal(size=inside.shape)
    outside = inside + 50 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return boundary_starts(shield, inside, outside, shield.certificate.cycle.normal)


def million_epochs(**keywords):
    return run(
        "CRA/Plant-v0", 1670, 600, starts=on_the_boundary, disturbance="worst_case", **keywords | SPOOFED
    )
