import gc
import os
import tempfile

import pytest

# Before anything imports NumPy or the package: one thread a worker, no window, and a cache of the tests' own.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["SDL_VIDEODRIVER"] = "dummy"
os.environ["MPLBACKEND"] = "Agg"
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112  # or the other worker's tests starve Ray's
os.environ.pop(
    "PYTHONDONTWRITEBYTECODE", None
)  # many tests start a process, which would compile the source anew
if "PYTEST_XDIST_WORKER" not in os.environ:  # workers inherit the folder
    _cache = tempfile.TemporaryDirectory(prefix="cra-gym-tests-")
    os.environ["CRA_GYM_CACHE"] = _cache.name

# With torch, sympy and Numba loaded, the default spends much of a run on collections that find nothing.
gc.set_threshold(100_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def stop_at_the_first_polytopes():
    """Making them larger takes most of a search. test_polytopes.py turns that on where the size matters."""
    from shields.synthesis.polytopes import search

    search.POLISHING = (0, 0)


@pytest.fixture
def brief_baseline(monkeypatch):
    """For tests that train for a few steps, and do not look at the comparison that ends a training."""
    monkeypatch.setattr("cra_gym.evaluation.baseline.EPISODES", 2)


@pytest.fixture(params=["CRA/HighwayACC-v0", "CRA/HighwayACC-v1"], ids=["v0", "v1"])
def highway(request):
    return request.param
