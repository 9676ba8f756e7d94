"""Hunt for a violation under a standalone shield whose timers are missing or too high. Exits 1 if one is found."""

import sys
from itertools import product
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))

import gymnasium as gym  # noqa: E402
from road import MODES  # noqa: E402
from wrong_timers import COUNTS, UPTIMES, least_gap  # noqa: E402

IDS = ("CRA/HighwayACC-v1", "CRA/StopAndGoACC-v1", "CRA/TrafficACC-v1")
ARCHITECTURES = ("reactive_restart", "bft++", "yolo", "proactive_restart", "dual_redundant")
CARS, EPOCHS = 24, 300

if __name__ == "__main__":
    gaps = {mode: [] for mode in MODES}
    for env_id, architecture in product(IDS, ARCHITECTURES):
        certificate = gym.make(env_id, architecture=architecture).unwrapped.certificate
        uptimes = [name for name in UPTIMES if not (certificate.cycle.timer and "high" in name)]
        for mode, *told in product(MODES, uptimes, COUNTS if certificate.cycle.budget else ["exact"]):
            gaps[mode].append(least_gap(certificate, mode, *told, CARS, EPOCHS, seed=len(gaps[mode])))
    for mode, found in gaps.items():
        print(
            f"{mode}: {len(found)} settings, {len(found) * CARS * EPOCHS:,} epochs, least gap {min(found):.4f} m"
        )
    sys.exit(int(min(map(min, gaps.values())) < 2))
