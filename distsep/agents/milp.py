"""Agents that are each an LP or a MILP, solved by HiGHS."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distsep.agents.block_solver import BlockSolver
from distsep.agents.cost_step import linear_step
from distsep.core.agents import Agents, Block, digest
from distsep.core.answers import Answers
from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.errors import InputError, OracleError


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

    @classmethod
    def stacked(
        cls,
        cost: Floats,
        usage: Any,
        matrix: Any,
        row_lower: Floats,
        row_upper: Floats,
        lower: Floats,
        upper: Floats,
        integer: Flags,
        column_start: Ints,
        row_start: Ints,
        names: Callable[[int], str] | None = None,
    ) -> Self:
        """The blocks of one model, whose n columns and k own rows are sorted by block.

        `usage` (m, n) and the block-diagonal `matrix` (k, n) are sparse. The two `start` arrays
        hold each block's first column or row, and then n or k. `names` names a block by its number.
        """
        usage, matrix, blocks = sparse.csc_array(usage), sparse.csr_array(matrix), []
        for k in range(len(column_start) - 1):
            own, rows = slice(*column_start[k : k + 2]), slice(*row_start[k : k + 2])
            limits = row_lower[rows], row_upper[rows], lower[own], upper[own], integer[own]
            blocks.append(Block(cost[own], usage[:, own].tocsr(), matrix[rows, own], *limits))
        return cls(blocks, names=[names(k) for k in range(len(blocks))] if names else None)

    def kinds(self) -> dict[str, int]:
        """How many blocks there are of each shape."""
        return dict(Counter("MILP" if block.integer.any() else "LP" for block in self._blocks))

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
                solver, priced = self._prepared(agent, math.copysign(1.0, weight))
                point, error[k] = solver.minimise(weight * block.cost + priced @ prices)
            except ValueError as fault:
                raise OracleError(f"{self._names[agent]}: {fault}") from None
            cost[k], usage[k] = block.cost @ point, block.usage @ point
            points.append(point)
        return Answers.of(cost, usage, points, error)

    def block(self, agent: int) -> Block:
        return self._blocks[agent]

    def cost_step(self) -> float:
        names = ("cost", "lower", "upper", "integer")
        return linear_step(*(np.concatenate([getattr(b, n) for b in self._blocks]) for n in names))

    def fingerprint(self) -> dict[str, str]:
        blocks = self._blocks
        return {
            "costs": digest(*(block.cost for block in blocks)),
            "usage": digest(*(array for block in blocks for array in _arrays(block.usage))),
            "own constraints": digest(np.array([_domain(block) for block in blocks], "S")),
        }

    def _forget(self) -> None:
        self._ready: dict[int, tuple[BlockSolver, sparse.csc_array]] = {}
        self._solvers: dict[str, BlockSolver] = {}

    def _prepared(self, agent: int, sign: float) -> tuple[BlockSolver, sparse.csc_array]:
        """An agent's solver and its usage transposed. Agents that are alike share a solver."""
        if agent not in self._ready:
            block = self._blocks[agent]
            # An LP keeps its own, since it starts from the basis of its own cost.
            key = _domain(block) if block.integer.any() else str(agent)
            if key not in self._solvers:
                self._solvers[key] = BlockSolver(block, self._limits, sign * block.cost)
            self._ready[agent] = self._solvers[key], block.usage.T
        return self._ready[agent]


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
