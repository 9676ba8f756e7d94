"""Numbered folders for runs, which trainings that start together do not share."""

import os
import threading
from contextlib import suppress
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from cra_gym.engine.certificates import cache_folder
from cra_gym.typing import FilePath

if TYPE_CHECKING:
    from filelock import BaseFileLock

# By a folder that is still to be made: the process and the thread that were given it, and their lock.
_CLAIMS: dict[Path, tuple[tuple[int, int], "BaseFileLock"]] = {}


def next_folder(parent: FilePath, name: str) -> Path:
    """The first of parent/name-1, parent/name-2, ... that does not exist. It is not made.

    No other process or thread is given the same one while yours runs.

    Args:
        parent: The folder that holds the runs.
        name: What the folders' names begin with.
    """
    folders = (Path(parent) / f"{name}-{number}" for number in count(1))
    # Whoever held the claim may have made the folder in between.
    return next(f for f in folders if not f.exists() and _claim(f.resolve()) and not f.exists())


def _claim(folder: Path) -> bool:
    """The system drops the lock when its process ends. Where no lock can be had, every name counts as free."""
    caller = os.getpid(), threading.get_ident()
    for made in [path for path in list(_CLAIMS) if path.exists()]:
        _CLAIMS.pop(made, None)
    if folder in _CLAIMS:
        return _CLAIMS[folder][0] == caller
    with suppress(ImportError, OSError, NotImplementedError):
        from filelock import FileLock, Timeout

        path = cache_folder() / "claims" / sha256(os.fsencode(folder)).hexdigest()[:32]
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path, timeout=0, thread_local=False)
        try:
            lock.acquire()
        except Timeout:
            return False
        _CLAIMS[folder] = caller, lock
    return True
