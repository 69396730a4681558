"""One solver on one fleet, in a process of its own, so that its memory and start-up are its own."""

import json
import pickle
import resource
import select
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from scripts.fleets import Fleet

ROOT = Path(__file__).resolve().parents[2]

Figures = dict[str, Any]


def enter(solver: str, fleet: Fleet, limit: float = 3600.0, **options: Any) -> Figures:
    """Run distsep or a peer. A peer that is `limit` seconds into its solve is stopped."""
    with tempfile.NamedTemporaryFile(suffix=".pickle") as file:
        pickle.dump((solver, fleet, options), file)
        file.flush()
        command = [sys.executable, "-m", "scripts.bench.entrant", file.name, repr(time.time())]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, bufsize=0) as child:
            assert child.stdout is not None
            child.stdout.readline()  # It is ready to solve.
            if select.select([child.stdout], [], [], limit)[0]:
                if line := child.stdout.readline():
                    return json.loads(line)
                sys.exit(f"{solver} failed.")
            peak = _peak_of(child.pid)
            child.kill()
    return {"status": "stopped", "solve": limit, "megabytes": peak}


def check(fleet: Fleet, result: Any) -> float:
    """Check each vehicle's plan and the cost against the fleet. Returns the relative violation."""
    plan = result.agent_usage.tocsr()
    count = np.diff(plan.indptr)
    owner = np.repeat(np.arange(len(count), dtype=np.int32), count)
    inside = (fleet.first[owner] <= plan.indices) & (plan.indices < fleet.stop[owner])
    cost = plan.data @ (fleet.slot_cost[plan.indices] + fleet.offset[owner])
    valid = (inside & (plan.data == fleet.power[owner])).all()
    enough = ((fleet.least <= count) & (count <= fleet.most)).all()
    if not (valid and enough and abs(cost - result.cost) <= 1e-9 * abs(cost)):
        raise AssertionError("the plan is not what distsep says it is")
    return max(float(np.bincount(plan.indices, plan.data, 1).max()) / fleet.limit - 1, 0.0)


def _peak_of(pid: int | str) -> float | None:
    status = Path(f"/proc/{pid}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1e3 for line in lines if line.startswith("VmHWM")), None)


def _whole(started: float) -> Figures:
    # On Linux, the peak in `getrusage` is at least the parent's.
    peak = _peak_of("self") or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"command": time.time() - started, "megabytes": peak}


def _distsep(fleet: Fleet, started: float, repeats: int = 3, **options: Any) -> Figures:
    import distsep
    from distsep.core.settings import Settings
    from distsep.runtime.driver import at_coordinator
    from scripts.bench.shards import sweep_seconds

    problem = fleet.problem()
    print(flush=True)
    result = distsep.solve(problem, **options)
    figures = _whole(started) | {
        "status": result.status,
        "cost": result.cost,
        "gap": result.gap,
        "violation": check(fleet, result) if result.feasible else result.max_violation,
        "calls": result.oracle_calls / result.agents,
        "passes": len(result.steps) - 1,
    }
    seconds, prices, settings = [result.seconds["solve"]], result.prices, Settings(**options)
    del result
    seconds += [distsep.solve(problem, **options).seconds["solve"] for _ in range(repeats - 1)]
    sweep = at_coordinator(problem, settings, sweep_seconds, prices)
    return figures | {"solve": statistics.median(seconds), "sweep": sweep}


def _main(path: str, started: float) -> None:
    solver, fleet, options = pickle.loads(Path(path).read_bytes())
    if solver == "distsep":
        figures = _distsep(fleet, started, **options)
    else:
        from scripts.bench.peers import PEERS

        figures = PEERS[solver](fleet, lambda: print(flush=True)) | _whole(started)
    print(json.dumps(figures), flush=True)


if __name__ == "__main__":
    _main(sys.argv[1], float(sys.argv[2]))
