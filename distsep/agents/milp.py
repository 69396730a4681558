"""Agents that are each an LP or a MILP, given by their matrices."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distsep.agents.blocks import layout as at
from distsep.agents.blocks.group import BlockAgents, worth_compiling
from distsep.agents.blocks.stack import Domains, Stack, stacks_of
from distsep.core.agents import Block, digest
from distsep.core.arrays import Flags, Floats, Ints, offsets
from distsep.core.errors import InputError

_NODE_LIMIT = 10_000

# The digest of usage is taken by rows, which costs a number for each agent and shared row.
# Past this many it is taken by columns.
_MOST_DIGESTED = 2**29

_NAME_OF = cache(str)  # NumPy is slow to name a type.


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
        if not ((kinds == 0) | (kinds == 1)).all():
            raise InputError("a Milp's integrality is 0 or 1; for other kinds, add a 0/1 variable")
        limits = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        if not isinstance(limits, tuple) or len(limits) != 2:
            raise InputError("a Milp's bounds are a tuple (lower, upper) or a scipy Bounds")
        super().__init__(
            costs,
            _matrix(usage, width, "usage", sparse.csc_array),
            *_constraints(constraints, width),
            *_limits(*limits, width, "bounds"),
            kinds == 1,
        )


class MilpAgents(BlockAgents):
    """Agents that are each an LP or a MILP. An agent's decision is its variables' values.

    Common shapes and small LPs are solved by compiled code, and the rest by HiGHS. A call of HiGHS
    that stops at a limit gives its best point and its own bound, so the certificate holds.

    Args:
        models: A `Milp` for each agent.
        names: What messages call each agent.
        gap: The relative gap at which one call of HiGHS may stop.
        node_limit: The most branch-and-bound nodes of one such call.
        time_limit: The most seconds of one such call. With it, runs no longer repeat exactly.
    """

    def __init__(
        self,
        models: Iterable[Block],
        *,
        names: Sequence[str] | None = None,
        gap: float = 0.0,
        node_limit: int | None = _NODE_LIMIT,
        time_limit: float | None = None,
    ) -> None:
        blocks = [models] if isinstance(models, Block) else list(models)
        for k, block in enumerate(blocks):
            if not isinstance(block, Block):
                raise InputError(f"agent {k} of MilpAgents is a {type(block).__name__}, not a Milp")
        labels = None if names is None else [str(name) for name in names]
        if labels is not None and len(labels) != len(blocks):
            raise InputError(f"there are {len(blocks)} models but {len(labels)} names")
        super().__init__(
            stacks_of(blocks),
            len(blocks),
            labels.__getitem__ if labels else _numbered,
            highs_limits(gap, node_limit, time_limit),
            worth_compiling(len(blocks), sum(len(block.cost) for block in blocks)),
        )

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
        columns, rows = np.asarray(column_start, np.int64), np.asarray(row_start, np.int64)
        count, widths = len(columns) - 1, np.diff(columns)
        if (widths < 1).any():
            raise ValueError("every block needs a variable")
        low, high, least, most = (
            np.asarray(x, float) for x in (row_lower, row_upper, lower, upper)
        )
        matrix, integer = sparse.csr_array(matrix, dtype=float), np.asarray(integer, bool)
        domains = Domains(matrix, low, high, least, most, integer, columns, rows)
        traits = np.c_[np.full(count, usage.shape[0]), widths, 0 * widths]
        stack = Stack(np.asarray(cost), sparse.csc_array(usage), traits, domains)
        group, kernels = object.__new__(cls), worth_compiling(count, len(cost))
        BlockAgents.__init__(
            group, stack.chunks(), count, names or _numbered, highs_limits(), kernels
        )
        return group

    def fingerprint(self) -> dict[str, str]:
        store, models = self._store, self._model_of.tolist()
        by_rows = store.models[models, at.HEIGHT].sum(dtype=np.int64) <= _MOST_DIGESTED
        domain = store.models[models, at.DOMAIN].tolist()
        one_of = dict(zip(domain, models, strict=True))
        digests = {key: _domain_digest(store.block(model)) for key, model in one_of.items()}

        def usage(model: int) -> Iterable[np.ndarray]:
            value, row, start = (
                store.run(model, field) for field in (at.USAGE_VALUE, at.USAGE_ROW, at.USAGE_START)
            )
            if not by_rows:
                return value, row, start
            order = np.argsort(row, kind="stable")
            column = np.searchsorted(start, order, side="right") - 1
            sizes = np.bincount(row, minlength=store.models[model, at.HEIGHT])
            return value[order], column, offsets(sizes)

        return {
            "costs": _digest_all(store.run(model, at.COST) for model in models),
            "usage": _digest_all(array for model in models for array in usage(model)),
            "own constraints": digest(np.array([digests[key] for key in domain], "S")),
        }


def highs_limits(
    gap: float = 0.0, node_limit: int | None = _NODE_LIMIT, time_limit: float | None = None
) -> dict[str, Any]:
    """HiGHS's options for these arguments of `MilpAgents`."""
    for name, value in {"gap": gap, "node_limit": node_limit, "time_limit": time_limit}.items():
        if value is not None and not (isinstance(value, Real) and float(value) >= 0):
            raise InputError(f"{name} must be a number of at least 0, not {value!r}")
    return {
        "mip_rel_gap": float(gap or 0),
        "mip_max_nodes": None if node_limit is None else int(min(node_limit, 2**31 - 1)),
        "time_limit": None if time_limit is None else float(time_limit),
    }


def _numbered(agent: int) -> str:
    return f"agent {agent} of MilpAgents"


def _domain_digest(block: Block) -> str:
    matrix = block.matrix
    pattern = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    limits = block.row_lower, block.row_upper, block.lower, block.upper, block.integer
    return digest(matrix.data, *pattern, *limits)


def _digest_all(arrays: Iterable[np.ndarray]) -> str:
    """The same as `digest(*arrays)`, without holding them all at once."""
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(f"{_NAME_OF(array.dtype)}{array.shape}".encode())
        hasher.update(array.data)
    return hasher.hexdigest()[:16]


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


def _matrix(values: Any, width: int, name: str, layout: Any = sparse.csr_array) -> Any:
    try:
        given = values if sparse.issparse(values) else np.array(values, np.float64, ndmin=2)
        matrix = layout(given, dtype=np.float64, copy=True)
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
    matrices, limits = [], [(np.zeros(0), np.zeros(0))]
    for each in [given] if single else [] if given is None else given:
        if not _is_constraint(each):
            raise InputError("a Milp's constraint is a LinearConstraint or (matrix, lower, upper)")
        matrix, lower, upper = each if isinstance(each, tuple) else (each.A, each.lb, each.ub)
        matrices.append(_matrix(matrix, width, "constraint matrix"))
        limits.append(_limits(lower, upper, matrices[-1].shape[0], "constraint limits"))
    lowers, uppers = zip(*limits, strict=True)
    if len(matrices) != 1:
        matrices = [sparse.vstack([sparse.csr_array((0, width)), *matrices], format="csr")]
    return matrices[0], np.concatenate(lowers), np.concatenate(uppers)


def _is_constraint(given: Any) -> bool:
    return hasattr(given, "lb") or (isinstance(given, tuple) and len(given) == 3)
