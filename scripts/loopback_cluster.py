"""A real Ray cluster of several nodes on this machine, for the tests and for `chaos.py`.

It is Ray's own `cluster_utils.Cluster`, run under the private cluster's keeper and with its
settings, so all of it stays on loopback and nothing outlives the caller.
"""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from distsep.runtime.backends import private

# A dead node is noticed in about 5 s, where Ray's defaults take up to a minute.
_WATCHFUL = {
    "RAY_health_check_initial_delay_ms": "0",
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_failure_threshold": "5",
}
_STORE_BYTES = 500_000_000


class LoopbackCluster:
    """A head without cores, as in the launcher files, and workers with one core each."""

    def __init__(self, node: private.Node, settings: dict[str, str]) -> None:
        self._node = node
        #: For a process that joins the cluster.
        self.environment = os.environ | settings
        self.address, dashboard, pid = node.line_with("head ").split()
        self.dashboard = f"http://{dashboard}"
        self.workers: list[psutil.Process] = []  # their raylets
        self._server = psutil.Process(int(pid))

    def add_worker(self) -> None:
        """Start a node, and wait until it has joined."""
        self._server.send_signal(signal.SIGUSR1)
        self.workers.append(psutil.Process(int(self._node.line_with("worker "))))

    def kill(self, worker: psutil.Process) -> None:
        """End a worker node as a lost machine ends: all at once, and with no farewell."""
        self.workers.remove(worker)
        for process in (worker, *worker.children(recursive=True))[::-1]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()

    def processes(self) -> list[psutil.Process]:
        """Every process of every node."""
        return psutil.Process(self._node.keeper.pid).children(recursive=True)


@contextlib.contextmanager
def loopback_cluster(workers: int = 2, dashboard: bool = False) -> Iterator[LoopbackCluster]:
    """A running cluster, which is gone after the block. Submitting jobs needs the dashboard."""
    folder = private.new_folder()
    settings = private.credentials() | _WATCHFUL | {"RAY_TMPDIR": str(folder)}
    # A submitted job finds `distsep` on the nodes' PATH, where the launcher files put it too.
    settings["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    settings["RAY_JOB_STOP_WAIT_TIME_S"] = "120"  # as in the launcher files
    # The nodes have a HOME of their own, where they would compile every kernel again.
    settings["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")
    if not dashboard:
        settings["RAY_enable_metrics_collection"] = "0"
    command = [sys.executable, "-P", __file__, *["--dashboard"] * dashboard]
    with contextlib.closing(private.Node(folder, command, settings)) as node:
        cluster = LoopbackCluster(node, settings)
        for _ in range(workers):
            cluster.add_worker()
        yield cluster


def titled(processes: list[psutil.Process], title: str) -> list[psutil.Process]:
    """Those of Ray's workers whose title starts so, as in "ray::ShardActor"."""
    found = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            if "".join(process.cmdline()[:1]).startswith(title):
                found.append(process)
    return found


def _serve(dashboard: bool) -> None:
    """Start the head, and then a worker at each SIGUSR1."""
    if private.USER_HOME not in os.environ:
        sys.exit("this file is started by loopback_cluster(), which sets its environment")
    from ray.cluster_utils import Cluster

    from distsep.runtime.backends.head import slim_down

    if not dashboard:  # Only submitted jobs need Ray's agents, which are slow to start.
        slim_down("1")

    def add_worker(*_: Any) -> None:
        node = cluster.add_node(num_cpus=1, object_store_memory=_STORE_BYTES)
        print("worker", node.all_processes["raylet"][0].process.pid, flush=True)

    head = {"num_cpus": 0, "object_store_memory": _STORE_BYTES, "no_monitor": True}
    head |= {"include_dashboard": dashboard, "dashboard_port": 0}
    cluster = Cluster(initialize_head=True, head_node_args=head)
    signal.signal(signal.SIGUSR1, add_worker)
    print("head", cluster.address, cluster.webui_url or "-", os.getpid(), flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    _serve("--dashboard" in sys.argv)
