"""One block's solver, which is kept between calls: HiGHS, or for a knapsack a table."""

from typing import Any

import numpy as np
from scipy import sparse

from distsep.agents.knapsack import Knapsack
from distsep.core import highs
from distsep.core.agents import Block
from distsep.core.arrays import Floats
from distsep.core.termination import FEASIBILITY

# HiGHS runs these at every call, and on a small block they take longer than the search does.
_LEAN = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
_UNLIMITED = {"mip_max_nodes": 2**31 - 1, "time_limit": np.inf}


class BlockSolver:
    """Minimises linear objectives over one block's domain. Raises ValueError if it cannot.

    An answer depends on no earlier call, since any shard may be asked and a run may be resumed.
    So an LP starts not from its last basis but from that of the objective `usual`, which measured
    as fast.
    """

    def __init__(self, block: Block, limits: dict[str, Any], usual: Floats) -> None:
        self.block, self.limits, self.whole = block, limits, bool(block.integer.any())
        self.last: tuple[bytes, tuple[Floats, float]] | None = None
        self.knapsack = Knapsack.of(block)
        self.model: Any = None if self.knapsack else self._loaded(block.lower, block.upper)
        self.sizes = abs(block.matrix)
        self.basis = None if self.whole else self._basis_at(usual)

    def minimise(self, objective: Floats) -> tuple[Floats, float]:
        """The best point found, and how far above the minimum its value may be."""
        key = objective.tobytes()
        if self.last is None or self.last[0] != key:
            self.last = key, (self.knapsack.minimise if self.knapsack else self._solved)(objective)
        return self.last[1]

    def _basis_at(self, objective: Floats) -> Any:
        highs.set_cost(self.model, objective * highs.cost_scale(objective))
        return self.model.getBasis() if highs.run(self.model) == highs.Status.kOptimal else None

    def _loaded(self, lower: Floats, upper: Floats) -> Any:
        block = self.block
        # HiGHS's tolerances are absolute, so a row in tiny units would not be held at all.
        size = abs(block.matrix).max(axis=1).toarray().ravel() if block.matrix.nnz else 1.0
        scale = np.ldexp(np.ones(len(block.row_lower)), np.maximum(1 - np.frexp(size)[1], 0))
        return highs.model(
            0.0,
            sparse.diags_array(scale) @ block.matrix,
            (block.row_lower * scale, block.row_upper * scale),
            (lower, upper),
            block.integer,
            threads=1,  # Even with `parallel` off, HiGHS would take another shard's core.
            mip_abs_gap=0.0,
            mip_feasibility_tolerance=1e-7,
            **(_LEAN | self.limits if self.whole else {"presolve": "off"}),
        )

    def _solved(self, objective: Floats) -> tuple[Floats, float]:
        scale = highs.cost_scale(objective)
        highs.set_cost(self.model, objective * scale)
        point = self._search()
        if not self.whole:
            return point, 0.0
        bound = self.model.getInfo().mip_dual_bound / scale
        if not self._holds(point):
            point = self._mended(point, objective * scale)
        return point, max(float(objective @ point) - bound, 0.0)

    def _search(self) -> Floats:
        model = self.model
        model.clearSolver()
        if self.basis is not None:
            model.setBasis(self.basis)
        status = highs.run(model)
        if status != highs.Status.kOptimal and not self._usable(status):
            status = self._insist()
        point = highs.solution(model)
        if point is None or not (status == highs.Status.kOptimal or self._usable(status)):
            raise ValueError(self._why(status))
        return self._rounded(point)

    def _rounded(self, point: Floats) -> Floats:
        point = np.clip(point, self.block.lower, self.block.upper)
        return np.where(self.block.integer, np.round(point), point) + 0.0

    def _holds(self, point: Floats) -> bool:
        block = self.block
        activity = block.matrix @ point
        beyond = np.maximum(block.row_lower - activity, activity - block.row_upper)
        size = self.sizes @ np.where(block.integer, np.abs(point), np.abs(point) + 1)
        return bool((beyond <= FEASIBILITY * size).all())

    def _mended(self, point: Floats, cost: Floats) -> Floats:
        """A point that holds. HiGHS takes 1e-7 for 0, which a large factor turns into a leak."""
        block = self.block
        tight = {"mip_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
        fixed = [np.where(block.integer, point, limit) for limit in (block.lower, block.upper)]
        for limits in (fixed, (block.lower, block.upper)):
            model = self._loaded(*limits)
            highs.configure(model, **tight)
            highs.set_cost(model, cost)
            highs.run(model)
            if (found := highs.solution(model)) is not None and self._holds(self._rounded(found)):
                return self._rounded(found)
        raise ValueError("HiGHS cannot meet its constraints exactly; make its big factors smaller")

    def _usable(self, status: Any) -> bool:
        """Whether a search that met a limit has both a point and a bound."""
        stopped = status in (highs.Status.kSolutionLimit, highs.Status.kTimeLimit)
        bounded = self.whole and np.isfinite(self.model.getInfo().mip_dual_bound)
        return stopped and bounded and highs.solution(self.model) is not None

    def _insist(self) -> Any:
        """Start afresh, and go past the limits for as long as it takes to have an answer."""
        highs.configure(self.model, **_UNLIMITED)
        for most in (1, 2**31 - 1):
            self.model.clearSolver()
            highs.configure(self.model, mip_max_improving_sols=most)
            status = highs.run(self.model)
            if status != highs.Status.kSolutionLimit or self._usable(status):
                break
        highs.configure(self.model, mip_max_improving_sols=2**31 - 1)
        highs.configure(self.model, **(self.limits if self.whole else {}))
        return status

    def _why(self, status: Any) -> str:
        if status == highs.Status.kUnboundedOrInfeasible:
            costless = self._loaded(self.block.lower, self.block.upper)
            feasible = highs.run(costless) != highs.Status.kInfeasible
            status = highs.Status.kUnbounded if feasible else highs.Status.kInfeasible
        if status == highs.Status.kInfeasible:
            return "it is infeasible by itself: no point meets its own constraints and bounds"
        if status == highs.Status.kUnbounded:
            return "it is unbounded by itself at some prices: give its variables finite bounds"
        return f"HiGHS could not solve it ({self.model.modelStatusToString(status)})"
