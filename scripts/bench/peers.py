"""The peers, on the whole model: a variable for each slot of each stay.

Each takes a fleet, calls `ready` once its model is loaded, and reports on its solve alone.
"""

import os
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from distsep.core.arrays import Floats

if TYPE_CHECKING:
    from scripts.fleets import Fleet

TOL = 1e-4


class Program(NamedTuple):
    """Minimise cost . x with lower <= matrix @ x <= upper and 0 <= x <= 1. Slots' rows are last."""

    cost: Floats
    matrix: sparse.csc_matrix
    lower: Floats
    upper: Floats


def program(fleet: "Fleet") -> Program:
    """The fleet's LP. The slots' rows are in units of the mean power, which scales them well."""
    stay, agents, slots = fleet.stop - fleet.first, len(fleet.power), len(fleet.slot_cost)
    owner = np.repeat(np.arange(agents), stay)
    slot = np.arange(len(owner)) - np.repeat(np.cumsum(stay) - fleet.stop, stay)
    power, unit = fleet.power[owner], fleet.power.mean()
    values = np.column_stack([np.ones(len(owner)), power / unit]).ravel()
    entries = values, np.column_stack([owner, agents + slot]).ravel(), 2 * np.arange(len(owner) + 1)
    return Program(
        power * (fleet.slot_cost[slot] + fleet.offset[owner]),
        sparse.csc_matrix(entries, shape=(agents + slots, len(owner))),
        np.append(fleet.least, np.full(slots, -np.inf)),
        np.append(fleet.most, np.full(slots, fleet.limit / unit)),
    )


def highs_ipm(fleet: "Fleet", ready: Callable[[], None]) -> dict[str, Any]:
    """HiGHS's interior point method on the LP, to distsep's tolerance and without crossover."""
    options = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": TOL}
    return _highs(fleet, ready, False, options)


def highs_default(fleet: "Fleet", ready: Callable[[], None]) -> dict[str, Any]:
    """HiGHS on the LP, with the method of its own choice."""
    return _highs(fleet, ready, False, {})


def highs_milp(fleet: "Fleet", ready: Callable[[], None]) -> dict[str, Any]:
    """HiGHS on the on/off problem, to the same gap."""
    return _highs(fleet, ready, True, {"mip_rel_gap": TOL})


def pdlp(fleet: "Fleet", ready: Callable[[], None]) -> dict[str, Any]:
    """OR-Tools' PDLP on the LP, to the same tolerance."""
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp as solver

    lp, model = program(fleet), solver.QuadraticProgram()
    model.objective_vector, model.constraint_matrix = lp.cost, lp.matrix
    model.constraint_lower_bounds, model.constraint_upper_bounds = lp.lower, lp.upper
    model.variable_lower_bounds = np.zeros(len(lp.cost))
    model.variable_upper_bounds = np.ones(len(lp.cost))
    options = solvers_pb2.PrimalDualHybridGradientParams(num_threads=os.cpu_count())
    criteria = options.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_relative = criteria.eps_optimal_absolute = TOL
    ready()
    began = time.perf_counter()
    result = solver.primal_dual_hybrid_gradient(model, options)
    seconds = time.perf_counter() - began
    solved = result.solve_log.termination_reason == solve_log_pb2.TERMINATION_REASON_OPTIMAL
    return _outcome(fleet, lp, result.primal_solution, seconds, solved)


def _highs(
    fleet: "Fleet", ready: Callable[[], None], whole: bool, options: dict[str, Any]
) -> dict[str, Any]:
    from distsep import highs  # It cannot share a process with OR-Tools' own copy of HiGHS.

    lp = program(fleet)
    integer = np.full(len(lp.cost), whole)
    options = options | {"parallel": "on", "threads": os.cpu_count()}
    model = highs.model(lp.cost, lp.matrix, (lp.lower, lp.upper), (0, 1), integer, **options)
    ready()
    began = time.perf_counter()
    status = highs.run(model)
    seconds = time.perf_counter() - began
    # Without crossover, HiGHS calls a point at a loose tolerance "unknown".
    solved = status in (highs.Status.kOptimal, highs.Status.kUnknown)
    return _outcome(fleet, lp, np.array(model.getSolution().col_value), seconds, solved)


def _outcome(
    fleet: "Fleet", lp: Program, x: Floats, seconds: float, solved: bool
) -> dict[str, Any]:
    load = (lp.matrix @ x)[len(fleet.power) :]
    violation = max(float(load.max() / lp.upper[-1]) - 1, 0.0)
    status = "optimal" if solved else "failed"
    return {"status": status, "solve": seconds, "cost": float(lp.cost @ x), "violation": violation}


PEERS = {
    "HiGHS IPM": highs_ipm,
    "HiGHS LP": highs_default,
    "HiGHS MILP": highs_milp,
    "PDLP": pdlp,
}
