"""A first point of a subproblem: round one integer at a time, and let the LP make up for it."""

import math
from typing import Any

import numpy as np

from distsep.core import highs
from distsep.core.arrays import Floats
from distsep.recovery.milp.subproblem import Limits, Outcome, Subproblem

_MOST_ROUNDINGS = 400
_WHOLE = 1e-7


def dive(subproblem: Subproblem, limits: Limits, allowance: float) -> Outcome:
    """Round each to its nearer side, unless that costs much of `allowance` and the other less."""
    if subproblem.broken or not len(subproblem.columns):
        return subproblem.solve(limits)
    solver = subproblem.relaxation(limits)
    if (status := solver.getModelStatus()) != highs.Status.kOptimal:
        return Outcome(None, infeasible=status == highs.Status.kInfeasible)
    integers = np.flatnonzero(subproblem.integer)
    value = solver.getObjectiveValue()
    bound, x = subproblem.total(value), np.array(solver.getSolution().col_value)
    for _ in range(_MOST_ROUNDINGS):
        distance = np.abs(x[integers] - x[integers].round())
        if not (open_ := distance > _WHOLE).any():
            return Outcome(subproblem.whole_point(x), bound)
        # Raising a variable tends to settle others (one machine for a job, say), lowering does not.
        column = int(integers[open_][np.argmax(x[integers][open_] % 1)])
        cheap = value + allowance / subproblem.unit / (2 * open_.sum())
        value, x = _round(solver, column, x, cheap)
        if value == math.inf or limits.stop():
            break
    return Outcome(None, bound)


def _round(solver: Any, column: int, x: Floats, cheap: float) -> tuple[float, Floats]:
    """Bound one variable on its better side. Returns the LP's value and point after that."""
    _, _, lower, upper, _ = solver.getCol(column)
    sides = [(math.ceil(x[column]), upper), (lower, math.floor(x[column]))]
    if x[column] % 1 < 0.5:
        sides.reverse()
    best, best_side = math.inf, sides[0]
    for side in sides:
        solver.changeColBounds(column, *side)
        if highs.run(solver) == highs.Status.kOptimal and solver.getObjectiveValue() < best:
            best, best_side = solver.getObjectiveValue(), side
            x = np.array(solver.getSolution().col_value)
        if best <= cheap and best < math.inf:
            break
    solver.changeColBounds(column, *best_side)
    return best, x
