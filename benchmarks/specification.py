"""The fast filter against its exact specification, over the shipped plants and architectures.

Exits 1 if the filter admits an input, or certifies a state, that the specification refuses.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import sys
from collections import Counter, defaultdict
from itertools import product
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from agreement import compare_on  # noqa: E402

from cra_gym.architectures import ARCHITECTURES  # noqa: E402
from cra_gym.envs.catalog import environment_for, named_plants  # noqa: E402
from shields import NotCertifiable  # noqa: E402

# For each architecture. The specification takes far longer on a chain, and longest on one with a decay.
STATES = {"highway": 600, "stop_and_go": 400, "lagged_highway": 100, "paper": 1000, "two_tanks": 2000}
STATES |= {"highway v1": 100, "stop_and_go v1": 100, "highway v1 radar": 100}
STATES |= {"pendulum v0 sensors": 2000, "room v0 sensors": 2000}
SENSORS = {
    "highway": "radar",
    "pendulum": {"error": {"theta": 0.002, "omega": 0.02}, "delay": 2},
    "room": {"error": {"T": 0.1}, "delay": 1},
}
OTHER_STATES = 8000
COLUMNS = ("architectures", "states", "admitted", "cut short", "too generous")

# The stock timings are a car's. The pendulum needs brief attacks and a long recovery.
PENDULUM = {
    "reactive_restart": {"corrupted": 2, "restart": 2, "normal": 200},
    "bft++": {"normal": 200},
    "proactive_restart": {"corrupted": 2, "restart": 2, "sc": 200},
    "yolo": {"corrupted": 2, "restart": 2, "normal": 200},
    "dual_redundant": {"corrupted": 2, "normal": 200},
}


def one_case(case: tuple[str, str]) -> tuple[str, Counter]:
    plant, architecture = case
    name, *variant = plant.split()
    env_id, keywords = environment_for(name, *variant[:1])
    keywords |= {
        "architecture": architecture,
        "timing": PENDULUM.get(architecture) if name == "pendulum" else None,
        "sensors": SENSORS[name] if variant[1:] else None,
    }
    try:
        return plant, compare_on(env_id, keywords, STATES.get(plant, OTHER_STATES)) + Counter(architectures=1)
    except NotCertifiable:
        print(f"{plant} has no certificate under {architecture}", flush=True)
        return plant, Counter()


def main() -> int:
    totals = defaultdict(Counter)
    with Pool() as pool:
        for plant, tally in pool.imap(
            one_case,
            product({**named_plants(), **STATES}, [name for name in ARCHITECTURES if name != "none"]),
        ):
            totals[plant].update(tally)
            print(plant, dict(tally), file=sys.stderr)
    totals["all"] = sum(totals.values(), Counter())
    print(f"| plant | {' | '.join(COLUMNS)} |\n{'|---' * (1 + len(COLUMNS))}|")
    for plant, tally in totals.items():
        print(f"| {plant} | {' | '.join(f'{tally[key]:,}' for key in COLUMNS)} |")
    return int(totals["all"]["too generous"] > 0)


if __name__ == "__main__":
    sys.exit(main())
