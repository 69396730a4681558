"""Agents that are each an LP or a MILP, solved by HiGHS."""

import copy
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distsep import highs
from distsep.agents.answers import Answers
from distsep.agents.base import Agents, Block, digest
from distsep.agents.knapsack import Knapsack
from distsep.arrays import Floats, Ints
from distsep.errors import InputError, OracleError

# HiGHS runs these at every call, and on a small block they take longer than the search does.
_LEAN = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
_UNLIMITED = {"mip_max_nodes": 2**31 - 1, "time_limit": np.inf}


class Milp(Block):
    """One agent with d variables x, in the terms of `scipy.optimize.milp`.

    Args:
        cost: (d,) its cost is cost @ x.
        usage: (m, d), dense or sparse. It uses usage @ x of the shared rows.
        constraints: Its own: a `LinearConstraint` or a tuple (matrix, lower, upper), or a list.
        bounds: A `Bounds` or a tuple (lower, upper), for all variables or for each.
        integrality: 1 for a whole number and 0 for a real one, for all variables or for each.
    """

    def __init__(
        self,
        cost: ArrayLike,
        usage: Any,
        *,
        constraints: Any = (),
        bounds: Any = (0.0, np.inf),
        integrality: ArrayLike = 0,
    ) -> None:
        costs = _vector(cost, np.size(cost), "cost")
        width = len(costs)
        if not width or not np.isfinite(costs).all():
            raise InputError("a Milp's cost needs a finite number for each variable")
        kinds = _vector(integrality, width, "integrality")
        if not np.isin(kinds, (0, 1)).all():
            raise InputError("a Milp's integrality is 0 or 1; for other kinds, add a 0/1 variable")
        limits = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        if not isinstance(limits, tuple) or len(limits) != 2:
            raise InputError("a Milp's bounds are a tuple (lower, upper) or a scipy Bounds")
        super().__init__(
            costs,
            _matrix(usage, width, "usage"),
            *_constraints(constraints, width),
            *_limits(*limits, width, "bounds"),
            kinds == 1,
        )


class MilpAgents(Agents):
    """Agents that are each an LP or a MILP. An agent's decision is its variables' values.

    A call that stops at a limit gives its best point and its own bound, so the certificate holds.

    Args:
        models: A `Milp` for each agent.
        names: What messages call each agent.
        gap: The relative gap at which one call may stop.
        node_limit: The most branch-and-bound nodes of one call.
        time_limit: The most seconds of one call. With it, runs no longer repeat exactly.
    """

    slow = True

    def __init__(
        self,
        models: Iterable[Block],
        *,
        names: Sequence[str] | None = None,
        gap: float = 0.0,
        node_limit: int | None = 10_000,
        time_limit: float | None = None,
    ) -> None:
        self._blocks = [models] if isinstance(models, Block) else list(models)
        for k, block in enumerate(self._blocks):
            if not isinstance(block, Block):
                raise InputError(f"agent {k} of MilpAgents is a {type(block).__name__}, not a Milp")
        numbered = (f"agent {k} of MilpAgents" for k in range(len(self)))
        self._names = [str(name) for name in (numbered if names is None else names)]
        if len(self._names) != len(self):
            raise InputError(f"there are {len(self)} models but {len(self._names)} names")
        for name, value in {"gap": gap, "node_limit": node_limit, "time_limit": time_limit}.items():
            if value is not None and not (isinstance(value, Real) and float(value) >= 0):
                raise InputError(f"{name} must be a number of at least 0, not {value!r}")
        self._limits = {
            "mip_rel_gap": float(gap or 0),
            "mip_max_nodes": None if node_limit is None else int(min(node_limit, 2**31 - 1)),
            "time_limit": None if time_limit is None else float(time_limit),
        }
        self.convex = not any(block.integer.any() for block in self._blocks)
        self._forget()

    def __len__(self) -> int:
        return len(self._blocks)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_ready": {}, "_solvers": {}}

    def take(self, agents: Ints) -> Self:
        part = copy.copy(self)
        part._blocks, part._names = (
            [each[k] for k in agents] for each in (self._blocks, self._names)
        )
        part._forget()
        return part

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        usage, points = np.zeros((len(agents), len(prices))), []
        cost, error = np.zeros((2, len(agents)))
        for k, agent in enumerate(agents.tolist()):
            block = self._blocks[agent]
            try:
                if block.usage.shape[0] != len(prices):
                    rows = block.usage.shape[0]
                    raise ValueError(
                        f"its usage has {rows} rows, but the problem has {len(prices)}"
                    )
                solver, priced = self._prepared(agent)
                point, error[k] = solver.minimise(weight * block.cost + priced @ prices)
            except ValueError as fault:
                raise OracleError(f"{self._names[agent]}: {fault}") from None
            cost[k], usage[k] = block.cost @ point, block.usage @ point
            points.append(point)
        return Answers.of(cost, usage, points, error)

    def block(self, agent: int) -> Block:
        return self._blocks[agent]

    def fingerprint(self) -> dict[str, str]:
        blocks = self._blocks
        return {
            "costs": digest(*(block.cost for block in blocks)),
            "usage": digest(*(array for block in blocks for array in _arrays(block.usage))),
            "own constraints": digest(np.array([_domain(block) for block in blocks], "S")),
        }

    def _forget(self) -> None:
        self._ready: dict[int, tuple[_Solver, sparse.csc_array]] = {}
        self._solvers: dict[str, _Solver] = {}

    def _prepared(self, agent: int) -> tuple["_Solver", sparse.csc_array]:
        """An agent's solver and its usage transposed. Agents that are alike share a solver."""
        if agent not in self._ready:
            block = self._blocks[agent]
            # An LP keeps its own, since its last basis is the best start for its next call.
            key = _domain(block) if block.integer.any() else str(agent)
            if key not in self._solvers:
                self._solvers[key] = _Solver(block, self._limits)
            self._ready[agent] = self._solvers[key], block.usage.T
        return self._ready[agent]


class _Solver:
    """Minimises linear objectives over one block's domain. Raises ValueError if it cannot."""

    def __init__(self, block: Block, limits: dict[str, Any]) -> None:
        self.block, self.limits, self.whole = block, limits, bool(block.integer.any())
        self.last: tuple[bytes, tuple[Floats, float]] | None = None
        self.knapsack = Knapsack.of(block)
        self.model: Any = None if self.knapsack else self._loaded()

    def minimise(self, objective: Floats) -> tuple[Floats, float]:
        """The best point found, and how far above the minimum its value may be."""
        key = objective.tobytes()
        if self.last is None or self.last[0] != key:
            self.last = key, (self.knapsack.minimise if self.knapsack else self._solved)(objective)
        return self.last[1]

    def _loaded(self) -> Any:
        block = self.block
        # HiGHS's tolerances are absolute, so a row in tiny units would not be held at all.
        size = abs(block.matrix).max(axis=1).toarray().ravel() if block.matrix.nnz else 1.0
        scale = np.ldexp(np.ones(len(block.row_lower)), np.maximum(1 - np.frexp(size)[1], 0))
        return highs.model(
            0.0,
            sparse.diags_array(scale) @ block.matrix,
            (block.row_lower * scale, block.row_upper * scale),
            (block.lower, block.upper),
            block.integer,
            mip_abs_gap=0.0,
            mip_feasibility_tolerance=1e-7,
            **(_LEAN | self.limits if self.whole else {"presolve": "off"}),
        )

    def _solved(self, objective: Floats) -> tuple[Floats, float]:
        model, block, scale = self.model, self.block, highs.cost_scale(objective)
        highs.set_cost(model, objective * scale)
        if self.whole:
            model.clearSolver()  # The answer then depends on no earlier call.
        status = highs.run(model)
        if status != highs.Status.kOptimal and not self._usable(status):
            status = self._insist()
        point = highs.solution(model)
        if point is None or not (status == highs.Status.kOptimal or self._usable(status)):
            raise ValueError(self._why(status))
        point = np.clip(point, block.lower, block.upper)
        point = np.where(block.integer, np.round(point), point) + 0.0
        if not self.whole:
            return point, 0.0
        return point, max(float(objective @ point) - model.getInfo().mip_dual_bound / scale, 0.0)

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
            feasible = highs.run(self._loaded()) != highs.Status.kInfeasible
            status = highs.Status.kUnbounded if feasible else highs.Status.kInfeasible
        if status == highs.Status.kInfeasible:
            return "it is infeasible by itself: no point meets its own constraints and bounds"
        if status == highs.Status.kUnbounded:
            return "it is unbounded by itself at some prices: give its variables finite bounds"
        return f"HiGHS could not solve it ({self.model.modelStatusToString(status)})"


def _domain(block: Block) -> str:
    limits = block.row_lower, block.row_upper, block.lower, block.upper, block.integer
    return digest(*_arrays(block.matrix), *limits)


def _arrays(matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
    return matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)


def _vector(values: Any, count: int, name: str) -> Floats:
    try:
        return np.array(np.broadcast_to(np.asarray(values, np.float64).ravel(), count))
    except (TypeError, ValueError):
        raise InputError(f"a Milp's {name} must be one number or {count}: {values!r:.60}") from None


def _limits(lower: Any, upper: Any, count: int, name: str) -> tuple[Floats, Floats]:
    low = _vector(-np.inf if lower is None else lower, count, f"lower {name}")
    high = _vector(np.inf if upper is None else upper, count, f"upper {name}")
    if np.isnan(low).any() or np.isnan(high).any():
        raise InputError(f"a Milp's {name} hold NaN or None; for no limit, use -inf or inf")
    return low, high


def _matrix(values: Any, width: int, name: str) -> sparse.csr_array:
    try:
        given = values if sparse.issparse(values) else np.array(values, np.float64, ndmin=2)
        matrix = sparse.csr_array(given, dtype=np.float64, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"a Milp's {name} must be a matrix: {values!r:.60}") from None
    if matrix.shape[1:] != (width,):
        raise InputError(f"a Milp has {width} costs, but its {name} has shape {matrix.shape}")
    if not np.isfinite(matrix.data).all():
        raise InputError(f"a Milp's {name} holds NaN or infinity")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _constraints(given: Any, width: int) -> tuple[sparse.csr_array, Floats, Floats]:
    triple = isinstance(given, tuple) and len(given) == 3
    single = hasattr(given, "A") or (triple and not _is_constraint(given[0]))
    matrices, limits = [sparse.csr_array((0, width))], [(np.zeros(0), np.zeros(0))]
    for each in [given] if single else [] if given is None else given:
        if not _is_constraint(each):
            raise InputError("a Milp's constraint is a LinearConstraint or (matrix, lower, upper)")
        matrix, lower, upper = each if isinstance(each, tuple) else (each.A, each.lb, each.ub)
        matrices.append(_matrix(matrix, width, "constraint matrix"))
        limits.append(_limits(lower, upper, matrices[-1].shape[0], "constraint limits"))
    lowers, uppers = zip(*limits, strict=True)
    return sparse.vstack(matrices, format="csr"), np.concatenate(lowers), np.concatenate(uppers)


def _is_constraint(given: Any) -> bool:
    return hasattr(given, "lb") or (isinstance(given, tuple) and len(given) == 3)
