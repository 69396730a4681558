"""A CVXPY problem that is an LP or a MILP, as a block."""

from typing import Any

import numpy as np
from scipy import sparse

from distsep.agents.blocks.stack import Derived

_PLAIN = {"nonneg", "nonpos", "pos", "neg", "bounds", "boolean", "integer"}


def as_block(cp: Any, problem: Any, usage: Any, variables: list[Any]) -> Derived | None:
    """The block, if the problem is linear. Its first columns are these variables' entries.

    CVXPY's own helper variables follow, and one that is fixed at 1 if there are constant terms.
    """
    if not _is_linear(cp, problem, variables):
        return None
    # CVXPY moves and replaces variables. Rows that tie a probe to them show where they went.
    watched = cp.hstack([usage, *(cp.reshape(each, (-1,), order="C") for each in variables)])
    probe = cp.Variable(watched.size)
    tied = cp.Problem(problem.objective, [*problem.constraints, probe == watched])
    try:
        data, _, inverse = tied.get_problem_data(cp.SCIPY, ignore_dpp=True)
    except (cp.SolverError, ValueError):
        return None
    first, width = data[cp.settings.PARAM_PROB].var_id_to_col[probe.id], len(data["c"])
    equations, sides = sparse.csr_array(data["A"]), data["b"]
    ties = equations[:, first : first + probe.size].tocsc()
    forms = sparse.diags_array(-1 / ties.data) @ equations[ties.indices]
    forms.data[(forms.indices >= first) & (forms.indices < first + probe.size)] = 0.0
    forms.eliminate_zeros()
    constants, entries = sides[ties.indices] / ties.data, forms[usage.size :]
    shown = entries.indices
    if (np.diff(entries.indptr) != 1).any() or (entries.data != 1).any():
        return None
    others = np.setdiff1d(np.arange(width), np.r_[shown, first : first + probe.size])
    columns = np.r_[shown, others]

    own = np.setdiff1d(np.arange(len(sides)), ties.indices)
    matrix, high = equations[own], sides[own]
    if data["G"] is not None:
        matrix, high = sparse.vstack([matrix, data["G"]], format="csr"), np.r_[high, data["h"]]
    low = np.r_[sides[own], np.full(len(high) - len(own), -np.inf)]
    lower, upper, integer = (each[columns] for each in _columns(data, width))
    sense = -1 if isinstance(problem.objective, cp.Maximize) else 1
    cost, offset = sense * data["c"][columns], sense * float(inverse[-1][cp.settings.OFFSET])
    matrix, used = matrix[:, columns], forms[: usage.size].tocsc()[:, columns]
    if offset or constants[: usage.size].any():
        cost, integer = np.append(cost, offset), np.append(integer, False)
        lower, upper = np.append(lower, 1.0), np.append(upper, 1.0)
        used = sparse.hstack([used, sparse.csc_array(constants[: usage.size, None])], format="csc")
        matrix.resize(len(high), len(cost))
    if not all(np.isfinite(each).all() for each in (cost, used.data, matrix.data)):
        return None
    return Derived(cost, used, matrix, low, high, lower, upper, integer, len(shown), sense)


def _is_linear(cp: Any, problem: Any, variables: list[Any]) -> bool:
    kinds = cp.constraints
    linear = kinds.Inequality, kinds.Equality, kinds.NonNeg, kinds.Zero
    return (
        problem.objective.expr.is_pwl()
        and all(isinstance(each, linear) for each in problem.constraints)
        and all(side.is_pwl() and side.is_real() for c in problem.constraints for side in c.args)
        and all(
            name in _PLAIN or value is None or value is False
            for variable in variables
            for name, value in variable.attributes.items()
        )
    )


def _columns(data: dict[str, Any], width: int) -> tuple[Any, Any, Any]:
    """The lower bounds, the upper bounds, and which columns are whole."""
    lower, upper = (
        np.full(width, none) if data.get(key) is None else np.array(data[key], float)
        for key, none in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    integer, binary = np.zeros(width, bool), data["bool_vars_idx"]
    integer[[*binary, *data["int_vars_idx"]]] = True
    lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
    return lower, upper, integer
