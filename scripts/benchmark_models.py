"""distsep beside HiGHS on the whole model: assignment, `.dec` models and production planning.

Both are timed to the same proven gap. Every plan for a file goes through `check_model.py`.

    python scripts/benchmark_models.py [files] [production] [defaults] [--limit SECONDS] [--cpu]
"""

import argparse
import json
import runpy
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import highspy
import numpy as np
from check_model import check, load_assignment, load_program
from scipy import sparse

import distsep
from distsep.core import highs
from distsep.models.formats import read_model
from distsep.recovery.blocks.stacked import Stacked

ROOT = Path(__file__).resolve().parents[1]

#: Each file's published optimum, and the gap that both solvers must prove.
FILES = {
    "gap/c05100": (1931, 1e-2),
    "gap/c10200": (2806, 1e-2),
    "gap/d10200": (12430, 1e-2),
    "gap/d10400": (24961, 1e-2),
    "gap/c201600": (18802, 1e-3),
    "gap/e201600": (180645, 1e-3),
    "dec/gap8_4.txt.lp": (1117, 1e-4),
    "dec/TEST0055.lp": (11, 1e-4),
    "dec/N1C1W4_M.BPP.lp": (41, 1e-4),
    "dec/noswot.mps": (-41, 1e-4),
}
PRODUCTION = ((20, "milp"), (300, "milp"), (300, "batch"), (100_000, "batch"))
_MOST_FOR_HIGHS = 300  # products


@dataclass(frozen=True)
class Bench:
    data: Path
    limit: float
    clock: Callable[[], float]

    def ours(self, problem: distsep.Problem, **options: float) -> tuple[distsep.Result, float]:
        began = self.clock()
        result = distsep.solve(problem, **options)
        return result, self.clock() - began

    def peer(self, solver: highspy.Highs, tol: float) -> str:
        """HiGHS's time, with its gap if it met the limit first."""
        highs.configure(solver, mip_rel_gap=tol, time_limit=self.limit, parallel="choose")
        began = self.clock()
        status = highs.run(solver)
        seconds, gap = self.clock() - began, solver.getInfo().mip_gap
        if status == highs.Status.kOptimal:
            return f"{seconds:.2f}"
        return f"> {seconds:.0f} ({f'gap {gap:.2%}' if np.isfinite(gap) else 'no plan'})"

    def checked(self, name: str, **options: float) -> list[str]:
        """Solve a file and check the result: status, cost, bound, excess and seconds."""
        path, optimum = self.data / name, FILES[name][0]
        model = read_model(path)
        result, seconds = self.ours(model.problem, **options)
        excess = "no plan"
        with tempfile.TemporaryDirectory() as scratch:
            if result.feasible:
                model.write(result, folder := Path(scratch))
                (folder / "summary.json").write_text(json.dumps(result.summary()))
                excess = f"{abs(check(path, folder, optimum=optimum) / optimum - 1):.3%}"
        figures = f"{result.cost:.7g}", f"{result.bound:.8g}"
        return [result.status, *figures, excess, f"{seconds:.2f}"]


_COLUMNS = "Status", "Plan", "Bound", "Plan off the optimum", "distsep, s"


def files(bench: Bench) -> None:
    header("File", "Gap asked", *_COLUMNS, "HiGHS, s")
    for name, (_, tol) in FILES.items():
        path = bench.data / name
        whole = whole_assignment(path) if name.startswith("gap/") else load_program(path)
        ours = bench.checked(name, tol=tol, time_limit=bench.limit)
        line(path.name, f"{100 * tol:g}%", *ours, bench.peer(whole, tol))


def defaults(bench: Bench) -> None:
    """No options at all, so each run ends by itself."""
    header("File", *_COLUMNS)
    for name in FILES:
        line(Path(name).name, *bench.checked(name))


def production(bench: Bench) -> None:
    build, tol = runpy.run_path(str(ROOT / "docs/examples/production.py"))["build"], 5e-3
    distsep.solve(build(3000, "batch"), tol=1e-2)  # compiles
    header("Products", "Agents", "Status", "Gap", "distsep, s", "HiGHS, s")
    peers = {}
    for count, kind in PRODUCTION:
        result, seconds = bench.ours(build(count, kind), tol=tol, time_limit=bench.limit)
        if count <= _MOST_FOR_HIGHS and count not in peers:
            peers[count] = bench.peer(whole_problem(build(count, "milp")), tol)
        figures = f"{result.gap:.3%}", f"{seconds:.2f}", peers.get(count, "not run")
        line(f"{count:,}", kind, result.status, *figures)


def whole_assignment(path: Path) -> highspy.Highs:
    cost, weight, capacity = load_assignment(path)
    machines, jobs = cost.shape
    once = sparse.hstack([sparse.eye_array(jobs)] * machines)
    matrix = sparse.vstack([once, sparse.block_diag(weight[:, None, :])])
    rows = np.r_[np.ones(jobs), np.full(machines, -np.inf)], np.r_[np.ones(jobs), capacity]
    return highs.model(cost.ravel(), matrix, rows, (0, 1), np.ones(cost.size, bool))


def whole_problem(problem: distsep.Problem) -> highspy.Highs:
    (group,) = problem.groups
    whole = Stacked.of([group.block(k) for k in range(len(group))], problem.rows)
    limits = (whole.row_lower, whole.row_upper), (whole.lower, whole.upper)
    return highs.model(whole.cost, whole.matrix, *limits, whole.integer)


def header(*names: str) -> None:
    print()
    line(*names)
    line(*["---"] * len(names))


def line(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    tables = {table.__name__: table for table in (files, production, defaults)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)}; the first two if none")
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    parser.add_argument("--limit", type=float, default=25.0, help="seconds for one solve")
    parser.add_argument("--cpu", action="store_true", help="report CPU time, on a busy machine")
    asked = parser.parse_args()
    if unknown := set(asked.tables) - set(tables):
        parser.error(f"there is no table {unknown.pop()}")
    bench = Bench(asked.data, asked.limit, time.process_time if asked.cpu else time.perf_counter)
    for sample in ("jobs.txt", "plants.lp"):  # Loading the kernels stays off the clock.
        distsep.solve(read_model(ROOT / "docs/examples" / sample).problem)
    for name in asked.tables or ("files", "production"):
        tables[name](bench)


if __name__ == "__main__":
    main()
