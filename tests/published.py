"""Published plants, with their equations written out again, and their largest safe sets by a dynamic program."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

FOLDER = Path(__file__).parent / "cases" / "plants"


def cartpole(x, u, _):
    sin, cos = np.sin(x[2]), np.cos(x[2])
    push = (u[0] + 0.05 * x[3] ** 2 * sin) / 1.1
    turn = (9.8 * sin - cos * push) / (0.5 * (4 / 3 - 0.1 * cos**2 / 1.1))
    return [x[1], push - 0.05 * turn * cos / 1.1, x[3], turn]


def lane_keeping(x, u, w):
    front, rear = 133000 * (u[0] - (x[1] + 1.11 * x[3]) / 27.7), 98800 * (1.59 * x[3] - x[1]) / 27.7
    sideways = (front + rear) / 1650 - 27.7 * x[3]
    return [x[1] + 27.7 * x[2], sideways, x[3] - w[0], (1.11 * front - 1.59 * rear) / 2315.3]


def quadtank(x, u, _):
    out = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * np.maximum(x, 0))
    into = [out[2] + 0.7 * 3.33 * u[0], out[3] + 0.6 * 3.35 * u[1], 0.4 * 3.35 * u[1], 0.3 * 3.33 * u[0]]
    return (into - out) / [28, 32, 28, 32]


def warehouse(x, u, _):
    exchange, loss = 49920 * 25 * (x[1] - x[0]), 539.61 * 48 * (x[1] - 10)
    return [(exchange + u[0]) / (6000 * 800), (u[1] - exchange - loss) / (69.96 * 115)]


def pendulum(x, u, w):
    return [x[1], 9.81 * (x[0] - x[0] ** 3 / 6) + u[0] + w[0]]


def reactor(x, u, _):
    rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + 5e4 / 239 * rate + 500 / 239 * (u[0] - x[1])]


def platoon(x, u, _):
    gaps, speeds = np.asarray(x[:2]), np.asarray(x[2:])
    pulls = 2 * gaps + 1.5 * np.diff(speeds)
    return [*np.diff(speeds), *(np.diff([0, *pulls, 0]) - 0.1 * speeds + u)]


class Case(NamedTuple):
    name: str
    timing: tuple[int, int, int]  # corrupted, restoration, normal
    flow: Callable | None
    box: tuple | None = None  # of a two-state plant's limits

    @property
    def plant(self):
        path = FOLDER / f"{self.name}.toml"
        return path if path.exists() else self.name

    @property
    def keywords(self):
        timing = dict(zip(("corrupted", "restoration", "normal"), self.timing, strict=True))
        return {"plant": self.plant, "architecture": "bft++", "timing": timing}

    def __str__(self):
        return f"{self.name} {'/'.join(map(str, self.timing))}"


LINEAR = [  # or nearly
    Case("double_integrator", (2, 2, 12), lambda x, u, _: [x[1], u[0]], ((-5, 5), (-5, 5))),
    Case(
        "dc_motor",
        (2, 2, 12),
        lambda x, u, _: [x[1] - 10 * x[0], 2 * (u[0] - x[1]) - 0.02 * x[0]],
        ((4, 5.07), (30, 80)),
    ),
    Case("warehouse", (2, 2, 400), warehouse, ((15, 35), (20, 30))),
    Case("pendulum", (2, 2, 12), pendulum, ((-0.5, 0.5), (-3, 3))),
    Case("pendulum", (2, 2, 200), pendulum, ((-0.5, 0.5), (-3, 3))),
]
CURVED = [
    Case(
        "pendulum_sin",
        (1, 0, 12),
        lambda x, u, _: [x[1], 15 * np.sin(x[0]) + 3 * u[0]],
        ((-0.4, 0.4), (-8, 8)),
    ),
    Case(
        "mountaincar_cos",
        (2, 2, 12),
        lambda x, u, _: [x[1], 0.0015 * u[0] - 0.0025 * np.cos(3 * x[0])],
        ((-1.15, 0.6), (-0.07, 0.07)),
    ),
    Case(
        "prajna",
        (1, 0, 33),
        lambda x, u, _: [x[1] + 0.1 * u[0], x[0] ** 3 / 3 - x[0] - x[1] + 0.1 * u[0]],
        ((-10, 10), (-10, 10)),
    ),
]
LARGE = [
    Case("lane_keeping", (2, 2, 40), lane_keeping),
    Case("cartpole_sin", (2, 2, 100), cartpole),
    Case("quadtank_sqrt", (2, 2, 400), quadtank),
    Case("obstacle", (2, 2, 400), lambda x, u, _: [*x[2:], *u]),
]
TEXTBOOK = [
    Case("bicycle", (2, 2, 12), lambda x, u, _: [10 * np.sin(x[1]), 10 / 2.7 * np.tan(x[2]), u[0]]),
    Case("unicycle", (2, 2, 12), lambda x, u, _: [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]]),
    Case("cstr", (2, 2, 12), reactor),
]
PLATOON = Case("platoon", (2, 2, 400), platoon)
REFUSED = [Case(name, (2, 2, 12), None) for name in ("segway", "maglev")]
HOPELESS = [LINEAR[2]._replace(timing=(2, 2, 12)), CURVED[0]._replace(timing=(2, 2, 12))]


def _after_epoch(flow, x, u, w, epoch, steps=8):
    def slope(x):
        return np.array(np.broadcast_arrays(*flow(x, u, w))) * epoch / steps

    for _ in range(steps):
        a = slope(x)
        b = slope(x + a / 2)
        c = slope(x + b / 2)
        x = x + (a + 2 * b + 2 * c + slope(x + c)) / 6
    return x


def _reader(grid, after, points):
    """The matrix that reads a value on the grid at the points `after`, by bilinear interpolation."""
    place = np.clip((after - grid[0]) / (grid[-1] - grid[0]) * (points - 1), 0, points - 1 - 1e-9)
    cell, part = place.astype(int), place % 1
    corners = [np.array(corner) for corner in product((0, 1), repeat=2)]
    weights = np.concatenate([np.where(corner, part, 1 - part).prod(1) for corner in corners])
    columns = np.concatenate([(cell + corner) @ [points, 1] for corner in corners])
    return sparse.csr_array((weights, (np.tile(np.arange(len(grid)), 4), columns)), shape=(len(grid),) * 2)


def largest_safe_set(case, system, points, levels=9):
    """A grid, the room in each of its states, and the most that any controller can keep when an attack may begin.

    It is value iteration on the game, with limits at the samples. Of `system`, only ranges and the epoch are read.
    """
    low, high = np.array(case.box, float).T
    shares = np.linspace(-0.04, 1.04, points)
    grid = low + (high - low) * np.stack(np.meshgrid(shares, shares, indexing="ij"), axis=-1).reshape(-1, 2)
    room = (np.minimum(grid - low, high - grid) / (high - low)).min(1)
    if case.name == "prajna":
        room = np.minimum(room, (np.linalg.norm(grid + [2, 4], axis=1) - 1) / 20)
    count = levels if len(system.inputs) == 1 else 3
    inputs = product(*(np.linspace(float(a), float(b), count) for a, b in system.inputs.values()))
    gusts = list(product(*(map(float, ends) for ends in system.disturbances.values())))
    moves = [
        [_reader(grid, _after_epoch(case.flow, grid.T, u, w, float(system.epoch)).T, points) for w in gusts]
        for u in inputs
    ]

    def earlier(value, choose):
        return np.minimum(room, choose.reduce([np.min([m @ value for m in move], axis=0) for move in moves]))

    (corrupted, restoration, normal), ready, before = case.timing, room, None
    while before != (ready >= 0).sum():
        before, recovering = (ready >= 0).sum(), ready
        for _ in range(normal):
            recovering = earlier(recovering, np.maximum)
        attacked = recovering
        for _ in range(corrupted + restoration):
            attacked = earlier(np.minimum(attacked, recovering), np.minimum)
        for _ in range(min(normal, 100)):  # the attacker may wait
            ready = np.minimum(attacked, earlier(ready, np.maximum))
    return grid, room, ready
