"""PuLP 3 and 4. In PuLP 4 a model holds no status, so that is the result's alone."""

import math
from operator import attrgetter
from typing import Any

import numpy as np
import pulp
from scipy import sparse

from distsep.api.libraries import Run, not_linear
from distsep.models.linear.program import program_of
from distsep.models.linear.race import Solved

# The names of PuLP 3's two statuses. As with its own solvers, a plan that is not proven is Optimal.
_STATUSES = {
    "optimal": ("LpStatusOptimal", "LpSolutionOptimal"),
    "feasible": ("LpStatusOptimal", "LpSolutionIntegerFeasible"),
    "infeasible": ("LpStatusInfeasible", "LpSolutionInfeasible"),
    "unbounded": ("LpStatusUnbounded", "LpSolutionUnbounded"),
    "no_solution": ("LpStatusNotSolved", "LpSolutionNoSolutionFound"),
}


def solve(model: Any, run: Run) -> Solved:
    """Solve, and set the statuses, the variables' values, and the constraints' `slack` and `pi`."""
    is_third = hasattr(model, "assignStatus")
    for name in (*model.sos1, *model.sos2) if is_third else ():
        raise not_linear(f"the SOS constraint {name!r}")
    if not is_third and model.has_sos():
        raise not_linear("an SOS constraint")
    variables, given = list(model.variables()), model.constraints
    constraints = list(given() if callable(given) else given.values())
    objective = model.objective
    key = id if is_third else attrgetter("id")  # PuLP 4 makes a new object at each look.
    column_of = {key(variable): j for j, variable in enumerate(variables)}
    columns, values, start = list[int](), list[float](), [0]
    rows: list[Any] = [*constraints, {} if objective is None else objective]
    for row in rows:
        for variable, value in row.items():
            columns.append(column_of[key(variable)])
            values.append(value)
        start.append(len(columns))
    entries = np.array(values, np.float64), np.array(columns, np.int64), start
    matrix = sparse.csr_array(entries, shape=(len(constraints) + 1, len(variables)))
    program = program_of(
        matrix[[-1]].toarray()[0],
        matrix[:-1],
        _limits(constraints),
        _limits(variables),
        [variable.cat == pulp.LpInteger for variable in variables],
        offset=0.0 if objective is None else objective.constant,
        maximize=model.sense == pulp.LpMaximize,
        variables=[variable.name for variable in variables],
        constraints=[each.name or f"_C{i}" for i, each in enumerate(constraints, 1)],
    )
    solved = run(program)
    if is_third:
        model.assignStatus(*(getattr(pulp, name) for name in _STATUSES[solved.result.status]))
        model.solutionTime = solved.result.seconds["solve"]
    slack = None
    if solved.values is not None:
        slack = -np.array([each.constant for each in constraints]) - program.matrix @ solved.values
    _assign(variables, "varValue", solved.values)
    _assign(constraints, "slack", slack)
    _assign(constraints, "pi", None if solved.duals is None else program.sign * solved.duals)
    return solved


def _limits(items: list[Any]) -> tuple[list[float], list[float]]:
    lower, upper = (item.getLb() for item in items), (item.getUb() for item in items)
    return (
        [-math.inf if limit is None else limit for limit in lower],
        [math.inf if limit is None else limit for limit in upper],
    )


def _assign(items: list[Any], name: str, values: np.ndarray | None) -> None:
    each = [None] * len(items) if values is None else values.tolist()
    for item, value in zip(items, each, strict=True):
        setattr(item, name, value)
