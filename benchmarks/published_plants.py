"""Published plants as they are typed: the share that is certified, the time, and reckless agents on each."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))

import numpy as np  # noqa: E402
from classic_control import MODELS, reckless_episodes  # noqa: E402
from published import CURVED, HOPELESS, LARGE, LINEAR, PLATOON, REFUSED, TEXTBOOK, Case, largest_safe_set  # noqa: E402
from rollouts import edge_starts, judged_by_epoch, run  # noqa: E402

import shields  # noqa: E402
from cra_gym.envs.catalog import get_plant  # noqa: E402

POINTS = 401  # on each axis of the dynamic program's grid
EPISODES, EPOCHS, JUDGED = 64, 1000, 4


def command(*arguments: object) -> tuple[dict, float]:
    """The report of a command in a new process with an empty cache of certificates, and its seconds."""
    with tempfile.TemporaryDirectory() as cache:
        begun = time.perf_counter()
        result = subprocess.run(
            [Path(sys.executable).with_name("cra-gym"), *map(str, arguments), "--json"],
            capture_output=True,
            env=os.environ | {"CRA_GYM_CACHE": cache},
        )
    return json.loads(result.stdout), time.perf_counter() - begun


def call_microseconds(shield: shields.Shield) -> float:
    """The mean over states on the edge of the certified starts, where the shield has the most to do."""
    wanted = np.array([float(high) for _, high in shield.certificate.system.inputs.values()])
    states, uptime, rounds = edge_starts(shield, 2000), shield.certificate.cycle.normal, []
    for _ in range(5):
        begun = time.perf_counter()
        for state in states:
            shield.filter(state, wanted, uptime)
        rounds.append((time.perf_counter() - begun) / len(states) * 1e6)
    return float(np.median(rounds))


def least_h(case: Case, certificate: shields.Certificate) -> float:
    """By SciPy's solver, in the episodes that came closest."""
    lows = []
    for mode in ("project", "replace", "rescale"):
        keywords = {"attacker": "worst_case", "disturbance": "worst_case", "max_episode_steps": -1}
        keywords |= {"shield": mode, "certificate": certificate, **case.keywords}
        result = run("CRA/Plant-v0", EPISODES, EPOCHS, starts=edge_starts, **keywords)
        assert result["certified"].all() and result["min_h"].min() >= 0
        lows += [judged_by_epoch(result, i, case.flow) for i in result["min_h"].min(0).argsort()[:JUDGED]]
    return min(lows)


def row(case: Case, path: Path) -> list[str]:
    timing = [f"{name}={epochs}" for name, epochs in case.keywords["timing"].items()]
    report, seconds = command(
        "synthesize", case.plant, "--architecture", "bft++", "--timing", *timing, "-o", path
    )
    cells = [f"`{case.name}`", str(len(get_plant(case.plant).system.states)), "/".join(map(str, case.timing))]
    if not report["certified"]:
        verdict = "no controller can be safe" if report["impossible"] else "none found"
        return [*cells, f"{verdict}. {report['reason'].splitlines()[-1]}", "", f"{seconds:.0f} s", "", "", ""]
    shield, largest = shields.Shield(shields.load_certificate(path)), ""
    if case.box:
        grid, room, best = largest_safe_set(case, shield.certificate.system, POINTS, levels=17)
        certified = shield.margins(grid, case.timing[-1]) >= 0
        largest = f"{certified.sum() / (best >= 0).sum():.0%} of {(best >= 0).sum() / (room >= 0).sum():.1%}"
    checking = command("check", path)[1]
    cells += [f"{report['share']:.1%}", largest, f"{seconds:.0f} s", f"{checking:.1f} s"]
    return [*cells, f"{call_microseconds(shield):.1f} µs", f"{least_h(case, shield.certificate):.2g}"]


if __name__ == "__main__":
    print(
        "| Plant | States | Timing | Certified | Of the largest | Search | Check | Call | Least h |\n"
        + "|---" * 9
        + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for case in (*LINEAR, *CURVED, *TEXTBOOK, *LARGE, PLATOON, *HOPELESS, *REFUSED):
            if case.name in sys.argv[1:] or not sys.argv[1:]:
                print(f"| {' | '.join(row(case, Path(folder) / 'certificate.json'))} |", flush=True)
    for name in MODELS:
        if name in sys.argv[1:] or not sys.argv[1:]:
            print(f"{name}, 200 episodes: {dict(reckless_episodes(name, 200))}")
            print(f"  with no shield: {dict(reckless_episodes(name, 200, shield=None))}")
