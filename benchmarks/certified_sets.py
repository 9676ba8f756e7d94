"""How much of the largest safe set the shields certify, and which Euro NCAP cases. Draws the pendulum's sets."""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import sparse

from cra_gym import Highway
from cra_gym.cars.stop_and_go import SCENARIOS
from cra_gym.drawing.files import save_figure

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))

from reference import CYCLES, least_gap  # noqa: E402

POINTS = 401  # on each axis of the pendulum's grid


def demanded_gaps(leads, followers, version="v1", lag=None, **keywords) -> np.ndarray:
    shield = gym.make(f"CRA/HighwayACC-{version}", plant=Highway(lag=lag), **keywords).unwrapped.shield
    return 1000 - shield.margins(
        np.stack(np.broadcast_arrays(leads, followers, 1000, *[0] * bool(lag)), axis=-1)
    )


def highway_shares() -> None:
    print(
        "| Architecture | Share: v1, v0, with lag | Gap at (30, 30): least possible, v1, v0 | Excess to 30, to 45 m/s |"
    )
    print("|---|---|---|---|")
    speeds = np.meshgrid(np.arange(5.25, 35, 0.5), np.arange(0.25, 40, 0.5))
    every = np.meshgrid(np.arange(5, 45.1, 0.5), np.arange(0, 45.1, 0.5))
    for name, cycle in CYCLES.items():
        shares = []
        for version, lag in (("v1", None), ("v0", None), ("v1", 0.5)):
            gaps = demanded_gaps(*speeds, version, lag, architecture=name), least_gap(cycle, *speeds, lag=lag)
            shares.append(f"{np.divide(*(np.clip(150 - gap, 0, None).sum() for gap in gaps)):.1%}")
        gaps = [
            least_gap(cycle, 30, 30),
            *(demanded_gaps(30, 30, v, architecture=name) for v in ("v1", "v0")),
        ]
        demanded, least = demanded_gaps(*every, architecture=name), least_gap(cycle, *every, seconds=60)
        assert (demanded >= least).all()
        excesses = [(demanded - 1.02 * least)[np.maximum(*every) <= top].max() for top in (30, 45)]
        metres = (", ".join(f"{gap:.2f}" for gap in row) + " m" for row in (gaps, excesses))
        print(f"| `{name}` | {', '.join(shares)} | {' | '.join(metres)} |")


def ncap_cases() -> None:
    print(f"\n| Architecture | {' | '.join(f'`{name}`' for name in SCENARIOS)} |\n{'|---' * 5}|")
    for name in [*CYCLES, "simplex"]:
        cells = []
        for scenario, (gap, _) in SCENARIOS.items():
            verdicts = []
            for budget in (1, 5):
                env = gym.make("CRA/StopAndGoACC-v1", architecture=name, scenario=scenario, budget=budget)
                info = env.reset(seed=0)[1]
                needed = gap - env.unwrapped.shield.margin(info["state"])
                verdicts.append(f"{'yes' if info['certified'] else 'no'} ({needed:.1f})")
            cells.append(", ".join(verdicts))
        print(f"| `{name}` | {' | '.join(cells)} |")


def pendulum_epoch(grid: np.ndarray, push: float) -> sparse.csr_array:
    """The matrix that reads a value on the grid one epoch later: RK4, then bilinear interpolation."""

    def flow(x: np.ndarray) -> np.ndarray:
        return np.stack([x[:, 1], 9.81 * (x[:, 0] - x[:, 0] ** 3 / 6) + push], axis=1)

    a = flow(grid)
    b = flow(grid + 0.005 * a)
    c = flow(grid + 0.005 * b)
    after = grid + 0.01 / 6 * (a + 2 * b + 2 * c + flow(grid + 0.01 * c))
    place = np.clip((after - grid[0]) / (grid[-1] - grid[0]) * (POINTS - 1), 0, POINTS - 1 - 1e-9)
    cell, part = place.astype(int), place % 1
    corners = [np.array([i, j]) for i in (0, 1) for j in (0, 1)]
    weights = np.concatenate([np.where(corner, part, 1 - part).prod(1) for corner in corners])
    columns = np.concatenate([(cell + corner) @ [POINTS, 1] for corner in corners])
    return sparse.csr_array((weights, (np.tile(np.arange(len(grid)), 4), columns)), shape=(len(grid),) * 2)


def pendulum_sets() -> None:
    """Value iteration on the game: the most room that any controller can keep, when an attack may begin at once."""
    theta, omega = np.meshgrid(np.linspace(-0.6, 0.6, POINTS), np.linspace(-3.2, 3.2, POINTS), indexing="ij")
    grid = np.stack([theta.ravel(), omega.ravel()], axis=1)
    room = np.minimum(0.5 - np.abs(grid[:, 0]), (3 - np.abs(grid[:, 1])) / 6)
    moves = [[pendulum_epoch(grid, u + w) for w in (-0.1, 0.1)] for u in (-10, -5, 0, 5, 10)]

    def earlier(value: np.ndarray, choose: np.ufunc) -> np.ndarray:
        return np.minimum(room, choose.reduce([np.minimum(low @ value, high @ value) for low, high in moves]))

    ready, before = room, np.inf
    while before != (ready >= 0).sum():
        before, recovering = (ready >= 0).sum(), ready
        for _ in range(200):
            recovering = earlier(recovering, np.maximum)
        attacked = recovering
        for _ in range(4):
            attacked = earlier(np.minimum(attacked, recovering), np.minimum)
        for _ in range(100):  # the attacker may wait
            ready = np.minimum(attacked, earlier(ready, np.maximum))

    env = gym.make("CRA/Plant-v0", plant="pendulum", architecture="bft++", timing={"normal": 200})
    margins = env.unwrapped.shield.margins(grid)
    certified, safe = margins >= 0, ready >= 0
    print(f"\nPendulum: {certified.sum() / safe.sum():.1%} of the largest safe set is certified;")
    print(f"{(certified & ~safe).sum()} certified grid points lie outside it")

    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    sets = [
        (ready, "#c6dbef", "largest safe set (dynamic programming)"),
        (margins, "#2171b5", "certified starts"),
    ]
    for values, colour, _ in sets:
        axes.contourf(theta, omega, np.maximum(values, -9).reshape(theta.shape), [0, 9], colors=[colour])
    limits = axes.vlines([-0.5, 0.5], -3, 3, color="#cb181d", label="constraint")
    axes.set(
        xlabel="theta (rad)", ylabel="omega (rad/s)", ylim=(-3, 3), title="Pendulum under BFT++ (2, 2, 200)"
    )
    handles = [*(Patch(color=colour, label=label) for _, colour, label in sets), limits]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    save_figure(figure, ROOT / "docs" / "images" / "pendulum_sets.png")


if __name__ == "__main__":
    highway_shares()
    ncap_cases()
    pendulum_sets()
