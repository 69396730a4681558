"""Agents that are each a CVXPY problem."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from distsep.agents.custom import CustomAgents, pick
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints, offsets
from distsep.core.errors import InputError

# The relative error that is granted to a solver which does not state its own bound.
_EXACT, _INACCURATE, _MIXED_INTEGER = 1e-6, 1e-3, 1e-4

# CVXPY keeps state in its modules while it builds and compiles, and shards may be threads.
_TURN = threading.RLock()


class CvxpyAgents(CustomAgents):
    """Agents that are each a CVXPY problem, with a convex cost or a concave value.

    An agent's decision is its variables, flattened, in the order in which they were made. The
    agents are convex unless the first one has whole-number variables.

    Args:
        build: `build(item)` returns one agent's `cvxpy.Problem`, and its usage as an affine
            expression with m entries, or a list of such. It is called where the agent is solved.
        data: An item for each agent, as for `FunctionAgents`.
        solver: The name of a CVXPY solver. The default is Clarabel, or HiGHS for whole numbers.
    """

    slow = True

    def __init__(
        self, build: Callable[[Any], Any], data: Any, *, solver: str | None = None
    ) -> None:
        super().__init__(build, data)
        self._solver = solver
        self._models: dict[int, _Model] = {}
        self.convex = False
        self.convex = not (len(self) and self._model(0).whole)

    def __getstate__(self) -> dict[str, Any]:
        # CVXPY numbers its variables by a counter of the process, so problems must not travel.
        return self.__dict__ | {"_models": {}}

    def take(self, agents: Ints) -> Self:
        part = super().take(agents)
        part._models = {}
        return part

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        found = []
        for agent in agents.tolist():
            model = self._model(agent)
            try:
                found.append(model.answer(weight, prices))
            except ValueError as error:
                raise self._fault(agent, str(error)) from None
        return Answers.of(*zip(*found, strict=True)) if found else Answers.join([])

    def true_cost(self, agents: Ints, averages: Answers) -> Floats:
        pairs = enumerate(agents.tolist())
        return np.array([self._model(i).cost_at(averages.decision(k, 0)) for k, i in pairs])

    def _model(self, agent: int) -> "_Model":
        if agent not in self._models:
            _cvxpy()
            with _TURN:
                built = self._call(agent, self._function, pick(self._data, agent))
                try:
                    model = _Model(built, self._solver)
                except ValueError as error:
                    raise self._fault(agent, str(error)) from None
            if model.whole and self.convex:
                what = "it has whole-number variables but agent 0 has none; make two groups"
                raise self._fault(agent, what)
            self._models[agent] = model
        return self._models[agent]


class _Model:
    """One agent, compiled once with the weight and the prices as parameters."""

    def __init__(self, built: Any, solver: str | None) -> None:
        cp = _cvxpy()
        if not (isinstance(built, tuple) and len(built) == 2 and isinstance(built[0], cp.Problem)):
            raise ValueError(f"returned a {type(built).__name__}, not (cvxpy.Problem, usage)")
        problem, usage = built
        parts = usage if isinstance(usage, list | tuple) else [usage]
        self.usage = cp.hstack([cp.reshape(part, (-1,), order="C") for part in parts])
        if not problem.is_dcp():
            raise ValueError("its problem is not convex by CVXPY's rules (DCP)")
        if not self.usage.is_affine():
            raise ValueError("its usage is not affine; use a new variable that bounds it instead")
        self.cost = problem.objective.expr
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self.weight, self.prices = cp.Parameter(nonneg=True), cp.Parameter(self.usage.size)
        objective = self.weight * (self.sign * self.cost) + self.prices @ self.usage
        self.problem = cp.Problem(cp.Minimize(objective), problem.constraints)
        # At weight 0 a cost's auxiliary variables would be free to drift, and solvers stall.
        linear = cp.Minimize(self.prices @ self.usage)
        self.extreme = cp.Problem(linear, [*problem.constraints, *self.cost.domain])
        self.variables = sorted(self.problem.variables(), key=lambda variable: variable.id)
        self.whole = bool(self.problem.is_mixed_integer())
        self.solver = solver or ("HIGHS" if self.whole else "CLARABEL")
        self.parametric = self.problem.is_dpp()

    def answer(self, weight: float, prices: Floats) -> tuple[float, Floats, Floats, float]:
        """Cost, usage, decision and error. Raises ValueError in words about this agent."""
        if self.usage.size != len(prices):
            size = self.usage.size
            raise ValueError(
                f"its usage has {size} entries, but the problem has {len(prices)} rows"
            )
        if np.copysign(1.0, weight) != self.sign:
            mine, wanted = ("Maximize", True) if self.sign < 0 else ("Minimize", False)
            raise ValueError(f"its objective is {mine}, so the Problem needs maximize={wanted}")
        self.weight.value, self.prices.value = abs(weight), prices.copy()
        everything = len(self.extreme.variables()) == len(self.variables)
        bound = self._solve(self.extreme if weight == 0 and everything else self.problem)
        decision = np.concatenate([self._value(variable) for variable in self.variables])
        cost = self.cost_at(decision)
        if not np.isfinite(cost):
            raise ValueError(f"its cost is {cost} at weight {weight + 0.0:g}; tighten its bounds")
        usage = np.array(self.usage.value, np.float64)
        return cost, usage, decision, max(weight * cost + float(prices @ usage) - bound, 0.0)

    def cost_at(self, decision: Floats) -> float:
        """The objective at a decision. The variables keep that value."""
        start = offsets(np.array([variable.size for variable in self.variables]))
        for k, variable in enumerate(self.variables):
            values = decision[start[k] : start[k + 1]].reshape(variable.shape)
            variable.save_value(variable.project(values))
        with np.errstate(all="ignore"):
            return float(np.asarray(self.cost.value).item())

    def _value(self, variable: Any) -> Floats:
        return np.asarray(variable.project(variable.value), np.float64).ravel()

    def _solve(self, problem: Any) -> float:
        """Solve, and return a lower bound on the minimum."""
        cp = _cvxpy()
        try:
            # These steps are those of `solve`, which hides the solver's own bound.
            with _TURN:
                data, chain, inverse = problem.get_problem_data(
                    self.solver, ignore_dpp=not self.parametric, solver_opts={}
                )
            data, scale = _normalised(data)
            options = {"mip_rel_gap": 0.0} if self.solver == "HIGHS" else {}
            raw = chain.solve_via_data(problem, data, solver_opts=options)
            with _TURN, warnings.catch_warnings():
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
        if problem.status == cp.OPTIMAL and hasattr(raw, "obj_val_dual"):
            # CVXPY's `opt_val` would not do: it adds the constant to the scaled value.
            constant = float(inverse[-1][cp.settings.OFFSET])
            return min(raw.obj_val, raw.obj_val_dual) / scale + constant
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


def _cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise InputError("CvxpyAgents needs CVXPY: install distsep[cvxpy]") from None
    return cvxpy
