"""Semi-continuous variables, which lie between their bounds or else at 0."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from distsep.core.arrays import Flags
from distsep.models.linear.program import Program, extended

_REACH = 1000.0


def with_switches(program: Program, semi: Flags) -> Program:
    """An ordinary model in which each such x has a whole z, with lower * z <= x <= upper * z.

    z is 0 or 1. Where x has no far bound, z has none either, and a multiple of the near bound
    stands in for it: the ranges of z = 1, 2, ... then overlap, and cover all that x may be.
    """
    which = np.flatnonzero(semi & ((program.lower > 0) | (program.upper < 0)))
    if not len(which):
        return program
    low, high, count = program.lower[which], program.upper[which], len(which)
    endless = np.isinf(low) | np.isinf(high)
    low = np.where(np.isinf(low), _REACH * high, low)
    high = np.where(np.isinf(high), _REACH * low, high)
    picked = sparse.eye_array(len(program.cost), format="csr")[which]
    parts = [[program.matrix, None], *([picked, sparse.diags_array(-x)] for x in (low, high))]
    lower, upper, zeros = program.lower.copy(), program.upper.copy(), np.zeros(count)
    lower[which], upper[which] = lower[which].clip(max=0), upper[which].clip(min=0)
    names = [program.variables[j] for j in which.tolist()]
    rows = [f"{side} bound of {name}" for side in ("lower", "upper") for name in names]
    matrix = sparse.block_array(parts, format="csr")
    matrix.eliminate_zeros()
    return replace(
        program,
        cost=np.append(program.cost, zeros),
        matrix=matrix,
        row_lower=np.r_[program.row_lower, zeros, zeros - np.inf],
        row_upper=np.r_[program.row_upper, zeros + np.inf, zeros],
        lower=np.append(lower, zeros),
        upper=np.append(upper, np.where(endless, np.inf, 1.0)),
        integer=np.append(program.integer, np.ones(count, bool)),
        variables=extended(program.variables, [f"switch of {name}" for name in names]),
        constraints=extended(program.constraints, rows),
    )
