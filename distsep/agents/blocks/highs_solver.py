"""Solves any block by HiGHS, and says how far each answer is proven in the user's own units."""

from typing import Any

import numpy as np
from scipy import sparse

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

# HiGHS takes reduced costs below its tolerance for 0. It is given costs of up to about 1e5, so
# it tells apart what differs by 1e-12 of the largest.
_TOLERANCE, _ENLARGED = 1e-7, 128.0
_INFINITE = 1e19


class HighsSolver:
    """Minimises linear objectives over one block's domain. Raises ValueError if it cannot.

    An answer depends on no earlier call, since any shard may be asked and a run may be resumed.
    So an LP starts not from its last basis but from that of the objective `usual`, which measured
    as fast.
    """

    def __init__(self, block: Block, limits: dict[str, Any], usual: Floats) -> None:
        self.block, self.limits, self.whole = block, limits, bool(block.integer.any())
        self.last: tuple[bytes, tuple[Floats, float]] | None = None
        self.sizes, self.bounds = abs(block.matrix), _bounds_of(block)
        # HiGHS's tolerances are absolute, so a row in tiny units would not be held at all.
        size = self.sizes.max(axis=1).toarray().ravel() if block.matrix.nnz else 1.0
        self.row_scale = np.ldexp(
            np.ones(len(block.row_lower)), np.maximum(1 - np.frexp(size)[1], 0)
        )
        self.model = self._loaded(block.lower, block.upper)
        self.entry_row = np.repeat(np.arange(len(block.row_lower)), np.diff(block.matrix.indptr))
        self.basis = None if self.whole else self._basis_at(usual)

    def minimise(self, objective: Floats) -> tuple[Floats, float]:
        """The best point found, and how far above the minimum its value may be."""
        key = objective.tobytes()
        if self.last is None or self.last[0] != key:
            self.last = key, self._refined(objective)
        return self.last[1]

    def _refined(self, objective: Floats) -> tuple[Floats, float]:
        """Solve, and again with huge costs cut down if they may have hidden the small ones.

        To cut the cost of leaving a bound relaxes the problem, so its proven bound still holds.
        """
        point, error = self._solved(objective)
        best = np.where(objective > 0, *self.bounds)
        ceiling = 1e3 * np.abs(objective[point != best]).max(initial=0.0)
        if ceiling == 0:
            return point, 0.0
        if np.abs(objective).max() <= 1e3 * ceiling:
            return point, error
        cut = np.clip(objective, -ceiling, ceiling)
        try:
            other, left = self._refined(cut)
        except ValueError:  # It is unbounded without the huge costs.
            return point, error
        gain = float(objective @ (point - other))
        if gain <= 0:
            return point, max(min(error, left + float(cut @ (point - other))), 0.0)
        left += float((objective - cut) @ (other - point))
        # A gain beyond the first answer's error shows that its bound was not to be trusted.
        return other, min(left, error - gain) if gain <= error else left

    def _basis_at(self, objective: Floats) -> Any:
        highs.set_cost(self.model, objective * _ENLARGED * highs.cost_scale(objective))
        return self.model.getBasis() if highs.run(self.model) == highs.Status.kOptimal else None

    def _loaded(self, lower: Floats, upper: Floats) -> Any:
        block = self.block
        scale = self.row_scale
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
        scale = _ENLARGED * highs.cost_scale(objective)
        highs.set_cost(self.model, objective * scale)
        point = self._search()
        if not self._holds(point):
            point = self._mended(point, objective * scale)
        if not self.whole:
            duals = highs.duals(self.model) * self.row_scale / scale
            return point, self._duality_gap(objective, point, duals)
        bound = self.model.getInfo().mip_dual_bound / scale
        unseen = self._unseen(objective, point, _TOLERANCE / scale)
        return point, max(float(objective @ point) - bound, 0.0) + unseen

    def _duality_gap(self, objective: Floats, point: Floats, duals: Floats) -> float:
        """How far a point lies above the bound that these duals of the rows prove."""
        block, width = self.block, len(point)
        side = np.where(duals > 0, block.row_lower, block.row_upper)
        duals, side = (np.where(np.abs(side) < _INFINITE, each, 0.0) for each in (duals, side))
        priced = block.matrix.data * duals[self.entry_row]
        reduced = objective - np.bincount(block.matrix.indices, priced, width)
        terms = np.abs(objective) + np.bincount(block.matrix.indices, np.abs(priced), width)
        # A reduced cost that is mere rounding counts for a wide move, but not for an endless one.
        far = np.where(np.abs(reduced) <= 1e-11 * terms, 10 * np.abs(point).max(), np.inf)
        down, up = (np.minimum(room, far) for room in self._rooms(point))
        noise = np.finfo(float).eps * terms
        columns = np.maximum(reduced + noise, 0) @ down + np.maximum(noise - reduced, 0) @ up
        return float(columns + np.abs(duals) @ np.abs(block.matrix @ point - side))

    def _unseen(self, objective: Floats, point: Floats, resolution: float) -> float:
        """What a search may have missed, if it cannot tell costs apart that differ this little."""
        down, up = self._rooms(point)
        hidden = np.where(np.abs(objective) <= 100 * resolution, np.abs(objective), 0.0)
        moves = np.minimum(np.maximum(down, up), max(np.abs(point).max(), 1.0))
        return float(hidden @ np.where(objective > 0, down, up) + resolution * moves.sum())

    def _rooms(self, point: Floats) -> tuple[Floats, Floats]:
        """How far each variable can fall and rise. One with no bound is taken to go a long way."""
        far = 1e3 * max(np.abs(point).max(), 1.0)
        down, up = point - self.block.lower, self.block.upper - point
        return np.where(down < _INFINITE, down, far), np.where(up < _INFINITE, up, far)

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


def _bounds_of(block: Block) -> tuple[Floats, Floats]:
    """The variables' bounds, with those that are stated as rows, as CVXPY's are."""
    matrix, lower, upper = block.matrix, block.lower.copy(), block.upper.copy()
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    rows = rows[matrix.data[matrix.indptr[rows]] != 0]
    entry = matrix.indptr[rows]
    ends = np.array([block.row_lower[rows], block.row_upper[rows]]) / matrix.data[entry]
    np.maximum.at(lower, matrix.indices[entry], ends.min(axis=0))
    np.minimum.at(upper, matrix.indices[entry], ends.max(axis=0))
    return lower, upper
