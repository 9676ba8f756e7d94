import os
import tempfile

# Before anything imports NumPy or the package: one thread a worker, no window, and a cache of the tests' own.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["SDL_VIDEODRIVER"] = "dummy"
os.environ["MPLBACKEND"] = "Agg"
if "PYTEST_XDIST_WORKER" not in os.environ:  # workers inherit the folder
    _cache = tempfile.TemporaryDirectory(prefix="cra-gym-tests-")
    os.environ["CRA_GYM_CACHE"] = _cache.name
