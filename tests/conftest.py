import gc
import os
import tempfile

import pytest

# Before anything imports NumPy or the package: one thread a worker, no window, and a cache of the tests' own.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["SDL_VIDEODRIVER"] = "dummy"
os.environ["MPLBACKEND"] = "Agg"
if "PYTEST_XDIST_WORKER" not in os.environ:  # workers inherit the folder
    _cache = tempfile.TemporaryDirectory(prefix="cra-gym-tests-")
    os.environ["CRA_GYM_CACHE"] = _cache.name

# With torch, sympy and Numba loaded, the default spends much of a run on collections that find nothing.
gc.set_threshold(100_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def share_the_first_compile():
    """Two workers would each compile the same steps at once. Each does one task's, and loads the other's later."""
    import gymnasium as gym

    import cra_gym  # noqa: F401

    halves = {"gw0": ("CRA/HighwayACC-v0", {}), "gw1": ("CRA/Plant-v0", {"plant": "paper"})}
    if half := halves.get(os.environ.get("PYTEST_XDIST_WORKER")):
        env_id, keywords = half
        for env in (gym.make(env_id, **keywords), gym.make_vec(env_id, **keywords)):
            env.reset(seed=0)
            env.step(env.action_space.sample())


@pytest.fixture(scope="session", autouse=True)
def stop_at_the_first_polytopes():
    """Making them larger takes most of a search. test_polytopes.py turns that on where the size matters."""
    from shields.synthesis.polytopes import search

    search.POLISHING = (0, 0)


@pytest.fixture(params=["CRA/HighwayACC-v0", "CRA/HighwayACC-v1"], ids=["v0", "v1"])
def highway(request):
    return request.param
