"""The one node of a private cluster. `private.py` runs it, under a keeper and with its settings.

    python head.py FOLDER CORES WORKERS

It prints the cluster's address, and lives until its standard input closes.

Ray has no switches to leave out its API server, its autoscaler and its two agents. A solver needs
none of them, they take most of its time to start, and the API server is what asks cloud metadata
servers where it is. So this process, and no other, changes Ray's private functions. A Ray
that lacks one of those, or that listens beyond loopback all the same, is not started.
"""

import ipaddress
import os
import sys
import threading
from contextlib import suppress
from typing import Any, NoReturn

import psutil
import ray

# Newer versions of Ray wait until their agents have written these ports to files.
_AGENT_PORTS = ("METRICS_AGENT", "METRICS_EXPORT", "DASHBOARD_AGENT_LISTEN", "RUNTIME_ENV_AGENT")
_LEFT_OUT = ("start_api_server", "start_monitor", "start_log_monitor")
_NO_PORT = -1
# The raylet insists on its agents' commands, adds flags to them, and dies if one ends.
_IDLE_COMMAND = f'sh -c "exec sleep {2**31 - 1}"'


def _nothing(*args: Any, **options: Any) -> None:
    return None


def _refuse(why: str) -> NoReturn:
    print(
        f"Ray {ray.__version__} {why}, so it cannot be kept on loopback. Install Ray 2.52 to 2.61, "
        "or start a cluster yourself and give its address.",
        file=sys.stderr,
        flush=True,
    )
    os._exit(1)


def slim_down(workers: str) -> None:
    """Have the nodes that this process starts run no agents, and so many workers ahead."""
    from ray import _raylet
    from ray._private import node, ray_constants, services

    if ray_constants.ENABLE_RAY_CLUSTER:
        _refuse("ignores its switch for a cluster of one machine")
    start_process = services.start_ray_process
    agents = {"--dashboard_agent_command", "--runtime_env_agent_command"}
    counts = {"--num_prestart_python_workers", "--maximum_startup_concurrency"}
    changes = dict.fromkeys(agents, _IDLE_COMMAND) | dict.fromkeys(counts, workers)

    def start_without_agents(command: list[str], *args: Any, **options: Any) -> Any:
        if command[0].endswith("raylet"):
            flags = dict(word.split("=", 1) for word in command if "=" in word)
            if not agents <= flags.keys():
                _refuse("starts its agents in an unknown way")
            for name in _AGENT_PORTS:
                if port := getattr(_raylet, f"{name}_PORT_NAME", None):
                    _raylet.persist_port(flags["--session_dir"], flags["--node_id"], port, _NO_PORT)
            command = [word for word in command if word.partition("=")[0] not in changes]
            command += [f"{flag}={value}" for flag, value in changes.items() if flag in flags]
        return start_process(command, *args, **options)

    services.start_ray_process = start_without_agents
    for name in _LEFT_OUT:
        if not hasattr(node.Node, name):
            _refuse(f"has no {name} to leave out")
        setattr(node.Node, name, _nothing)


def _check_listeners() -> None:
    own = psutil.Process()
    for process in (own, *own.children(recursive=True)):
        with suppress(psutil.Error):
            for each in process.net_connections("tcp"):
                address = ipaddress.ip_address(each.laddr.ip.removeprefix("::ffff:"))
                if each.status == psutil.CONN_LISTEN and not address.is_loopback:
                    _refuse(f"listens on {address}")


def _forward_prints() -> None:
    """Pass what users' oracles print on to the driver: a thread here saves Ray's own process."""
    with suppress(ImportError, AttributeError, TypeError):  # A run can do without it.
        from ray._private import log_monitor, worker

        head = worker._global_node
        place = head.node_ip_address, head.get_logs_dir_path(), head.get_gcs_client()
        monitor = log_monitor.LogMonitor(*place, log_monitor.is_proc_alive)
        threading.Thread(target=monitor.run, daemon=True).start()


def main(folder: str, cores: str, workers: str) -> None:
    """Start a node with so many cores, and so many worker processes ahead of their work."""
    try:
        slim_down(workers)
    except (ImportError, AttributeError) as error:
        _refuse(f"is built in an unknown way ({error})")
    context = ray.init(
        address="local",
        include_dashboard=False,
        num_cpus=int(cores),
        num_gpus=0,
        log_to_driver=False,
        _temp_dir=folder,
    )
    _check_listeners()
    print(f"address {context.address_info['gcs_address']}", flush=True)
    _forward_prints()
    sys.stdin.read()
    os._exit(0)  # Ray's daemons die with their parent.


if __name__ == "__main__":
    main(*sys.argv[1:])
