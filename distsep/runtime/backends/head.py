"""The one node of a private cluster. `private.py` runs it, under a keeper and with its settings.

    python head.py FOLDER CORES WORKERS

It prints the cluster's address, and lives until its standard input closes.

Ray has no switches to leave out its API server, its autoscaler and its two agents. A solver needs
none of them, they take most of its time to start, and the API server is what asks cloud metadata
servers where it is. So this process, and no other, changes Ray's private functions. Ray's version
is pinned, and the tests start such a cluster.
"""

import os
import sys
import threading
from typing import Any

import ray
from ray import _raylet
from ray._private import log_monitor, node, services

_AGENT_PORTS = (
    _raylet.METRICS_AGENT_PORT_NAME,
    _raylet.METRICS_EXPORT_PORT_NAME,
    _raylet.DASHBOARD_AGENT_LISTEN_PORT_NAME,
    _raylet.RUNTIME_ENV_AGENT_PORT_NAME,
)
_NO_PORT = -1
# The raylet insists on its agents' commands, adds flags to them, and dies if one ends.
_IDLE_COMMAND = f'sh -c "exec sleep {2**31 - 1}"'


def _nothing(*args: Any, **options: Any) -> None:
    return None


def _slim_down(workers: str) -> None:
    start_process = services.start_ray_process
    changes = {
        "--dashboard_agent_command": _IDLE_COMMAND,
        "--runtime_env_agent_command": _IDLE_COMMAND,
        "--num_prestart_python_workers": workers,
        "--maximum_startup_concurrency": workers,
    }

    def start_without_agents(command: list[str], *args: Any, **options: Any) -> Any:
        flags = dict(word.split("=", 1) for word in command if "=" in word)
        if changes.keys() <= flags.keys():
            for name in _AGENT_PORTS:
                _raylet.persist_port(flags["--session_dir"], flags["--node_id"], name, _NO_PORT)
            command = [word for word in command if word.partition("=")[0] not in changes]
            command += [f"{flag}={value}" for flag, value in changes.items()]
        return start_process(command, *args, **options)

    services.start_ray_process = start_without_agents
    node.Node.start_api_server = node.Node.start_monitor = node.Node.start_log_monitor = _nothing


def _forward_prints(head: Any) -> None:
    """Pass what users' oracles print on to the driver: a thread here saves Ray's own process."""
    place = head.node_ip_address, head.get_logs_dir_path(), head.get_gcs_client()
    monitor = log_monitor.LogMonitor(*place, log_monitor.is_proc_alive)
    threading.Thread(target=monitor.run, daemon=True).start()


def main(folder: str, cores: str, workers: str) -> None:
    """Start a node with so many cores, and so many worker processes ahead of their work."""
    _slim_down(workers)
    context = ray.init(
        address="local",
        include_dashboard=False,
        num_cpus=int(cores),
        num_gpus=0,
        log_to_driver=False,
        _temp_dir=folder,
    )
    print(f"address {context.address_info['gcs_address']}", flush=True)
    _forward_prints(ray._private.worker._global_node)
    sys.stdin.read()
    os._exit(0)  # Ray's daemons die with their parent.


if __name__ == "__main__":
    main(*sys.argv[1:])
