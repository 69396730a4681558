"""Pyomo. A model holds no status, so that is the result's alone."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn
from scipy import sparse

from distsep.api.libraries import Run, not_linear
from distsep.core.errors import InputError
from distsep.models.linear.program import Names, program_of
from distsep.models.linear.race import Solved


def solve(model: Any, run: Run) -> Solved:
    """Solve, and set each variable's `value`. Without a plan, the values are left as they are."""
    _check(model)
    constraints, objectives = _active(model, pyo.Constraint), _active(model, pyo.Objective)
    if len(objectives) > 1:
        names = " and ".join(repr(objective.name) for objective in objectives[:2])
        raise InputError(f"the objectives {names} are both active; deactivate all but one")
    terms = _Terms()
    # The objective is the matrix's last row, until it is split off.
    constants = [terms.add(each.body, "constraint", each) for each in constraints]
    offset = terms.add(objectives[0].expr, "objective", objectives[0]) if objectives else 0.0
    matrix, variables = terms.matrix(len(constraints) + 1), terms.variables
    for variable in variables:
        if not (variable.is_continuous() or variable.is_integer()):
            raise InputError(f"variable {variable.name!r} must range over reals or whole numbers")
    program = program_of(
        matrix[[-1]].toarray()[0],
        matrix[:-1],
        tuple(side - constants for side in _limits([(c.lb, c.ub) for c in constraints])),
        _limits([variable.bounds for variable in variables]),
        [variable.is_integer() for variable in variables],
        offset=offset,
        maximize=bool(objectives) and not objectives[0].is_minimizing(),
        variables=Names(lambda j: variables[j].name, len(variables)),
        constraints=Names(lambda i: constraints[i].name, len(constraints)),
    )
    solved = run(program)
    if solved.values is not None:
        for variable, value in zip(variables, solved.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
    suffix = model.component("dual")
    if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        suffix.clear_all_values()
        if solved.duals is not None:
            suffix.update(zip(constraints, (program.sign * solved.duals).tolist(), strict=True))
    return solved


class _Terms:
    """The rows of a matrix, with a column for each variable that they hold and is not fixed."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._column_of: dict[int, int] = {}
        self._columns: list[int] = []
        self._values: list[float] = []
        self._start = [0]

    def add(self, expression: Any, kind: str, owner: Any) -> float:
        """Add an expression as a row. Returns its constant."""
        try:
            form = generate_standard_repn(expression, compute_values=True, quadratic=False)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(f"{kind} {owner.name!r} cannot be evaluated: {error}") from None
        if not form.is_linear():
            raise not_linear(f"{kind} {owner.name!r}")
        for variable in form.linear_vars:
            column = self._column_of.setdefault(id(variable), len(self.variables))
            if column == len(self.variables):
                self.variables.append(variable)
            self._columns.append(column)
        self._values += form.linear_coefs
        self._start.append(len(self._columns))
        return float(form.constant)

    def matrix(self, height: int) -> sparse.csr_array:
        """The rows so far, and empty ones up to this height."""
        start = self._start + self._start[-1:] * (height + 1 - len(self._start))
        entries = np.array(self._values, np.float64), np.array(self._columns, np.int64), start
        return sparse.csr_array(entries, shape=(height, len(self.variables)))


def _check(model: Any) -> None:
    if not model.is_constructed():
        raise InputError("the Pyomo model is abstract; pass model.create_instance(data)")
    for kind in (pyo.SOSConstraint, pyo.LogicalConstraint, Disjunction):
        for each in _active(model, kind):
            raise not_linear(f"{kind.__name__} {each.name!r}")
    for each in model.component_objects(active=True):
        if each.ctype.__name__ in ("Complementarity", "DerivativeVar", "Integral", "Arc"):
            raise InputError(f"{each.ctype.__name__} {each.name!r} must be transformed first")


def _active(model: Any, kind: type) -> list[Any]:
    return list(model.component_data_objects(kind, active=True))


def _limits(pairs: list[tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
    lower = [-math.inf if low is None else low for low, _ in pairs]
    upper = [math.inf if high is None else high for _, high in pairs]
    return np.array(lower, np.float64), np.array(upper, np.float64)
