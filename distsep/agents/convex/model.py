"""One agent's CVXPY problem."""

import threading
import warnings
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from distsep.agents.blocks.stack import Derived, wrong_question
from distsep.agents.convex.interior import Interior
from distsep.agents.convex.linear import as_block
from distsep.core.arrays import Floats, offsets
from distsep.core.errors import InputError

# The relative error that is granted to a solver which does not state its own bound.
_EXACT, _INACCURATE, _MIXED_INTEGER = 1e-6, 1e-3, 1e-4

#: CVXPY keeps state in its modules while it builds and compiles, and shards may be threads.
TURN = threading.RLock()


class Model:
    """One agent. Raises ValueError, in words that follow the agent's name, if it is not one."""

    def __init__(self, built: Any, solver: str | None) -> None:
        cp = load_cvxpy()
        if not (isinstance(built, tuple) and len(built) == 2 and isinstance(built[0], cp.Problem)):
            raise ValueError(f"returned a {type(built).__name__}, not (cvxpy.Problem, usage)")
        problem, usage = built
        parts = usage if isinstance(usage, list | tuple) else [usage]
        self.usage = cp.hstack([cp.reshape(part, (-1,), order="C") for part in parts])
        if not problem.is_dcp():
            raise ValueError("its problem is not convex by CVXPY's rules (DCP)")
        if not self.usage.is_affine():
            raise ValueError("its usage is not affine; use a new variable that bounds it instead")
        self.cost, self.constraints = problem.objective.expr, problem.constraints
        self.sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
        found = {each.id: each for each in (*problem.variables(), *self.usage.variables())}
        self.variables = [found[key] for key in sorted(found)]
        self.whole = bool(problem.is_mixed_integer()) or any(
            each.attributes["boolean"] or each.attributes["integer"] for each in self.variables
        )
        self.solver = (
            solver.upper()
            if isinstance(solver, str)
            else solver or ("HIGHS" if self.whole else "CLARABEL")
        )
        #: The same agent as a block, if it is linear and the user has not asked for a solver.
        self.block: Derived | None = None
        if solver in (None, "HIGHS") and self.variables:
            self.block = as_block(cp, problem, self.usage, self.variables)
        #: Whether the block's cost is the true one. A helper variable's may be higher at weight 0.
        self.plain = self.block is not None and self.cost.is_affine()

    def named(self, decision: Floats) -> dict[str, Floats]:
        """A decision by the variables' names, each part in its variable's shape."""
        start = offsets(np.array([variable.size for variable in self.variables]))
        if decision.shape != (start[-1],):
            raise ValueError(f"has {start[-1]} entries, but this one has shape {decision.shape}")
        parts: dict[str, Floats] = {}
        for k, variable in enumerate(self.variables):
            name = variable.name()
            while name in parts:
                name += "'"
            parts[name] = decision[start[k] : start[k + 1]].reshape(variable.shape)
        return parts

    def answer(self, weight: float, prices: Floats) -> tuple[float, Floats, Floats, float]:
        """Cost, usage, decision and error. Raises ValueError in words about this agent."""
        if wrong := wrong_question(self.usage.size, self.sign, weight, prices):
            raise ValueError(wrong)
        with TURN:
            parameters, usual, extreme = self._priced
        parameters[0].value, parameters[1].value = abs(weight), prices.copy()
        everything = len(extreme.variables()) == len(self.variables)
        bound = self._solve(extreme if weight == 0 and everything else usual)
        decision = np.concatenate([self._value(variable) for variable in self.variables])
        cost = self.cost_at(decision)
        if not np.isfinite(cost):
            raise ValueError(f"its cost is {cost} at weight {weight + 0.0:g}; tighten its bounds")
        usage = np.array(self.usage.value, np.float64)
        return cost, usage, decision, max(weight * cost + float(prices @ usage) - bound, 0.0)

    def cost_at(self, decision: Floats) -> float:
        """The objective at a decision. The variables keep that value."""
        for variable, values in zip(self.variables, self.named(decision).values(), strict=True):
            variable.save_value(variable.project(values))
        with np.errstate(all="ignore"):
            return float(np.asarray(self.cost.value).item())

    @cached_property
    def _priced(self) -> tuple[Any, Any, Any]:
        """The weight and the prices as parameters, the problem, and the problem at weight 0."""
        cp = load_cvxpy()
        weight, prices = cp.Parameter(nonneg=True), cp.Parameter(self.usage.size)
        objective = cp.Minimize(weight * (self.sign * self.cost) + prices @ self.usage)
        # At weight 0 a cost's auxiliary variables would be free to drift, and solvers stall.
        linear = cp.Minimize(prices @ self.usage)
        extreme = cp.Problem(linear, [*self.constraints, *self.cost.domain])
        return (weight, prices), cp.Problem(objective, self.constraints), extreme

    @cached_property
    def _parametric(self) -> bool:
        return bool(self._priced[1].is_dpp())

    @cached_property
    def _curved_rows(self) -> bool:
        """Whether more than linear rows constrain the variables."""
        kinds = load_cvxpy().constraints
        return not all(
            isinstance(each, kinds.Inequality | kinds.Equality) and each.expr.is_pwl()
            for each in self.constraints
        )

    def _value(self, variable: Any) -> Floats:
        return np.asarray(variable.project(variable.value), np.float64).ravel()

    def _solve(self, problem: Any) -> float:
        """Solve, and return a lower bound on the minimum."""
        cp = load_cvxpy()
        try:
            # These steps are those of `solve`, which hides the solver's own bound.
            with TURN:
                data, chain, inverse = problem.get_problem_data(
                    self.solver, ignore_dpp=not self._parametric, solver_opts={}
                )
            data, scale = _normalised(data)
            options = {"mip_rel_gap": 0.0} if self.solver == "HIGHS" else {}
            raw = chain.solve_via_data(problem, data, solver_opts=options)
            if self.solver == "CLARABEL" and str(raw.status) == "Solved":
                interior = Interior(data, raw)
                fields = {name: getattr(raw, name) for name in dir(raw) if name[0] != "_"}
                raw = SimpleNamespace(**(fields | {"x": interior.polished(self._curved_rows)}))
            with TURN, warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.unpack_results(raw, chain, inverse)
        except cp.SolverError as error:
            raise ValueError(f"CVXPY could not solve it: {error}") from None
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise ValueError("it is infeasible by itself: no point meets its own constraints")
        if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise ValueError("it is unbounded by itself at some prices: give it finite bounds")
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise ValueError(f"CVXPY could not solve it: the status is {problem.status}")
        if problem.status == cp.OPTIMAL and self.solver == "CLARABEL":
            # CVXPY's `opt_val` would not do: it adds the constant to the scaled value.
            constant = float(inverse[-1][cp.settings.OFFSET])
            return min(raw.obj_val, interior.lower_bound()) / scale + constant
        loose = _MIXED_INTEGER if self.whole and self.solver != "HIGHS" else _EXACT
        share = loose if problem.status == cp.OPTIMAL else _INACCURATE
        if not np.isfinite(problem.value):
            raise ValueError(f"its objective is {problem.value} at its answer; tighten its bounds")
        return problem.value - share * (1 / scale + abs(problem.value))


def _normalised(data: dict[str, Any]) -> tuple[dict[str, Any], float]:
    """A solver's input with an objective of about 1, as its tolerances expect, and the factor."""
    parts = {key: data[key] for key in ("c", "q", "P") if data.get(key) is not None}
    largest = max((abs(part).max() for part in parts.values() if part.size), default=0.0)
    scale = 1 / largest if largest > 1e-280 else 1.0
    return data | {key: scale * part for key, part in parts.items()}, scale


def load_cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise InputError("CvxpyAgents needs CVXPY: install distsep[cvxpy]") from None
    return cvxpy
