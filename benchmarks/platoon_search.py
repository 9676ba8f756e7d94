"""Search for the platoon's shielded baselines with the least penalties, for `cra_gym.tasks.cars.platoon.baselines`."""

import sys

import numpy as np
from results.idm_search import RANGES, evolve

from cra_gym.tasks.cars.highway import CARS
from cra_gym.tasks.cars.platoon.baselines import CooperativeIDM, LinearCACC

# For each family, the ranges that are searched on a log scale, and those on a linear one.
MESSAGES = {"lead_gain": (-0.3, 1), "lead_speed_gain": (-0.2, 0.6)}
FAMILIES = {
    "tuned_cacc": (
        LinearCACC,
        # Behind the shield, nothing else would keep the gap at rest clear of the 2 m limit.
        {"time_gap": (0.05, 3), "standstill": (3, 40), "gap_gain": (0.001, 1), "speed_gain": (0.003, 3)},
        {"ahead_gain": (-0.3, 1), "memory": (-0.2, 1), **MESSAGES},
    ),
    "tuned_cooperative_idm": (CooperativeIDM, RANGES, MESSAGES),
}
GENERATIONS, EPISODES, FINAL_EPISODES = 80, 32, 256


def search(name: str) -> None:
    family, by_log, by_line = FAMILIES[name]
    plant, split = CARS["platoon"](), len(by_log)

    def parameters(point: np.ndarray) -> dict[str, float]:
        return dict(zip(by_log | by_line, [*np.exp(point[:split]), *point[split:]], strict=True))

    bounds = [*np.log(list(by_log.values())), *by_line.values()]
    sizes = GENERATIONS, EPISODES, FINAL_EPISODES
    best, finalists = evolve(
        lambda point: family(**parameters(point), plant=plant), bounds, *sizes, "CRA/PlatoonACC-v1"
    )
    print(name, ", ".join(f"{key}={value:.3g}" for key, value in parameters(best).items()))
    print("The finalists' returns range from {:.1f} to {:.1f}.".format(*finalists))


if __name__ == "__main__":
    for name in sys.argv[1:] or FAMILIES:
        search(name)
