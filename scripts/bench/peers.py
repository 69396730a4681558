"""The peers, which solve the whole model. Each loads it, and returns the run that is timed."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scripts.bench.case import Figures
from scripts.bench.whole import Whole
from scripts.fleets import program

__all__ = ["PEERS", "peer_model", "program"]

#: A run gives its point, or None, and its figures.
Run = Callable[[], tuple[np.ndarray | None, Figures]]


def peer_model(peer: str, whole: Whole) -> tuple[str, Whole]:
    """The peer's name in tables, and its model. LP solvers get whole numbers as fractions."""
    name = PEERS[peer][0]
    if not whole.integer.any():
        return name, whole
    return (
        ("HiGHS MIP", whole)
        if peer == "highs"
        else (f"{name}, LP alone", replace(whole, integer=False))
    )


def _highs(options: dict[str, Any], whole: Whole, tol: float, seconds: float) -> Run:
    highs, mip = whole.in_highs(), whole.integer.any()
    options = options | {"mip_rel_gap": tol, "time_limit": seconds}
    options |= {"ipm_optimality_tolerance": tol} if options.get("solver") == "ipm" else {}
    for name, value in (options | {"parallel": "on", "threads": os.cpu_count()}).items():
        highs.setOptionValue(name, value)

    def run() -> tuple[np.ndarray | None, Figures]:
        highs.run()
        info, solution, status = highs.getInfo(), highs.getSolution(), highs.getModelStatus().name
        # Without crossover, HiGHS calls a point at a loose tolerance unknown.
        solved = status == "kOptimal" or (status == "kUnknown" and "run_crossover" in options)
        figures = {
            "status": "optimal" if solved else "stopped" if status == "kTimeLimit" else "failed"
        }
        if mip and math.isfinite(info.mip_gap):
            figures |= {"gap": info.mip_gap, "bound": info.mip_dual_bound}
        return np.array(solution.col_value) if solved or "gap" in figures else None, figures

    return run


def _pdlp(whole: Whole, tol: float, seconds: float) -> Run:
    """OR-Tools holds a HiGHS of its own, so it cannot share a process with highspy."""
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp
    from scipy.sparse import csc_matrix

    model = pdlp.QuadraticProgram()
    model.objective_vector, model.constraint_matrix = (
        whole.sign * whole.cost,
        csc_matrix(whole.matrix),
    )
    model.constraint_lower_bounds, model.constraint_upper_bounds = whole.low, whole.high
    model.variable_lower_bounds, model.variable_upper_bounds = whole.lower, whole.upper
    if whole.square is not None:
        model.set_objective_matrix_diagonal(whole.square)
    options = solvers_pb2.PrimalDualHybridGradientParams(num_threads=os.cpu_count())
    options.termination_criteria.time_sec_limit = seconds
    criteria = options.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_relative = criteria.eps_optimal_absolute = tol

    def run() -> tuple[np.ndarray | None, Figures]:
        result = pdlp.primal_dual_hybrid_gradient(model, options)
        if (
            reason := result.solve_log.termination_reason
        ) == solve_log_pb2.TERMINATION_REASON_OPTIMAL:
            return result.primal_solution, {"status": "optimal"}
        late = reason == solve_log_pb2.TERMINATION_REASON_TIME_LIMIT
        return None, {"status": "stopped" if late else "failed"}

    return run


#: By the name for `--peers`. "highs" is HiGHS as it comes, which branches on whole numbers.
PEERS: dict[str, tuple[str, Callable[[Whole, float, float], Run]]] = {
    "highs": ("HiGHS", partial(_highs, {})),
    "simplex": ("HiGHS simplex", partial(_highs, {"solver": "simplex"})),
    "ipm": ("HiGHS IPM", partial(_highs, {"solver": "ipm", "run_crossover": "off"})),
    "pdlp": ("PDLP", _pdlp),
}
