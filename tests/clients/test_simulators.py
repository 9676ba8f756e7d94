"""GuardedCar in the real highway-env and SUMO."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["in_highway_env", "in_sumo"])
def test_a_short_example_drives_under_attack(name, tmp_path):
    path = ROOT / "examples" / "simulators" / f"{name}.py"
    assert len(path.read_text().splitlines()) <= 30
    shown = subprocess.run([sys.executable, path], cwd=tmp_path, check=True, capture_output=True, text=True)
    steps, covered, crashes = map(
        int, re.search(r"(\d+) steps, (\d+)% covered, (\d+)", shown.stdout).groups()
    )
    assert steps >= 300 and covered >= 80 and crashes == 0


@pytest.mark.parametrize("name", ["HighwayEnv", "Sumo"])
def test_full_throttle_crashes_only_without_the_shield(name):
    program = f"""if True:
        from simulators import *
        shielded, bare = (measure({name}(), "full_throttle", mode, 1) for mode in ("smooth", None))
        assert shielded["attacks"] > 10 and not (shielded["failures"] or shielded["crashes"]), shielded
        assert bare["crashes"] == bare["drives"], bare
    """  # in a process of its own, since libsumo and pyarrow bring different builds of one library
    subprocess.run([sys.executable, "-c", program], cwd=ROOT / "benchmarks", check=True)
