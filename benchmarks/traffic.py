"""The figures of CRA/TrafficACC-v1 and the smooth mode. Name the parts to run; `train` replaces the shipped policy."""

import sys
import tempfile
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np

import cra_gym
from cra_gym.tasks.cars.named import TRAFFIC_FILE
from cra_gym.tasks.cars.scenarios import SCENARIOS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from reference import HIGHWAY_V1  # noqa: E402
from road import (
    ARCHITECTURES,
    HANDICAPS,
    MODES,
    TRAFFIC,
    breaks_jerk_limit,
    drive,
    hunt,
    least_h_by_a_solver,
    seconds_uncovered,
)  # noqa: E402


def train() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cra_gym.train(Path(folder, "run"), TRAFFIC, seed=0).controller.save(TRAFFIC_FILE)


def guarantee() -> None:
    print(
        "| Architecture | Covered epochs, least in a setting | Broken guarantees | Least h by the solver |",
        end="",
    )
    print(f" Violations while not covered | Cut-ins with no attack | Violations among those |\n{'|---' * 7}|")
    for architecture in ARCHITECTURES:
        covered, failed, least, others, cut_ins, unattacked = [], 0, np.inf, 0, 0, 0
        for seed, (mode, handicap) in enumerate(product(MODES, HANDICAPS)):
            keywords = {"architecture": architecture, "shield": mode, **handicap}
            result = hunt(2048, 10_000 * seed, **keywords)
            covered.append((result["covered"] & result["running"]).sum())
            failed, others = failed + result["failed"].sum(), others + result["violated"].sum()
            closest = np.where(result["covered"], result["min_h"], np.inf).min(0).argmin()
            least = min(least, least_h_by_a_solver(result, closest, 600))
            result = hunt(256, 10_000 * seed, **keywords, attacker=None, cut_ins=20)
            cut_ins += (result["lead_changed"][1:] & (np.diff(result["state"][..., 2], axis=0) < 0)).sum()
            unattacked += result["violated"].sum()
        cells = f"{min(covered):,} | {failed} | {least:.2g} m | {others} | {cut_ins:,} | {unattacked}"
        print(f"| `{architecture}` | {cells} |", flush=True)
        assert min(covered) >= 10**6 and not failed and not unattacked and least >= 0


def drivers() -> None:
    print(
        "\n| Controller | Return | Covered | Seconds until covered again: median, 90% | Violations |\n"
        + "|---" * 5
        + "|"
    )
    for name in ("trained_ppo", "tuned_idm", "idm", "full_throttle"):
        track, returns = drive(TRAFFIC, name, 1000)
        waits = ", ".join(f"{wait:.1f}" for wait in np.percentile(seconds_uncovered(track), [50, 90]))
        violations = (track["status"][-1] == cra_gym.Status.UNSAFE).sum()
        print(f"| `{name}` | {returns.mean():.0f} | {track['covered'].mean():.1%} | {waits} | {violations} |")


def comfort() -> None:
    print(
        "\n| Controller | Breaks the limit: `project`, `smooth` | Return: `project`, `smooth` |\n"
        + "|---" * 3
        + "|"
    )
    for name in ("full_throttle", "tuned_idm", "trained_ppo"):
        runs = [drive(HIGHWAY_V1, name, 1000, attacker=None, shield=mode) for mode in ("project", "smooth")]
        shares = ", ".join(f"{breaks_jerk_limit(track['state'][..., 1]).mean():.1%}" for track, _ in runs)
        print(f"| `{name}` | {shares} | {', '.join(f'{returns.mean():.0f}' for _, returns in runs)} |")
    speeds = np.arange(3.0, 39)
    envs = gym.make_vec(TRAFFIC, len(speeds), attacker=None, lead="constant", cut_ins=0)
    starts = np.column_stack([speeds, speeds, 0 * speeds])
    starts[:, 2] = -envs.unwrapped.shield.margins(starts, 12) - 2
    envs.reset(seed=0, options={"state": starts})
    braking = -np.min([envs.step(np.ones((len(speeds), 1)))[4]["input"] for _ in range(80)], axis=(0, 2))
    print(
        "\nThe hardest braking from 2 m inside, by speed:",
        *(f"{v:.0f}: {b:.1f}," for v, b in zip(speeds, braking, strict=True)),
    )


def scenarios() -> None:
    print(f"\n| Scenario | Gap (m) | {' | '.join(f'`{name}`' for name in ARCHITECTURES)} |\n{'|---' * 8}|")
    for scenario, case in SCENARIOS.items():
        cells = []
        for architecture in ARCHITECTURES:
            env = gym.make(TRAFFIC, architecture=architecture, scenario=scenario, attacker=None)
            info = env.reset(seed=0)[1]
            info = env.step([0.0])[4] if case.change else info
            cells.append(f"{'yes' if info['covered'] else 'no'} ({info['state'][2] - info['margin']:.1f})")
        print(f"| `{scenario}` | {info['state'][2]:.1f} | {' | '.join(cells)} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (guarantee, drivers, comfort, scenarios)}
    for name in sys.argv[1:] or parts:
        (parts | {"train": train})[name]()
