"""The smooth mode's rule: an epoch may take only a share of the margin, as under a control barrier function.

It adds half-spaces to those of the admissible inputs, so the guarantee does not rest on anything here. Its margin is
the one against an intrusion at once, which does not jump with the timers.
"""

import numpy as np

from shields.jit.compiling import inlined
from shields.runtime.barriers.margins import add_half_space, barrier_margin, buffer, credit_of
from shields.runtime.layout import Filter
from shields.runtime.margins import START
from shields.runtime.polytopes.margins import polytope_half_spaces, polytope_margin

SHARE = 0.07
# Of a credit's worst decline, such as a lead's full braking, the part that the rule expects. With all of it, any
# negative margin would call for the whole recovery policy.
EXPECTED = 0.6
AIM = 1e-3  # of a barrier's spread. The margin tends to this and not to 0, so that it gets past 0


@inlined
def _target(now: float, share: float, aim: float) -> float:
    return now + share * (aim - now)


@inlined
def _short_of_the_edge(target: float, now: float, loss: float) -> float:
    """Just above a margin of 0, only harsh inputs are admissible. So wait below, and then pass that in one epoch.

    `loss` is what the credit's worst decline takes from the margin in an epoch, and the expected part does not come.
    """
    return min(target, -(0.2 + EXPECTED) * loss) if now < -0.3 * loss else target


@inlined
def add_smooth_half_spaces(shield: Filter, tables: np.ndarray, share: float) -> bool:
    """For the state that is loaded. False if no input can meet one of them."""
    if shield.polytopes:
        keep = _target(polytope_margin(shield, tables, START), share, AIM)
        return polytope_half_spaces(shield, tables, START, keep)
    for j in range(np.uint64(shield.barriers)):
        now, credit = shield.known_margin, max(credit_of(shield, j), 0.0)
        if now != now:
            now = barrier_margin(shield, tables, j, START, buffer(shield, j))
        keep = _target(now, share, AIM * shield.spread[j])
        if credit > 0 and keep < EXPECTED * credit * shield.epoch:
            keep = _short_of_the_edge(keep, now, credit * shield.epoch)
        credit += min(credit, (1 - EXPECTED) * shield.decline[j] * shield.epoch)
        if not (now > -np.inf and add_half_space(shield, tables, j, START, keep, credit, now < 0)):
            return False
    return True
