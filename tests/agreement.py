"""The fast filter held against its specification, on states near the edge of the certified set."""

from collections import Counter
from itertools import product

import gymnasium as gym
import numpy as np
from rollouts import boundary_starts

from shields import Shield, Specification
from shields.numeric import finite_limits, limits

GROUP = 10  # states that share their timers


def random_timers(cycle, generator):
    """(uptime, intrusions_left, phase), with the up-time now and then left out."""
    phase = list(cycle.healthy_stages)[generator.integers(len(cycle.healthy_stages))]
    last = cycle.timing[phase] if phase else cycle.normal + cycle.timer * (cycle.corrupted - 1)
    left = None if cycle.budget is None else int(generator.integers(cycle.budget + 1))
    return None if generator.random() < 0.02 else int(generator.integers(last + 1)), left, phase


def near_the_edge(shield, timers, anchors, generator):
    """A tenth on the last certified float, a tenth outside, and the rest a little or a very little inside."""
    low, high = finite_limits(shield.certificate.system)
    widths = np.maximum(high - low, np.ptp(anchors, axis=0))
    inside = anchors[generator.integers(len(anchors), size=40 * GROUP)]
    outside = inside + widths * generator.normal(size=inside.shape) * generator.random((len(inside), 1))
    of_a_barrier = generator.random() < 0.9  # and otherwise the domain's edge will do too
    outside = outside.clip(*limits(shield.certificate.system.states)) if of_a_barrier else outside
    beyond = shield.margins(outside, *timers)
    crossing = (
        (shield.margins(inside, *timers) >= 0) & (beyond < 0) & (np.isfinite(beyond) | (not of_a_barrier))
    )
    inside, outside = inside[crossing][:GROUP], outside[crossing][:GROUP]
    edge = boundary_starts(shield, inside, outside, *timers)
    depths = (
        (-3, -0.3) if shield.certificate.system.sensors else (-9, -1)
    )  # with them, inputs pass only further in
    shares = 10 ** generator.uniform(*depths, (len(edge), 1)) * generator.choice(
        [0, -1, *[1] * 8], (len(edge), 1)
    )
    return edge + shares * (inside - edge)


def compare(certificate, anchors, count, seed=0, shields=None):
    """Counts over `count` states near certified `anchors`. Those under "too generous" must be 0."""
    specification, cycle, generator = (
        Specification(certificate),
        certificate.cycle,
        np.random.default_rng(seed),
    )
    shields = shields or [Shield(certificate, mode) for mode in ("project", "project", "replace", "rescale")]
    low, high = limits(certificate.system.inputs)
    tally = Counter()
    for _ in range(count):
        timers, shield = random_timers(cycle, generator), shields[generator.integers(len(shields))]
        moments = cycle.possible_moments(*timers)
        for state in near_the_edge(shield, timers, anchors, generator).tolist():
            tally["states"] += 1
            if shield.margin(state, *timers) >= 0:
                tally["too generous"] += not all(specification.passes(state, moment) for moment in moments)
            if shield.broken_limits(state):
                continue
            corners = [np.where(side, high, low) for side in product((False, True), repeat=len(low))]
            pairs = [(shield.filter(state, corner, *timers), corner) for corner in corners]
            pairs = [pair for pair in pairs if not np.array_equal(pair[0], shield.recovery(state))]
            if pairs:
                applied, wanted = max(
                    pairs, key=lambda pair: np.linalg.norm((pair[0] - pair[1]) / (high - low))
                )
                tally["admitted"] += 1
                tally["cut short"] += not np.array_equal(applied, wanted)
                tally["too generous"] += not all(
                    specification.admits(state, applied.tolist(), m) for m in moments
                )
        if tally["states"] >= count:
            break
    return tally


def compare_on(env_id, keywords, count):
    """`compare` for an environment's certificate, around the starts that it draws."""
    envs = gym.make_vec(env_id, num_envs=200, **keywords).unwrapped
    certificate, (_, info) = envs.settings.shield.certificate, envs.reset(seed=0)
    return compare(certificate, np.vstack([info["state"], np.array(certificate.witness, float)]), count)
