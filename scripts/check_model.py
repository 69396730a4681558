"""Check a result of `distsep solve` against the original MPS, LP or assignment file.

It imports nothing of distsep, and reads MPS and LP files with HiGHS, which distsep does not.

    python scripts/check_model.py MODEL DIR [--instance K] [--optimum VALUE]
"""

import argparse
import csv
import gzip
import json
import math
import sys
import tempfile
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

TOLERANCE = 1e-6


class Rejected(Exception):
    """The result is wrong, for the reason given."""


def require(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise Rejected(otherwise)


def content(path: Path) -> bytes:
    raw = path.read_bytes()
    return gzip.decompress(raw) if path.suffix == ".gz" else raw


def ending(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).suffix


def load_program(path: Path) -> highspy.Highs:
    """HiGHS, with an MPS or LP file read."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / f"model{ending(path)}"
        plain.write_bytes(content(path))
        require(solver.readModel(str(plain)) != highspy.HighsStatus.kError, "HiGHS cannot read it")
    return solver


def load_assignment(path: Path, instance: int | None = None) -> tuple[np.ndarray, ...]:
    """Costs and weights (machines, jobs), and capacities."""
    numbers = map(float, content(path).split())
    if instance is not None:
        next(numbers)
    for _ in range(instance or 1):
        machines, jobs = int(next(numbers)), int(next(numbers))
        cost, weight = np.fromiter(numbers, float, 2 * machines * jobs).reshape(2, machines, jobs)
        capacity = np.fromiter(numbers, float, machines)
    return cost, weight, capacity


def read_pairs(path: Path, header: list[str]) -> dict[str, str]:
    with path.open(encoding="utf-8", newline="") as file:
        first, *rows = csv.reader(file)
    require(first == header, f"the header is {first}, not {header}")
    pairs = dict(rows)
    require(len(pairs) == len(rows), f"some {header[0]} stands twice")
    return pairs


def program_cost(model: Path, solution: Path) -> float:
    """The objective of a solution that meets the model."""
    lp, given = load_program(model).getLp(), read_pairs(solution, ["variable", "value"])
    names = list(lp.col_names_)
    require(set(given) == set(names), f"variables differ: {sorted(set(given) ^ set(names))[:5]}")
    x, entries = np.array([float(given[name]) for name in names]), lp.a_matrix_
    arrays = entries.value_, entries.index_, entries.start_
    matrix = sparse.csc_array(arrays, shape=(lp.num_row_, lp.num_col_))
    for kind, labels, value, lower, upper, size in (
        ("variable", names, x, lp.col_lower_, lp.col_upper_, abs(x) + 1),
        (
            "row",
            lp.row_names_,
            matrix @ x,
            lp.row_lower_,
            lp.row_upper_,
            abs(matrix) @ (abs(x) + 1),
        ),
    ):
        beyond = np.maximum(lower - value, value - upper)
        for k in np.flatnonzero(~(beyond <= np.minimum(1e-8 * size, TOLERANCE * (1 + abs(value))))):
            raise Rejected(f"{kind} {labels[k]} is {beyond[k]:.3g} beyond its limit")
    for name, value, kind in zip(names, x, lp.integrality_, strict=False):
        whole = kind == highspy.HighsVarType.kInteger
        require(not whole or value == round(value), f"variable {name} is {value}, not whole")
    return float(lp.col_cost_ @ x + lp.offset_)


def assignment_cost(model: Path, solution: Path, instance: int | None) -> float:
    """The cost of an assignment that meets the capacities."""
    cost, weight, capacity = load_assignment(model, instance)
    given, jobs = read_pairs(solution, ["job", "machine"]), np.arange(cost.shape[1])
    require(set(given) == {str(job + 1) for job in jobs}, "the jobs are not 1 to n")
    machine = np.array([int(given[str(job + 1)]) - 1 for job in jobs])
    require(machine.min() >= 0 and machine.max() < len(capacity), "a machine does not exist")
    load = np.bincount(machine, weight[machine, jobs], len(capacity))
    for k in np.flatnonzero(load > capacity + 1e-9 * abs(capacity)):
        raise Rejected(f"machine {k + 1} has the load {load[k]:g}, above {capacity[k]:g}")
    return float(cost[machine, jobs].sum())


def check(
    model: Path, folder: Path, instance: int | None = None, optimum: float | None = None
) -> float:
    """Raise `Rejected` unless the plan and the summary hold. Returns the plan's objective."""
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    sign = -1 if summary["maximize"] else 1
    bound = summary["upper_bound" if summary["maximize"] else "lower_bound"]
    if optimum is not None:
        require(summary["status"] != "infeasible", "a feasible model is called infeasible")
        slack = TOLERANCE * abs(optimum) + 1e-9
        require(bound is None or sign * (bound - optimum) <= slack, "the bound passes the optimum")
    solution = folder / "solution.csv"
    require(solution.exists(), f"there is no solution; the status is {summary['status']}")
    if ending(model) in (".lp", ".mps"):
        cost = program_cost(model, solution)
    else:
        cost = assignment_cost(model, solution, instance)
    agrees = math.isclose(cost, summary["cost"], rel_tol=1e-9, abs_tol=1e-9)
    require(agrees, f"the solution comes to {cost}, but the summary says {summary['cost']}")
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path)
    parser.add_argument("folder", type=Path, help="the --out of distsep solve")
    parser.add_argument("--instance", type=int, help="in an assignment file that has a count")
    parser.add_argument("--optimum", type=float, help="a known optimum, to judge the bound")
    try:
        print(f"accepted: the objective is {check(**vars(parser.parse_args())):.10g}")
    except Rejected as reason:
        sys.exit(f"rejected: {reason}")


if __name__ == "__main__":
    main()
