"""The stacked MILP with most variables fixed, scaled and handed to HiGHS."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from distsep.arrays import Flags, Floats
from distsep.recovery.blocks.stacked import Stacked

_STATUS = highspy.HighsModelStatus

# After these the dual bound of the search tree holds. After an error it need not.
_ORDERLY = (
    _STATUS.kOptimal,
    _STATUS.kTimeLimit,
    _STATUS.kSolutionLimit,
    _STATUS.kInterrupt,
    _STATUS.kObjectiveTarget,
)


@dataclass(frozen=True)
class Limits:
    """When a solve ends early."""

    seconds: float
    stop: Callable[[], bool]
    nodes: int = 1
    #: Given the best cost so far and the subproblem's bound, whether that will do.
    enough: Callable[[float, float], bool] = lambda cost, bound: False
    #: How far a scaled constraint may be off.
    tolerance: float = 1e-6


@dataclass(frozen=True)
class Outcome:
    """What a solve found. The bound and `infeasible` speak of the subproblem."""

    point: Floats | None  # (n,) all variables, the fixed ones too
    bound: float = -math.inf
    infeasible: bool = False
    solved: bool = False


class Subproblem:
    """The variables that are `free`, while the others keep their values in `anchor`."""

    def __init__(self, model: Stacked, anchor: Floats, free: Flags) -> None:
        self.model, self.anchor = model, anchor
        self.columns = np.flatnonzero(free)
        fixed = np.where(free, 0.0, anchor)
        self.offset = float(model.cost @ fixed)
        self.unit = _typical(model.cost[self.columns])
        taken = model.matrix @ fixed
        matrix = model.matrix[:, self.columns]
        live = np.diff(matrix.indptr) > 0
        beyond = np.maximum(model.row_lower - taken, taken - model.row_upper)
        self.broken = bool((beyond > 1e-6 * (abs(model.matrix) @ np.abs(fixed)))[~live].any())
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
        integer = self.model.integer[self.columns]
        highs = self._load(integer, limits)
        if start is not None and integer.any():
            positions = np.arange(len(self.columns), dtype=np.int32)
            highs.setSolution(len(positions), positions, start[self.columns])
        self._run(highs, limits, bool(integer.any()))
        return self._outcome(highs, bool(integer.any()))

    def reduced_costs(self, limits: Limits) -> tuple[Floats, Floats] | None:
        """The LP relaxation's optimum and reduced costs, for the free variables."""
        highs = self._load(np.zeros(len(self.columns), bool), limits)
        self._run(highs, limits, False)
        if highs.getModelStatus() != _STATUS.kOptimal:
            return None
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.col_dual) * self.unit

    def _load(self, integer: Flags, limits: Limits) -> Any:
        highs = highspy.Highs()
        options = {
            "output_flag": False,
            "parallel": "off",
            "time_limit": max(limits.seconds, 1e-3),
            "small_matrix_value": 1e-12,
            "primal_feasibility_tolerance": min(limits.tolerance, 1e-7),
            "mip_feasibility_tolerance": limits.tolerance,
            "mip_max_nodes": limits.nodes,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": 0.0,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        model, matrix, columns = self.model, self.matrix, self.columns
        highs.passModel(
            *(len(columns), matrix.shape[0], matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(model.cost[columns] / self.unit, model.lower[columns], model.upper[columns]),
            *(self.row_lower, self.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            integer.astype(np.int32),
        )
        return highs

    def _run(self, highs: Any, limits: Limits, branching: bool) -> None:
        raised: list[BaseException] = []

        def poll(event: Any) -> None:
            # An exception must not unwind through HiGHS, so it is kept until HiGHS has returned.
            try:
                done = bool(raised) or limits.stop()
                if branching and not done:
                    state = event.data_out
                    cost, bound = state.mip_primal_bound, state.mip_dual_bound
                    done = limits.enough(self._total(cost), self._total(bound))
            except BaseException as error:
                raised.append(error)
                done = True
            if done:
                event.interrupt()

        (highs.cbMipInterrupt if branching else highs.cbSimplexInterrupt).subscribe(poll)
        highs.run()
        if raised:
            raise raised[0]

    def _outcome(self, highs: Any, branching: bool) -> Outcome:
        status, info = highs.getModelStatus(), highs.getInfo()
        solved, point, bound = status == _STATUS.kOptimal, None, -math.inf
        if solved or info.primal_solution_status == highspy.kSolutionStatusFeasible:
            point = self.anchor.copy()
            point[self.columns] = highs.getSolution().col_value
        if branching and status in _ORDERLY:
            bound = self._total(info.mip_dual_bound)
        elif solved:
            bound = self._total(info.objective_function_value)
        return Outcome(point, bound, status == _STATUS.kInfeasible, solved)

    def _total(self, objective: float) -> float:
        return self.offset + self.unit * objective


def _typical(cost: Floats) -> float:
    """A power of two near the typical cost, so that HiGHS's tolerances mean the same in any unit."""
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
