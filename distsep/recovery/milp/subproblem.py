"""The stacked MILP with most variables fixed, scaled and handed to HiGHS."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from distsep.core import highs
from distsep.core.arrays import Flags, Floats
from distsep.recovery.milp.stacked import Stacked

# After these the dual bound of the search tree holds. After an error it need not.
_ORDERLY = (
    highs.Status.kOptimal,
    highs.Status.kTimeLimit,
    highs.Status.kSolutionLimit,
    highs.Status.kInterrupt,
    highs.Status.kObjectiveTarget,
)

_OVERHEAD_ENTRIES, _OVERHEAD_NODES = 3000, 10

#: HiGHS's own searches for a plan. They nest deeply, and can take most of its time.
NO_HEURISTICS = {
    f"mip_heuristic_run_{name}": False
    for name in ("feasibility_jump", "root_reduced_cost", "rens", "rins")
}
#: Without the parts of HiGHS that pay off only in a long search.
LEAN = NO_HEURISTICS | {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 1,
}


@dataclass(frozen=True)
class Limits:
    """When a solve ends early."""

    deadline: float  # by `time.monotonic`
    stop: Callable[[], bool]
    nodes: int = 1
    #: Given the best cost so far and the subproblem's bound, whether that will do.
    enough: Callable[[float, float], bool] = lambda cost, bound: False
    #: How far a scaled constraint may be off.
    tolerance: float = 1e-6
    options: Mapping[str, Any] = field(default_factory=dict)  # further ones of HiGHS


@dataclass(frozen=True)
class Outcome:
    """What a solve found. The bound and `infeasible` speak of the subproblem."""

    point: Floats | None  # (n,) all variables, the fixed ones too
    bound: float = -math.inf
    infeasible: bool = False
    solved: bool = False
    out_of_nodes: bool = False
    #: Entries times nodes, with a share for setting up: like time, but the same on every run.
    work: float = _OVERHEAD_ENTRIES * _OVERHEAD_NODES


class Subproblem:
    """The variables that are `free`, while the others keep their values in `anchor`."""

    def __init__(self, model: Stacked, anchor: Floats, free: Flags) -> None:
        self.model, self.anchor = model, anchor
        self.columns = np.flatnonzero(free)
        self.integer = model.integer[self.columns]
        fixed = np.where(free, 0.0, anchor)
        self.offset = float(model.cost @ fixed)
        self.unit = _typical(model.cost[self.columns])
        taken = model.matrix @ fixed
        matrix = model.matrix[:, self.columns]
        live = np.diff(matrix.indptr) > 0
        beyond = np.maximum(model.row_lower - taken, taken - model.row_upper)
        self.broken = bool((beyond > 1e-6 * (model.magnitudes @ np.abs(fixed)))[~live].any())
        self.matrix = matrix[np.flatnonzero(live)]
        factor = _row_factors(self.matrix)
        self.matrix.data *= np.repeat(factor, np.diff(self.matrix.indptr))
        self.row_lower = (model.row_lower - taken)[live] * factor
        self.row_upper = (model.row_upper - taken)[live] * factor

    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        """Search for the best point. `start` (n,) is a feasible one."""
        if self.broken:
            return Outcome(None, infeasible=True)
        if not len(self.columns):
            return Outcome(self.anchor, self.offset, solved=True)
        if not self.integer.any():
            return self._outcome(self.relaxation(limits), branching=False)
        solver = self._load(self.integer, limits)
        if start is not None:
            positions = np.arange(len(self.columns), dtype=np.int32)
            solver.setSolution(len(positions), positions, start[self.columns])

        def enough(state: Any) -> bool:
            cost, bound = self.total(state.mip_primal_bound), self.total(state.mip_dual_bound)
            return limits.stop() or limits.enough(cost, bound)

        _run(solver, solver.cbMipInterrupt, enough)
        return self._outcome(solver, branching=True)

    def relaxation(self, limits: Limits) -> Any:
        """HiGHS, after it has solved the LP relaxation."""
        solver = self._load(None, limits)
        _run(solver, solver.cbSimplexInterrupt, lambda state: limits.stop())
        return solver

    def total(self, objective: float) -> float:
        """The whole model's cost, for a value of HiGHS's objective."""
        return self.offset + self.unit * objective

    def whole_point(self, values: Floats) -> Floats:
        """(n,) all variables, for values of the free ones."""
        point = self.anchor.copy()
        point[self.columns] = values
        return point

    def _load(self, integer: Flags | None, limits: Limits) -> Any:
        model, columns = self.model, self.columns
        return highs.model(
            model.cost[columns] / self.unit,
            self.matrix,
            (self.row_lower, self.row_upper),
            (model.lower[columns], model.upper[columns]),
            integer,
            time_limit=max(limits.deadline - time.monotonic(), 1e-3),
            small_matrix_value=1e-12,
            primal_feasibility_tolerance=min(limits.tolerance, 1e-7),
            mip_feasibility_tolerance=limits.tolerance,
            mip_max_nodes=limits.nodes,
            mip_rel_gap=0.0,
            mip_abs_gap=0.0,
            **limits.options,
        )

    def _outcome(self, solver: Any, branching: bool) -> Outcome:
        status, info = solver.getModelStatus(), solver.getInfo()
        solved, point, bound = status == highs.Status.kOptimal, None, -math.inf
        if solved or highs.solution(solver) is not None:
            point = self.whole_point(solver.getSolution().col_value)
        if branching and status in _ORDERLY:
            bound = self.total(info.mip_dual_bound)
        elif solved:
            bound = self.total(info.objective_function_value)
        infeasible = status == highs.Status.kInfeasible
        work = (self.matrix.nnz + _OVERHEAD_ENTRIES) * (
            max(info.mip_node_count, 0) + _OVERHEAD_NODES
        )
        return Outcome(
            point, bound, infeasible, solved, status == highs.Status.kSolutionLimit, work
        )


def _run(solver: Any, callback: Any, enough: Callable[[Any], bool]) -> None:
    """Run HiGHS until it ends, or `enough` says so of its state."""
    raised: list[BaseException] = []

    def poll(event: Any) -> None:
        # An exception must not unwind through HiGHS, so it is kept until HiGHS has returned.
        try:
            done = bool(raised) or enough(event.data_out)
        except BaseException as error:
            raised.append(error)
            done = True
        if done:
            event.interrupt()

    callback.subscribe(poll)
    solver.run()
    callback.unsubscribe(poll)
    if raised:
        raise raised[0]


def _typical(cost: Floats) -> float:
    """A power of two near the typical cost, so that HiGHS's tolerances suit any unit."""
    sizes = np.abs(cost[cost != 0])
    return float(np.exp2(np.round(np.log2(np.median(sizes))))) if len(sizes) else 1.0


def _row_factors(matrix: sparse.csr_array) -> Floats:
    """Powers of two that centre the sizes of each row's entries on 1. No row is empty."""
    if not matrix.nnz:
        return np.ones(0)
    sizes, start = np.log2(np.abs(matrix.data)), matrix.indptr[:-1]
    largest = np.maximum.reduceat(sizes, start)
    smallest = np.maximum(np.minimum.reduceat(sizes, start), largest - 20)
    return np.exp2(-np.round((largest + smallest) / 2))
