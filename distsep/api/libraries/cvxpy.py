"""CVXPY. distsep stands at the end of its chain of reductions, where SciPy's solver would."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import settings
from cvxpy.constraints import Equality, FiniteSet, Inequality, NonNeg, NonPos, Zero
from cvxpy.reductions.solvers.conic_solvers.scipy_conif import SCIPY
from scipy import sparse
from scipy.optimize import OptimizeResult

from distsep.api.libraries import Run, not_linear
from distsep.core.errors import InputError
from distsep.models.linear.program import Program, program_of
from distsep.models.linear.race import Solved

_LINEAR = (Equality, Zero, Inequality, NonNeg, NonPos, FiniteSet)
_CODES = {"optimal": 0, "feasible": 1, "infeasible": 2, "unbounded": 3, "no_solution": 4}


def solve(model: Any, run: Run) -> Solved:
    """Solve, and set the problem's `status` and `value`, and each variable's `value`."""
    _check(model)
    solver = _Solver(run, isinstance(model.objective, cp.Maximize))
    try:
        model.solve(solver=solver)
    except (cp.SolverError, cp.error.ParameterError) as error:
        if solver.solved is None:
            raise InputError(f"CVXPY cannot make a linear model of the problem: {error}") from None
        for variable in model.variables():
            variable.value = None
        model._status, model._value = settings.SOLVER_ERROR, None
    assert solver.solved is not None
    return solver.solved


def _check(model: Any) -> None:
    """Terms such as `abs` and `max` pass, where they are convex: CVXPY makes them linear."""
    for k, each in enumerate(model.constraints):
        if not (isinstance(each, _LINEAR) and each.is_dcp() and all(x.is_pwl() for x in each.args)):
            name = getattr(each, "label", None) or f"constraints[{k}]: {each}"
            raise not_linear(f"constraint {name!r:.120}")
    if not (model.objective.is_dcp() and model.objective.args[0].is_pwl()):
        raise not_linear("the objective")
    if not model.variables():
        raise InputError("the model has no variables")


class _Solver(SCIPY):
    def __init__(self, run: Run, maximize: bool) -> None:
        super().__init__()
        self._run, self._maximize = run, maximize
        self.solved: Solved | None = None

    def name(self) -> str:
        return "DISTSEP"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse = super().apply(problem)
        return data | {settings.OFFSET: inverse[settings.OFFSET]}, inverse

    def solve_via_data(self, data: dict[str, Any], *_: Any, **__: Any) -> OptimizeResult:
        self.solved = solved = self._run(self._program(data))
        outcome = OptimizeResult(status=_CODES[solved.result.status], x=solved.values)
        if solved.values is not None:
            outcome.fun = float(data[settings.C] @ solved.values)
        if solved.duals is not None:
            equal, less = np.split(solved.duals, [data[self.DIMS].zero])
            outcome.update(eqlin={"marginals": equal}, ineqlin={"marginals": less})
        return outcome

    def _program(self, data: dict[str, Any]) -> Program:
        cost, sign = data[settings.C], -1.0 if self._maximize else 1.0
        matrices = [data[key] for key in (settings.A, settings.G) if data[key] is not None]
        equal, most = (
            np.zeros(0) if data[k] is None else data[k] for k in (settings.B, settings.H)
        )
        lower, upper = np.full(len(cost), -np.inf), np.full(len(cost), np.inf)
        for limits, key in ((lower, settings.LOWER_BOUNDS), (upper, settings.UPPER_BOUNDS)):
            if data.get(key) is not None:
                limits[:] = data[key]
        binary, integer = data[settings.BOOL_IDX], np.zeros(len(cost), bool)
        lower[binary], upper[binary] = lower[binary].clip(min=0), upper[binary].clip(max=1)
        integer[binary + data[settings.INT_IDX]] = True
        return program_of(
            sign * cost,
            sparse.vstack(matrices) if matrices else sparse.csr_array((0, len(cost))),
            (np.r_[equal, np.full(len(most), -np.inf)], np.r_[equal, most]),
            (lower, upper),
            integer,
            offset=sign * data[settings.OFFSET],
            maximize=self._maximize,
        )
