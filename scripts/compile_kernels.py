"""Compile the kernels that common runs need into the cache, by solving small problems.

    python scripts/compile_kernels.py [FOLDER]

With a folder, it copies the compiled files there: that is how they get into the wheel.
"""

import gc
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import distsep
from distsep.core import kernel_files

_MOST_PROCESSES = 4
_AGENTS = 12
_COSTS = np.random.default_rng(0).uniform(1, 2, (_AGENTS, 4))


def engine(method: str) -> None:
    """A method with all of recovery."""
    from distsep.methods import warm_up

    warm_up(method)


def ask(group: Any, rows: int = 4) -> None:
    """Compile an oracle without the engine, which another process is compiling meanwhile."""
    group.answer(np.arange(len(group)), 1.0, np.ones(rows))


def paper_fleet() -> None:
    """The oracle of `distsep demo`."""
    from distsep.models.paper_fleet import SLOTS, paper_fleet

    ask(paper_fleet(_AGENTS).groups[0], SLOTS)


def options() -> None:
    """The oracle of tables of options."""
    ask(distsep.OptionAgents(np.arange(_AGENTS) // 2, _COSTS[:, 0], _COSTS))


def blocks() -> None:
    """The solver of each shape of block, and the oracle that calls them."""
    from distsep.agents.blocks.group import _SOLVERS
    from distsep.agents.native import compile_oracle

    for solver in _SOLVERS.values():
        compile_oracle(solver)
    own = {"constraints": (np.ones(4), 1, 1), "bounds": (0, 1), "integrality": 1}
    ask(distsep.MilpAgents([distsep.Milp(cost, np.eye(4), **own) for cost in _COSTS]))


def python_oracles() -> None:
    """The packing of answers from Python, and what calls a user's compiled oracle."""
    from distsep.agents.native import compile_oracle
    from distsep.agents.pointers import guarded

    def best(cost: np.ndarray, weight: float, prices: np.ndarray) -> tuple:
        row = int(np.argmin(weight * cost + prices))
        return cost[row], {row: 1.0}, [row]

    compile_oracle(guarded)
    problem = distsep.Problem(distsep.FunctionAgents(best, _COSTS), [3.0] * 4)
    distsep.solve(problem, tol=1e-2).decisions[0]


def command(*words: str) -> None:
    """Run the command line in a folder with small input files, and write its results."""
    from distsep.cli.main import app

    stays = (f"{k},2025-03-11T0{k % 3}:10,2025-03-11T08:00,{8 + k},11,A" for k in range(_AGENTS))
    files = {
        "sessions.csv": ["session,arrival,departure,energy_kwh,power_kw,site", *stays],
        "prices.csv": ["time,price", *(f"2025-03-11T0{k}:00,0.{10 + 7 * k % 5}" for k in range(9))],
        "options.csv": ["agent,option,cost,row,usage"]
        + [f"a{k // 2},o{k % 2},{1 + k % 2 * k},room,{2 - k % 2}" for k in range(_AGENTS)],
        "limits.csv": ["row,capacity", "room,9"],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in files.items():
            Path(folder, name).write_text("\n".join(lines))
        given = [str(Path(folder, word)) if word in files else word for word in words]
        out = ["--quiet", "--tol", "1e-2", "--out", str(Path(folder, "out"))]
        if code := app([*given, *out], standalone_mode=False):
            raise RuntimeError(f"distsep {' '.join(words)} ended with code {code}")


_CHARGE = "charge", "sessions.csv", "--prices", "prices.csv", "--limit-kw", "60"
_BATTERY = "--battery-kwh", "60", "--initial-kwh", "20"

# The first jobs share no kernels, so no process waits for another. Whole runs come last.
JOBS: list[Callable[[], None]] = [
    partial(engine, "two-stage"),
    paper_fleet,
    options,
    blocks,
    python_oracles,
    partial(engine, "master"),
    partial(command, "demo", "--agents", "100"),
    partial(command, *_CHARGE),
    partial(command, *_CHARGE, "--mode", "continuous", "--demand-charge", "1"),
    partial(command, *_CHARGE, "--mode", "v2g", *_BATTERY),
    partial(command, "allocate", "options.csv", "--limits", "limits.csv"),
]


def _run(job: Callable[[], None]) -> set[Path]:
    logging.getLogger("distsep").setLevel(logging.ERROR)
    gc.set_threshold(50_000)  # The compiler makes many objects and little garbage.
    sys.stdout = open(os.devnull, "w")  # noqa: SIM115, PTH123
    job()
    return kernel_files.used


def main(folder: str | None = None) -> int:
    """Do all jobs, even if some fail. Returns how many did."""
    failed, processes = 0, min(os.cpu_count() or 1, _MOST_PROCESSES)
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        for job, call in [(job, pool.submit(_run, job)) for job in JOBS]:
            if (error := call.exception()) is not None:
                print(f"{job} failed: {error!r}", file=sys.stderr)
                failed += 1
            elif folder is not None:
                for path in call.result():
                    shutil.copy(path, folder)
    return failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
