"""Numba's cache on disk, with and without the private tuning, on a function that compiles in a moment."""

import os
import subprocess
import sys

import pytest

MODULE = """
from shields.runtime.compiling import entry_point, inlined

@inlined
def twice(x):
    return 2 * x

@entry_point
def work(x):
    return twice(x) + 1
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
from shields.runtime import tuning
print(work(20), "loaded" if work.stats.cache_hits else "compiled", bool(tuning.OPTIONS))
"""


def run(folder, first="", **variables):
    source = folder / "ro"
    source.mkdir(exist_ok=True)
    (source / "small.py").write_text(MODULE)
    environment = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
    environment |= {"XDG_CACHE_HOME": str(source / "home"), **variables}
    command = [sys.executable, "-c", PROGRAM.format(first)]
    result = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    value, how, tuned = result.stdout.split()
    assert value == "41" and ("compiling" in result.stderr) == (how == "compiled")
    return how, tuned == "True"


@pytest.mark.parametrize("tuned", [True, False])
def test_a_damaged_cache_is_mended_and_a_read_only_one_is_used(tuned, tmp_path):
    switch = {"CRA_GYM_NUMBA_TUNING": str(int(tuned))}
    assert run(tmp_path, **switch) == ("compiled", tuned)
    (file,) = tmp_path.rglob("*.nbc" if tuned else "*.nbi")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    assert run(tmp_path, **switch) == ("compiled", tuned)
    assert run(tmp_path, READ_ONLY="1", **switch) == ("loaded", tuned)


def test_a_numba_without_the_private_parts_still_compiles(tmp_path):
    rename = "import numba.core.compiler_machinery as m; del m.register_pass"
    assert run(tmp_path, f"import numba; numba.njit(lambda: 0)(); {rename}") == ("compiled", False)
