"""The one node of a private cluster. `private.py` runs it, under a keeper and with its settings.

    python head.py FOLDER CORES

It prints the cluster's address, and lives until its standard input closes.
"""

import os
import sys
from typing import Any

import ray
from ray._private import node, utils


def _nothing(*args: Any, **options: Any) -> None:
    return None


def main(folder: str, cores: str) -> None:
    """Start Ray with no more processes than a solver needs."""
    # Ray has no switches for these. It starts its API server even without the dashboard, and waits
    # seconds for it; that is also the process which asks cloud metadata servers where it is.
    node.Node.start_api_server = node.Node.start_monitor = _nothing
    utils.get_dashboard_dependency_error = lambda: ImportError("the minimal agent will do")
    context = ray.init(
        address="local",
        include_dashboard=False,
        num_cpus=int(cores),
        num_gpus=0,
        log_to_driver=False,
        _temp_dir=folder,
    )
    print(f"address {context.address_info['gcs_address']}", flush=True)
    sys.stdin.read()
    os._exit(0)  # Ray's daemons die with their parent.


if __name__ == "__main__":
    main(*sys.argv[1:])
