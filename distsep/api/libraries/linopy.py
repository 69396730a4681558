"""linopy."""

from dataclasses import replace
from typing import Any

import numpy as np
from linopy.constants import Result, Solution, Status
from scipy import sparse

from distsep.api.libraries import Run, not_linear
from distsep.models.linear.program import Names, program_of
from distsep.models.linear.race import Solved
from distsep.models.linear.switches import with_switches

_CONDITIONS = {"feasible": "suboptimal", "no_solution": "other"}  # The others have distsep's names.


def solve(model: Any, run: Run) -> Solved:
    """Solve, and set the status, the objective's value and each variable's `solution`."""
    if model.is_quadratic:
        raise not_linear("the objective")
    for name in model.variables.sos:
        raise not_linear(f"the SOS constraint on {name!r}")
    for name in model.indicator_constraints:
        raise not_linear(f"the indicator constraint {name!r}")
    model.reset_solution()
    model.objective._value = None
    # These are in the units of the model's own scaling, which `assign_result` undoes.
    arrays, scaling = model.matrices, model.objective.scaling
    columns, rows, sense = arrays.vlabels, arrays.clabels, arrays.sense
    program = program_of(
        arrays.c / scaling,
        sparse.csr_array((0, len(columns))) if arrays.A is None else arrays.A,
        (np.where(sense == "<", -np.inf, arrays.b), np.where(sense == ">", np.inf, arrays.b)),
        (arrays.lb, arrays.ub),
        np.isin(arrays.vtypes, ("B", "I")),
        maximize=model.sense == "max",
        variables=Names(lambda j: _name(model.variables, columns[j]), len(columns)),
        constraints=Names(lambda i: _name(model.constraints, rows[i]), len(rows)),
    )
    solved = run(with_switches(program, arrays.vtypes == "S"))
    status, solution = solved.result.status, None
    if solved.values is not None:
        primal = _by_label(model.variables, columns, solved.values[: len(columns)])
        solution = Solution(primal, objective=solved.result.cost * scaling)
        if solved.duals is not None:
            duals = _by_label(model.constraints, rows, program.sign * scaling * solved.duals)
            solution = replace(solution, dual=duals)
    condition = Status.from_termination_condition(_CONDITIONS.get(status, status))
    model.assign_result(Result(condition, solution, solver_name="distsep"))
    return solved


def _name(items: Any, label: int) -> str:
    name, place = items.get_label_position(int(label))
    return f"{name}[{', '.join(map(str, place.values()))}]" if place else name


def _by_label(items: Any, labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    spread = np.full(max((item.range[1] for _, item in items.items()), default=0), np.nan)
    spread[labels] = values
    return spread
