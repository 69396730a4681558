"""Runs that show whether distsep scales out. Each prints what it measured.

python -m scripts.scale_out fleet [AGENTS]          time and memory of a fleet on one machine
python -m scripts.scale_out messages [AGENTS]       rounds and bytes, for an estimate
python -m scripts.scale_out node [WORKERS]          a node is lost, and another comes
python -m scripts.scale_out job [AGENTS]            `ray job stop` in the middle of a run
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

import distsep
from distsep.models.fleet_parts import fleet_in_parts
from distsep.runtime.backends.threads import Threads
from scripts.loopback_cluster import loopback_cluster
from tests.cluster.helpers import DISTSEP
from tests.cluster.paused import lose_and_replace_a_node


def fleet(agents: int = 10**8) -> None:
    """`distsep demo` on threads, with its time and its peak memory."""
    began = time.monotonic()
    subprocess.run([*DISTSEP, "demo", "--agents", str(agents), "--quiet"], check=True)
    peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    seconds = time.monotonic() - began
    print(
        f"{seconds:.0f} s in all, {peak / 1e9:.2f} GB at the peak: {peak / agents:.0f} B an agent"
    )


def messages(agents: int = 4 * 10**6) -> None:
    """What one of two shards is sent and sends back, as Ray would pickle it, and what it saves."""
    sent: list[tuple[int, Any]] = []
    submit = Threads.submit

    def counting(self: Threads, shard: int, function: Callable[..., Any], *args: Any) -> Any:
        call = submit(self, shard, function, *args)
        if shard == 0:
            sent.append((len(cloudpickle.dumps((function, args))), call))
            shards[:] = self.shards
        return call

    shards: list[Any] = []
    Threads.submit = counting  # type: ignore[method-assign]
    result = distsep.solve(fleet_in_parts(agents), shards=2)
    out, back = np.array([(size, len(cloudpickle.dumps(call.result()))) for size, call in sent]).T
    saved = sum(array.nbytes for shard in shards for array in shard.snapshot().values())
    print(
        f"{result.status} in {len(sent)} rounds, {result.oracle_calls / agents:.1f} calls an agent"
    )
    for name, sizes in (("to a shard", out), ("from a shard", back)):
        print(f"{name}: median {np.median(sizes):,.0f} bytes, largest {sizes.max():,}")
    print(f"a checkpoint: {saved / agents:.0f} bytes an agent")
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        size = sum(path.stat().st_size for path in Path(folder).rglob("*.npz"))
    print(f"the saved plan: {size / agents:.0f} bytes an agent")


def node(workers: int = 4) -> None:
    """On a head without CPUs, a run on parts loses a node and gets a new one."""
    with loopback_cluster(workers) as cluster, tempfile.TemporaryDirectory() as folder:
        lose_and_replace_a_node(cluster, Path(folder))
    print("the run ended with the unbroken plan, its shard moved, and none ran on the head")


def job(agents: int = 10**7) -> None:
    """Stop a submitted job after its second pass, and resume it."""
    with loopback_cluster(2, dashboard=True) as cluster, tempfile.TemporaryDirectory() as folder:
        demo = ["demo", "--agents", str(agents), "--checkpoint", f"{folder}/saved", "--resume"]

        def ray_job(*words: str) -> list[str]:
            return ["ray", "job", words[0], "--address", cluster.dashboard, *words[1:]]

        submit = ray_job("submit", "--submission-id", "run", "--", *DISTSEP, *demo, "--ray", "auto")
        submit += ["--tol", "1e-13", "--method", "dual-subgradient", "--out", f"{folder}/out"]
        pipes: Any = {"stdout": subprocess.PIPE, "text": True, "env": cluster.environment}
        with subprocess.Popen(submit, **pipes) as log:
            assert any(line.startswith("pass 2") for line in log.stdout or ())
            subprocess.run(ray_job("stop", "run"), check=True, **pipes)
            log.communicate()
        print("after the stop:", distsep.load(f"{folder}/out"), flush=True)
        again = ["--method", "dual-subgradient", "--shards", "2", "--tol", "1e-2"]
        subprocess.run([*DISTSEP, *demo, *again, "--max-calls", str(agents)], check=True)


if __name__ == "__main__":
    runs = {run.__name__: run for run in (fleet, messages, node, job)}
    if len(sys.argv) < 2 or sys.argv[1] not in runs:
        sys.exit(__doc__)
    runs[sys.argv[1]](*map(int, sys.argv[2:]))  # type: ignore[operator]
