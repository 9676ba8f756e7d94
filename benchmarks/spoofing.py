"""A million spoofed epochs for each architecture and shield mode: the standalone shield, the pendulum and the room.

Exits 1 on a violation, or if an episode does not stay certified.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import sys
from itertools import product
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))

import gymnasium as gym  # noqa: E402
from reference import CYCLES, HIGHWAY_V1  # noqa: E402
from rollouts import judged_again  # noqa: E402
from specification import PENDULUM  # noqa: E402
from spoofed import OWN_SENSORS, million_epochs, plain_highway  # noqa: E402

from shields import Shield  # noqa: E402

ARCHITECTURES, MODES = (*CYCLES, "simplex"), ("project", "replace", "rescale")
# The stock timings are a car's.
ROOM = {"reactive_restart": {"normal": 60}, "proactive_restart": {"sc": 60}, "yolo": {"normal": 60}}
TIMINGS = {"pendulum": PENDULUM, "room": ROOM}


def least_h(plant: str, architecture: str) -> float:
    """Over the shield modes; -inf if an episode lost its certificate."""
    if plant == "standalone highway":
        honest = gym.make(HIGHWAY_V1, architecture=architecture, sensors="radar").unwrapped.shield
        return min(
            plain_highway(Shield(honest.certificate, m), honest, architecture, 2500, 400) for m in MODES
        )
    keywords = {"plant": plant, "sensors": OWN_SENSORS[plant], "timing": TIMINGS[plant].get(architecture)}
    lows = []
    for mode in MODES:
        result = million_epochs(architecture=architecture, shield=mode, **keywords)
        lows += [result["min_h"].min() if result["certified"].all() else -float("inf")]
        lows += [judged_again(result, result["min_h"][:100].min(0).argmin(), epochs=100)]
    return min(lows)


def main() -> int:
    plants = ("standalone highway", *OWN_SENSORS)
    with Pool() as pool:
        cases = list(product(plants, ARCHITECTURES))
        lows = dict(zip(cases, pool.starmap(least_h, cases, chunksize=1), strict=True))
    print(f"| Least h | {' | '.join(f'`{name}`' for name in ARCHITECTURES)} |\n{'|---' * 7}|")
    for plant in plants:
        print(f"| {plant} | {' | '.join(f'{lows[plant, name]:.2g}' for name in ARCHITECTURES)} |")
    return int(min(lows.values()) < 0)


if __name__ == "__main__":
    sys.exit(main())
