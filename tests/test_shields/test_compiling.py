"""Numba's cache on disk, with and without the private tuning, on a function that compiles in a moment."""

import ast
import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from numba.core import caching
from numba.core.registry import cpu_target

from shields.jit import tuning

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
MODULE = """
from shields.jit.compiling import entry_point, inlined

@inlined
def twice(x):
    return 2 * x

@entry_point
def work(x):
    return twice(x) + 1
"""
SEPARATE = """
from shields.jit.compiling import separate

@separate
def used(x: int) -> int:
    return twice(x) + 1

@separate
def unused(x: int) -> int:
    return x
"""
EPISODES = """
import json, gymnasium as gym, numpy as np, cra_gym
steps, trace = [], cra_gym.Trace([0, 2, 4, 9], [5, 9, 2, 0])
for name, keywords in [
    ("HighwayACC-v1", dict(attacker="worst_case", sensors="radar", control="rate")),
    ("StopAndGoACC-v1", dict(attacker="faults", lead=trace, architecture="bft++", restoration="replay")),
    ("PlatoonACC-v1", dict(cars=2, attacker="worst_case", messages="drop")),
    ("Plant-v0", dict(plant="room", architecture="bft++", cost="uncertified")),
    ("Plant-v0", dict(plant="tests/cases/plants/quadtank_sqrt.toml", architecture="none", shield=None)),
]:
    env = gym.make("CRA/" + name, **keywords)
    env.reset(seed=0)
    for _ in range(50):
        seen, reward, *_, info = env.step(np.ones(env.action_space.shape))
        steps.append(np.hstack([*map(np.ravel, [seen, reward, *info.values()])]).tolist())
"""
# Root can write anywhere, so the program itself is made to find the folders under `ro` read-only.
PROGRAM = """
import os, sys, tempfile
access, temporary = os.access, tempfile.TemporaryFile
locked = lambda path: "READ_ONLY" in os.environ and "/ro/" in str(path)
os.access = lambda path, mode: not (mode == os.W_OK and locked(path)) and access(path, mode)
tempfile.TemporaryFile = lambda *a, dir=None, **k: temporary(*a, dir="/dev/null/x" if locked(dir) else dir, **k)
{}
from small import work
from shields.jit import cache, compiling
print(work(20), "compiled" if cache.Notice.given else "loaded", compiling.TUNED)
"""


def run(folder, first="", module=MODULE, expected="41", **variables):
    source = folder / "ro"
    source.mkdir(exist_ok=True)
    if not (source / "small.py").exists():  # writing it again would outdate its cache
        (source / "small.py").write_text(module)
    environment = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
    environment |= {"XDG_CACHE_HOME": str(source / "home"), **variables}
    command = [sys.executable, "-c", PROGRAM.format(first)]
    result = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    value, how, tuned = result.stdout.split()
    assert value == expected and ("compiling" in result.stderr) == (how == "compiled")
    return how, tuned == "True"


@pytest.mark.parametrize("tuned", [True, False])
def test_a_damaged_cache_is_mended_and_a_read_only_one_is_used(tuned, tmp_path):
    switch = {"CRA_GYM_NUMBA_TUNING": str(int(tuned))}
    assert run(tmp_path, **switch) == ("compiled", tuned)
    (file,) = tmp_path.rglob("*.nbc" if tuned else "*.nbi")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    assert run(tmp_path, **switch) == ("compiled", tuned)
    (file,) = tmp_path.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    at = content.index(b"\x7fELF") + 64 if b"\x7fELF" in content else len(content) // 2
    content[at : at + 256] = bytes(256)  # in the machine code, where no reader notices it
    file.write_bytes(content)
    assert run(tmp_path, **switch) == ("compiled", tuned)
    assert run(tmp_path, **switch) == ("loaded", tuned)
    # Numba itself loads only from a folder that it can write to.
    assert run(tmp_path, READ_ONLY="1", **switch) == ("loaded" if tuned else "compiled", tuned)


def test_a_numba_without_the_private_parts_still_compiles(tmp_path):
    rename = "import numba.core.compiler_machinery as m; del m.register_pass"
    assert run(tmp_path, f"import numba; numba.njit(lambda: 0)(); {rename}") == ("compiled", False)


@pytest.mark.parametrize(
    "change",
    [
        "from numba.core.callconv import BaseCallConv as C; del C.return_exc",
        "from numba.core.callconv import CPUCallConv as C; C.return_status_propagate = lambda s, b, _: s.return_exc(b)",
    ],
)
def test_a_numba_that_fails_the_self_test_is_used_plainly(change, tmp_path):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cold")}
    module = MODULE.replace("return twice(x) + 1", "return used(x)") + SEPARATE
    assert run(tmp_path, change, module, **cold) == ("compiled", False)


def test_the_plain_way_imports_nothing_private():
    documented = {"numba", "numba.extending", "numba.core.event", "numba.types", "llvmlite.ir"}
    for file in [*(ROOT / "shields").rglob("*.py"), *(ROOT / "cra_gym").rglob("*.py")]:
        for node in () if file.stem in ("tuning", "linking") else ast.parse(file.read_text()).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith(("numba", "llvmlite")):
                assert all({node.module, f"{node.module}.{one.name}"} & documented for one in node.names), (
                    file
                )
    program = "import sys, shields.shield; assert not {'shields.jit.tuning', 'shields.jit.linking'} & {*sys.modules}"
    subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"CRA_GYM_NUMBA_TUNING": "0"}, check=True
    )


def test_a_changed_limit_of_the_checker_is_not_served_from_the_cache(tmp_path):
    source = tmp_path / "ro"
    shutil.copytree(ROOT / "shields", source / "shields", ignore=shutil.ignore_patterns("__pycache__"))
    module = "from shields.exact.system import MAX_STATES\n" + MODULE.replace("2 * x", "32 + MAX_STATES")
    assert [run(tmp_path, module=module)[0] for _ in range(2)] == ["compiled", "loaded"]
    limits = source / "shields/exact/system.py"
    limits.write_text(limits.read_text().replace("MAX_CONSTRAINTS = 8, 4", "MAX_CONSTRAINTS = 10, 4"))
    assert run(tmp_path, module=module, expected="43")[0] == "compiled"


def test_a_separate_function_is_compiled_only_if_it_is_called(tmp_path):
    module = MODULE.replace("return twice(x) + 1", "return used(x) if x else unused(x)") + SEPARATE
    assert [run(tmp_path, module=module)[0] for _ in range(2)] == ["compiled", "loaded"]
    assert {file.name.split("_")[0] for file in tmp_path.rglob("*.nbi")} == {"small.work", "small.used"}


def test_a_locked_cache_on_windows_is_a_miss(monkeypatch):
    def locked(*_):
        raise PermissionError(errno.EACCES, "locked")

    cache = tuning.QuickCache(locked)
    monkeypatch.setattr(cache, "load", locked)
    monkeypatch.setattr(caching, "os", SimpleNamespace(name="nt"))
    assert cache.load_overload((), cpu_target.target_context) is None


def test_episodes_without_the_compiler_agree():
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", EPISODES + "print(json.dumps(steps))"]
    result = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    exec(EPISODES, names := {})
    for plain, compiled in zip(json.loads(result.stdout), names["steps"], strict=True):
        assert plain == pytest.approx(compiled, rel=1e-12, abs=1e-12)


def test_threads_may_all_be_the_first_to_call(tmp_path):
    module = MODULE.replace("return twice(x) + 1", "return used(x)") + SEPARATE
    first = """
from small import work
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-5)
assert list(ThreadPoolExecutor(8).map(work, range(8))) == list(range(1, 17, 2))
"""
    assert [run(tmp_path, first, module)[0] for _ in range(2)] == ["compiled", "loaded"]


def test_a_value_from_outside_the_source_is_not_served_from_the_cache(tmp_path):
    module = "import os, json\njson.factor = int(os.environ['FACTOR'])\n" + MODULE.replace(
        "2 * x", "json.factor * x"
    )
    assert run(tmp_path, module=module, FACTOR="2")[0] == "compiled"
    assert run(tmp_path, module=module, expected="61", FACTOR="3")[0] == "compiled"
    assert run(tmp_path, module=module, FACTOR="2")[0] == "loaded"
