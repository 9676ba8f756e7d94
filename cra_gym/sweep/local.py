"""Cells in local processes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from cra_gym.sweep.cells import Places, Result, run_cell
from cra_gym.sweep.study import Cell


def _exit_with_parent() -> None:
    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    threading.Thread(target=watch, daemon=True).start()


def _worker() -> ProcessPoolExecutor:
    """A pool of one, so that a process that dies takes only its own cell with it."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _exit_with_parent)


def run_locally(cells: Sequence[Cell], places: Places, workers: int) -> Iterator[tuple[Cell, Result]]:
    waiting = list(reversed(cells))
    idle = [_worker() for _ in range(min(workers, len(cells)))]
    running: dict[Future[Result], tuple[Cell, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                cell, worker = waiting.pop(), idle.pop()
                running[worker.submit(run_cell, cell.work, places)] = cell, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell, worker = running.pop(future)
                try:
                    result = future.result()
                except BrokenProcessPool:
                    result, worker = {"note": "its process died"}, _worker()
                idle.append(worker)
                yield cell, result
    finally:
        for worker in [*idle, *(worker for _, worker in running.values())]:
            for process in worker._processes.values() if running else ():  # do not wait for unfinished cells
                process.terminate()
            worker.shutdown()
