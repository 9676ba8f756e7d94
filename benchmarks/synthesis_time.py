"""Synthesis time against states and degree, for a chain of carts with one force and two-sided limits."""

import time

from cra_gym import Plant
from shields import Cycle, NotCertifiable, Shield, check, synthesize
from shields.exact.polytopes import argument


def chain(states: int, degree: int) -> Plant:
    """Masses joined by dampers and springs. The first is pushed, and its own spring has a term of this degree."""
    names = [f"x{i}" for i in range(states)]
    neighbours = ["0", *names, "0"]
    dynamics = {x: f"{neighbours[i + 2]} - {neighbours[i]} - 0.5*{x}" for i, x in enumerate(names)}
    dynamics[names[-1]] += f" + 0.2*x0**{degree} + u + w"
    return Plant(
        epoch=0.02,
        states=dict.fromkeys(names, (-1, 1)),
        inputs={"u": (-2, 2)},
        disturbances={"w": (-0.02, 0.02)},
        dynamics=dynamics,
        safe=["0.64 - x0**2"],
    )


def timed(states: int, degree: int) -> str:
    start = time.process_time()
    try:
        certificate = synthesize(chain(states, degree).system, Cycle(normal=400, corrupted=3), advise=False)
    except NotCertifiable as refusal:
        return f"{'refused' if 'limit' in refusal.reason else 'none found'} in {time.process_time() - start:.0f} s"
    argument._MOVES_PROVED.clear()
    found = time.process_time()
    check(certificate)
    return f"{found - start:.0f} s ({time.process_time() - found:.1f}), {Shield(certificate).share:.1%}"


if __name__ == "__main__":
    degrees = (1, 3, 5, 7)
    print(f"| States | {' | '.join(f'Degree {degree}' for degree in degrees)} |\n{'|---' * 5}|")
    for states in (2, 3, 4, 6, 8):
        print(f"| {states} | {' | '.join(timed(states, degree) for degree in degrees)} |", flush=True)
