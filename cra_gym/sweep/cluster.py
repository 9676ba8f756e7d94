"""Cells on a Ray cluster."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from unittest.mock import patch

from cra_gym.extras import require_extra
from cra_gym.sweep.cells import Places, Result, run_cell
from cra_gym.sweep.study import Cell

LOOPBACK = "127.0.0.1"
_CLUSTER_SWITCH = "ray._private.ray_constants.ENABLE_RAY_CLUSTER"
_API_SERVER = "ray._private.node.Node.start_api_server"


def _require_private_names() -> None:
    for name in (_CLUSTER_SWITCH, _API_SERVER):
        try:
            resolve_name(name)
        except (ImportError, AttributeError):
            raise ImportError(
                f"this Ray has no {name}, so it cannot be kept from contacting other addresses and is not started. "
                "Use Ray 2.61, local processes (leave out --ray), or a cluster of your own"
            ) from None


@contextmanager
def _loopback_only() -> Iterator[None]:
    """By default Ray finds its address by a route to a public DNS server, and listens on every interface."""
    _require_private_names()
    settings = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
    with patch.dict(os.environ, settings), patch(_CLUSTER_SWITCH, False):
        yield


@contextmanager
def private_cluster(cpus_by_node: Sequence[int]) -> Iterator[str]:
    """Ray nodes on this machine that listen on loopback and contact nothing else. Gives the address."""
    require_extra("ray", "ray")
    # With the dashboard and usage reporting both off, Ray's API server still asks the cloud metadata
    # addresses where it runs. Tasks do not need that server, so it is not started.
    with _loopback_only(), patch(_API_SERVER):
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        try:
            for cpus in cpus_by_node:
                cluster.add_node(
                    num_cpus=cpus, node_ip_address=LOOPBACK, include_dashboard=False, no_monitor=True
                )
            yield cluster.address
        finally:
            cluster.shutdown()


def run_on_ray(
    cells: Sequence[Cell], places: Places, workers: int, address: str | None
) -> Iterator[tuple[Cell, Result]]:
    """On the cluster at `address` or RAY_ADDRESS, or else on a private one with `workers` processors."""
    require_extra("ray", "ray")
    import ray

    with ExitStack() as stack:
        address = address or os.environ.get("RAY_ADDRESS") or stack.enter_context(private_cluster([workers]))
        if address.rpartition(":")[0] in (LOOPBACK, "localhost"):
            stack.enter_context(_loopback_only())
        elif ":" not in address and address != "auto":
            # Ray would take "local" as a wish for its own defaults.
            raise ValueError(
                f"--ray: expected HOST:PORT, auto, or nothing for a private cluster; got {address!r}"
            )
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
        stack.callback(ray.shutdown)
        task = ray.remote(num_cpus=1, max_retries=1, scheduling_strategy="SPREAD")(run_cell)
        running = {task.remote(cell.work, places): cell for cell in cells}
        while running:
            (done,), _ = ray.wait(list(running))
            try:
                result = ray.get(done)
            except ray.exceptions.RayError as error:
                result = {"note": f"its process died or could not start ({type(error).__name__})"}
            yield running.pop(done), result
