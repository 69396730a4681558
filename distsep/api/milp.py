"""`distsep.milp`, which stands in for `scipy.optimize.milp`."""

import math
import warnings
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from distsep.core.errors import InputError
from distsep.core.settings import Settings
from distsep.models.linear.handover import SOLVERS
from distsep.models.linear.program import Program, program_of
from distsep.models.linear.race import Solved, solve_program
from distsep.models.linear.switches import with_switches
from distsep.models.linear.whole import check_options, is_option
from distsep.runtime.progress import shown

_CODES = {"optimal": 0, "infeasible": 2, "unbounded": 3}
_OPENINGS = (
    "Optimization terminated successfully.",
    "Iteration or time limit reached.",
    "The problem is infeasible.",
    "The problem is unbounded.",
    "The problem was not solved.",
)
_LEAST = 1e-12  # stands for a gap or a time limit of 0


def milp(
    c: Any,
    *,
    integrality: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    options: dict[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise c @ x, by the model's blocks where it has some, and otherwise by HiGHS.

    Args:
        c: (n,) the costs.
        integrality: For all variables or for each: 0 real, 1 whole, 2 real or else 0, and
            3 whole or else 0.
        bounds: A `Bounds` or (lower, upper). By default, each variable is at least 0.
        constraints: A `LinearConstraint` or (matrix, lower, upper), or a sequence of them.
        options: SciPy's `disp`, `presolve`, `time_limit`, `node_limit` and `mip_rel_gap`, and
            `solver` and the options of `distsep.solve`. The gap applies to an LP too.

    Returns:
        SciPy's `status`, `success`, `message`, `x`, `fun`, `mip_node_count`, `mip_dual_bound` and
        `mip_gap`, and as `distsep`, distsep's own `Result`.
    """
    cost = _cost(c)
    kinds = _spread(0 if integrality is None else integrality, len(cost), "integrality")
    if not np.isin(kinds, (0, 1, 2, 3)).all():
        raise InputError("`integrality` must contain integers 0-3")
    matrix, low, high = _constraints(constraints, len(cost))
    program = program_of(cost, matrix, (low, high), _bounds(bounds, len(cost)), kinds % 2 == 1)
    given = dict(options or {})
    display, how = bool(given.pop("disp", False)), _options(given)
    with shown(display, how["settings"]) as progress:
        solved = solve_program(with_switches(program, kinds >= 2), progress=progress, **how)
    if display:
        print(*solved.result.solvers, solved.result.message, sep="\n")
    return _scipy_result(program, solved, bool(kinds.any()))


def _cost(c: Any) -> np.ndarray:
    try:
        cost = np.atleast_1d(np.asarray(c, np.float64))
    except (TypeError, ValueError):
        raise InputError("`c` must be a dense array of numbers") from None
    if cost.ndim != 1 or not len(cost) or not np.isfinite(cost).all():
        raise InputError(
            "`c` must be a one-dimensional array of finite numbers with at least one element"
        )
    return cost


def _spread(values: Any, count: int, name: str) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(values, np.float64), count)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` must be dense numbers, broadcastable to `c.shape`") from None


def _bounds(given: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        if not isinstance(given, Bounds):
            given = Bounds(0, np.inf) if given is None else Bounds(*given)
    except (TypeError, ValueError):
        raise InputError("`bounds` must be convertible into a `scipy.optimize.Bounds`") from None
    return _spread(given.lb, count, "bounds.lb"), _spread(given.ub, count, "bounds.ub")


def _constraints(given: Any, width: int) -> tuple[Any, np.ndarray, np.ndarray]:
    try:
        each = _listed(given)
        matrices = [sparse.csr_array(one.A) for one in each]
    except (TypeError, ValueError) as error:
        raise InputError(
            "`constraints` (or each element within `constraints`) must be convertible into an "
            f"instance of `scipy.optimize.LinearConstraint`: {error}"
        ) from None
    for matrix in matrices:
        if matrix.shape[1:] != (width,):
            raise InputError(f"the shape of `A` must be (len(b_l), len(c)), not {matrix.shape}")
    if not each:
        return sparse.csr_array((0, width)), np.zeros(0), np.zeros(0)
    matrix = matrices[0] if len(each) == 1 else sparse.vstack(matrices, format="csr")
    return matrix, np.concatenate([x.lb for x in each]), np.concatenate([x.ub for x in each])


def _listed(given: Any) -> list[LinearConstraint]:
    if isinstance(given, LinearConstraint):
        return [given]
    given = [] if given is None else list(given)
    if len(given) == 3:
        try:
            return [LinearConstraint(*given)]
        except (TypeError, ValueError):
            pass  # They are three constraints, and not the three parts of one.
    return [x if isinstance(x, LinearConstraint) else LinearConstraint(*x) for x in given]


def _options(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `solve_program` that SciPy's options and distsep's stand for."""
    given = {name: value for name, value in given.items() if value is not None}
    solver = given.pop("solver") if given.get("solver") in SOLVERS else "auto"
    if "mip_rel_gap" in given:
        given["tol"] = given.pop("mip_rel_gap")
    if given.get("time_limit") == math.inf:
        del given["time_limit"]
    own = {field.name: given.pop(field.name) for field in fields(Settings) if field.name in given}
    own |= {name: _LEAST for name in ("tol", "time_limit") if own.get(name) == 0}
    highs = {}
    if "presolve" in given:
        highs["presolve"] = "on" if given.pop("presolve") else "off"
    if "node_limit" in given:
        highs["mip_max_nodes"] = given.pop("node_limit")
    if given:
        words = f"Unrecognized options detected: {set(given)}. Those that HiGHS knows go to it."
        warnings.warn(words, RuntimeWarning, stacklevel=3)
    highs |= {name: value for name, value in given.items() if is_option(name)}
    check_options(highs)
    return {"settings": Settings.of(own), "solver": solver, "highs_options": highs}


def _scipy_result(program: Program, solved: Solved, whole: bool) -> OptimizeResult:
    result, planned = solved.result, solved.values is not None
    status = _CODES.get(result.status, 1 if solved.stopped else 4)
    return OptimizeResult(
        status=status,
        success=status == 0,
        message=f"{_OPENINGS[status]} ({result.message})",
        x=None if solved.values is None else solved.values[: len(program.cost)],
        fun=result.cost if planned else None,
        mip_node_count=solved.nodes if planned and whole else None,
        mip_dual_bound=result.bound if planned and whole else None,
        mip_gap=result.gap if planned and whole else None,
        distsep=result,
    )
