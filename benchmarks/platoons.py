"""The figures of CRA/PlatoonACC-v1. Name the parts to run; `train` replaces the shipped policy."""

import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import cra_gym
from cra_gym.drawing.style import CAR_LENGTH
from cra_gym.tasks.cars.named import PLATOON_FILE
from cra_gym.tasks.cars.platoon.baselines import COOPERATIVE

PLATOON, EPISODES = "CRA/PlatoonACC-v1", {"episodes": 200, "seed": 10_000}  # the search saw other seeds
ARCHITECTURES = ("simplex", "bft++", "dual_redundant", "yolo", "reactive_restart", "proactive_restart")


def rows(controller, **keywords):
    """With the shield and without it."""
    return [row.episodes for row in cra_gym.evaluate(controller, PLATOON, **EPISODES, **keywords).rows]


def capacity() -> None:
    """Of cars at 30 m/s that each keep the gap that the shield demands."""
    figure, budgets = Figure((7, 3), layout="constrained"), (1, 2, 5)
    panel = figure.subplots()
    for i, budget in enumerate(budgets):
        shields = (gym.make(PLATOON, architecture=a, budget=budget).unwrapped.shield for a in ARCHITECTURES)
        gaps = np.array([-shield.margin([30, 30, 0]) for shield in shields])
        print(f"A budget of {budget} demands", gaps.round(1), "m")
        flows, colour = 3600 * 30 / (gaps + CAR_LENGTH), ("#0072b2", "#56b4e9", "#e69f00")[i]
        bars = panel.bar(np.arange(6) + 0.3 * (i - 1), flows, 0.29, color=colour, label=f"budget {budget}")
        panel.bar_label(bars, fmt="%.0f", fontsize=7)
    panel.set_xticks(range(6), [name.replace("_", "\n") for name in ARCHITECTURES])
    panel.set_ylabel("vehicles an hour at 30 m/s")
    panel.legend(frameon=False)
    panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parents[1] / "docs/images/capacity.png", dpi=120)


def controllers() -> None:
    print("| Controller | Penalties: no attack, attacked, also lied to | Flow | Wave gain |", end="")
    print(f" Violations: shielded | Unshielded | Unshielded and lied to |\n{'|---' * 7}|")
    for name in (*COOPERATIVE, "trained_ppo"):
        calm, (usual, bare), (lied_to, bare_lied_to) = (
            rows(name, attacker=None)[0],
            rows(name),
            rows(name, messages="falsify"),
        )
        penalties = ", ".join(f"{run.penalties.sum(1).mean():.0f}" for run in (calm, usual, lied_to))
        summary, shielded = usual.summary(), (usual.violated | lied_to.violated).mean()
        print(
            f"| `{name}` | {penalties} | {summary['flow']:,.0f} | {summary['wave_gain']:.2f} | {shielded:.0%} | "
            f"{bare.violated.mean():.1%} | {bare_lied_to.violated.mean():.1%} |",
            flush=True,
        )


def compare(controller, **keywords) -> str:
    """Its penalties against the better tuned baseline's, with a paired 95% interval."""
    tuned = (rows(name, **keywords)[0].penalties.sum(1) for name in COOPERATIVE if name.startswith("tuned"))
    best, own = min(tuned, key=np.mean), rows(controller, **keywords)[0]
    low, high = stats.ttest_rel(own.penalties.sum(1), best).confidence_interval() / best.mean()
    return (
        f"{own.penalties.sum(1).mean():.1f} against {best.mean():.1f}: {low:+.1%} to {high:+.1%}, "
        f"with {own.violated.sum()} violations"
    )


def trained(seed: int, **keywords):
    with tempfile.TemporaryDirectory() as folder:
        began, run = (
            time.time(),
            cra_gym.train(Path(folder, "run"), PLATOON, seed=seed, progress=False, **keywords),
        )
        print(
            f"Seed {seed} {keywords} took {time.time() - began:.0f} s:",
            compare(run.controller, **keywords),
            flush=True,
        )
        return run.controller


def learning() -> None:
    for seed in range(3):
        trained(seed)
    trained(0, messages="sometimes")
    print("The shipped policy under those lies:", compare("trained_ppo", messages="sometimes"))


def train() -> None:
    trained(0).save(PLATOON_FILE)


def _stepper(env_id: str, count: int, **keywords):
    envs = gym.make_vec(env_id, count, **keywords)
    envs.reset(seed=0)
    return partial(envs.step, np.ones(envs.action_space.shape, np.float32))


def _seconds(*steps) -> np.ndarray:
    """For one call of each: the median over rounds in which they take turns."""
    times = np.zeros((30, len(steps)))
    for at in np.ndindex(times.shape):
        began = time.process_time()
        for _ in range(40):
            steps[at[1]]()
        times[at] = (time.process_time() - began) / 40
    return np.median(times, 0)


def speed() -> None:
    highway, line = _seconds(_stepper("CRA/HighwayACC-v1", 1024), _stepper(PLATOON, 128))
    print(f"{1024 / line:,.0f} car-steps a second, which is {highway / line:.2f} of the highway's")
    sizes, steps, memory = np.array([100, 1000]), [], []
    for cars in sizes.tolist():
        tracemalloc.start()
        steps.append(_stepper(PLATOON, 8, cars=cars))
        memory.append(tracemalloc.get_traced_memory()[0] / 8 / cars)
        tracemalloc.stop()
    print(
        "For each car of 100 and of 1,000:",
        (1e9 * _seconds(*steps) / 8 / sizes).round(),
        "ns,",
        np.round(memory),
        "bytes",
    )


def sumo() -> None:
    """A line of 100 cars, of which each is read and commanded in every step. `make test-clients` installs libsumo."""
    import libsumo
    from simulators import Sumo

    road, cars, names = Sumo(), libsumo.vehicle, [str(car) for car in range(101)]
    libsumo.start(["sumo", "-n", road.net, "--step-length", "0.1", "-W"])
    libsumo.route.add("east", ["A0B0"])
    for car, name in enumerate(names):
        cars.add(name, "east", departPos=str(4100 - 40 * car), departLane="0", departSpeed="20")
        cars.setLaneChangeMode(name, 0)
    libsumo.simulationStep()
    cars.setSpeed("0", 20)

    def step() -> None:
        for name in names[1:]:
            cars.getLeader(name, 200)
            cars.setSpeed(name, cars.getSpeed(name))
        libsumo.simulationStep()

    theirs, ours = _seconds(step, _stepper(PLATOON, 1, cars=100))
    assert cars.getIDCount() == 101
    print(f"Car-steps a second on one line of 100: {100 / ours:,.0f}, and {100 / theirs:,.0f} in libsumo")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (capacity, controllers, learning, speed, sumo)}
    for name in sys.argv[1:] or parts:
        (parts | {"train": train})[name]()
