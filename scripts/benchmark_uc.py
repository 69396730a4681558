"""Time `distsep solve` on pglib-uc files, beside HiGHS on the whole MILP. Prints Markdown.

    python scripts/benchmark_uc.py FILE... [--gap 0.005] [--peer-seconds 600]

distsep's time is that of the whole command, with its kernels cached. HiGHS's leaves out reading
the file and building the model. Every schedule of distsep's is checked by check_uc.py.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import check_uc
import highspy
from uc_milp import whole_model

SOLVE = (sys.executable, "-m", "distsep", "solve")


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float
    cost: float  # infinite without a schedule
    bound: float


def cpu_seconds() -> float:
    """Of this process and of its children that have ended."""
    return sum(os.times()[:4])


def run_distsep(path: Path, gap: float) -> Timing:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "out"
        command = [*SOLVE, str(path), "--out", str(out), "--tol", str(gap)]
        began, cpu = time.perf_counter(), cpu_seconds()
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        spent = time.perf_counter() - began, cpu_seconds() - cpu
        if done.returncode:
            sys.exit(f"{path}: distsep found no schedule\n{done.stdout}{done.stderr}")
        cost, wrong = check_uc.check(path, out)
        if wrong:
            sys.exit(f"{path}: {wrong[0]}")
        return Timing(*spent, cost, json.loads((out / "summary.json").read_text())["lower_bound"])


def run_highs(path: Path, gap: float, seconds: float) -> Timing:
    highs = whole_model(json.loads(path.read_bytes()))
    options = {"mip_rel_gap": gap, "time_limit": seconds, "threads": os.cpu_count() or 1}
    for name, value in (options | {"parallel": "on"}).items():
        highs.setOptionValue(name, value)
    began, cpu = time.perf_counter(), cpu_seconds()
    highs.run()
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    cost = info.objective_function_value if found else math.inf
    return Timing(time.perf_counter() - began, cpu_seconds() - cpu, cost, info.mip_dual_bound)


def warm_up(path: Path) -> None:
    """Compile the kernels, if this is their first run."""
    command = [*SOLVE, str(path), "--max-calls", "1"]
    subprocess.run(command, capture_output=True, check=False)


def report(path: Path, solver: str, gap: float, timing: Timing) -> None:
    cost, bound = timing.cost, timing.bound
    found = ["no schedule", "", ""]
    if math.isfinite(cost):
        found = [f"{cost:,.2f}", f"{bound:,.2f}", f"{(cost - bound) / max(abs(cost), 1e-12):.3%}"]
    times = f"{timing.seconds:.1f}", f"{timing.cpu_seconds:.1f}"
    print("|", " | ".join([path.stem, solver, f"{gap:.2%}", *found, *times]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--gap", type=float, default=0.005, help="where both solvers may stop")
    parser.add_argument("--peer-seconds", type=float, default=600, help="0 leaves HiGHS out")
    arguments = parser.parse_args()
    warm_up(min(arguments.files, key=lambda path: path.stat().st_size))
    print("| File | Solver | Gap asked | Cost | Lower bound | Gap | Seconds | CPU seconds |")
    print("| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for path in arguments.files:
        ours = run_distsep(path, arguments.gap)
        report(path, "distsep", arguments.gap, ours)
        if arguments.peer_seconds:
            peer = run_highs(path, arguments.gap, arguments.peer_seconds)
            report(path, "HiGHS", arguments.gap, peer)
            if max(ours.bound, peer.bound) > min(ours.cost, peer.cost) + 1e-7 * abs(ours.cost):
                sys.exit(f"{path}: one solver's bound is above the other's cost")


if __name__ == "__main__":
    main()
