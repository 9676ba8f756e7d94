"""How much of the largest safe set the shields certify, and which Euro NCAP cases. Draws the pendulum's sets."""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cra_gym import Highway
from cra_gym.drawing.files import save_figure

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))

from published import LINEAR, largest_safe_set  # noqa: E402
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


def pendulum_sets() -> None:
    case = LINEAR[3]
    shield = gym.make("CRA/Plant-v0", **case.keywords).unwrapped.shield
    grid, _, ready = largest_safe_set(case, shield.certificate.system, POINTS, levels=17)
    margins, (theta, omega) = shield.margins(grid, 12), grid.T.reshape(2, POINTS, POINTS)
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
        xlabel="theta (rad)", ylabel="omega (rad/s)", ylim=(-3, 3), title="Pendulum under BFT++ (2, 2, 12)"
    )
    handles = [*(Patch(color=colour, label=label) for _, colour, label in sets), limits]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    save_figure(figure, ROOT / "docs" / "images" / "pendulum_sets.png")


if __name__ == "__main__":
    highway_shares()
    pendulum_sets()
