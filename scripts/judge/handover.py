"""Hands a case to distsep in its wild units, and brings the answer back to tame ones."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse

import distsep
from scripts.judge import oracles
from scripts.judge.cases import Case
from scripts.judge.groups import Group
from scripts.judge.reference import Model


@dataclass(frozen=True)
class Claim:
    """What distsep says of a case, in tame units and as a problem to minimise."""

    status: str
    cost: float
    bound: float
    plan: list[np.ndarray] | None  # (n, d) for each group
    usage: np.ndarray | None = None
    prices: np.ndarray | None = None
    result: Any = None  # as distsep returned it


def solve(case: Case, **options: Any) -> Claim:
    """Solve the case by the way in that was drawn for it."""
    if case.whole_model:
        return _solve_whole(case, options.get("time_limit"))
    options |= {"tol": case.tol, "shards": case.shards, "seed": case.seed}
    if case.earlier is not None:
        brief = options | {"tol": case.earlier.tol, "progress": None}
        brief["max_calls"] = 10 * case.earlier.agents
        options["warm_start"] = distsep.solve(problem_of(case.earlier), **brief)
    result = distsep.solve(problem_of(case), **options)
    return Claim(
        result.status,
        result.cost / case.cost_unit,
        result.bound / case.cost_unit,
        _plan_of(case, result) if result.feasible else None,
        result.usage / case.row_unit,
        result.prices * case.row_unit / abs(case.cost_unit),
        result,
    )


def problem_of(case: Case) -> distsep.Problem:
    """The case as a user would state it."""
    groups = []
    for group in _wild(case).groups:
        make = partial(_part, group, case.cost_unit)
        groups.append(
            distsep.Parts(make, group.parts) if group.parts else _agents(group, case.cost_unit)
        )
    capacity, senses = case.capacity * case.row_unit, case.senses.tolist()
    return distsep.Problem(groups, capacity, senses=senses, maximize=case.cost_unit < 0)


def _wild(case: Case) -> Case:
    groups = [
        replace(
            group,
            cost=(group.cost + group.penalty) * case.cost_unit,
            penalty=np.zeros_like(group.penalty),
            curve=group.curve * case.cost_unit,
            usage=group.usage * case.row_unit,
        )
        for group in case.groups
    ]
    return replace(case, groups=groups, capacity=case.capacity * case.row_unit)


def _part(group: Group, cost_unit: float, part: int) -> Any:
    return _agents(group.take(np.array_split(np.arange(len(group)), group.parts)[part]), cost_unit)


def _agents(group: Group, cost_unit: float) -> Any:
    convex, curved = not group.integer.any(), group.shape == "bowl"
    if group.form == "milp":
        models = [_milp(group, agent) for agent in range(len(group))]
        return distsep.MilpAgents(models, gap=group.error)
    if group.form == "cvxpy":
        return distsep.CvxpyAgents(partial(_cvxpy, group, cost_unit < 0), len(group))
    if group.form == "options":
        return _options(group)
    if group.form == "compiled":
        return _compiled(group)
    data = {name: getattr(group, name) for name in ("cost", "curve", "usage", "lower", "upper")}
    if group.shape == "menu":
        noise = np.random.default_rng(0).random(group.cost.shape) * group.error * abs(cost_unit)
        data |= {"least": group.own_lower, "most": group.own_upper, "noise": noise}
    kind, oracle = distsep.BatchAgents, oracles.batch
    if group.form == "function":
        kind, oracle = distsep.FunctionAgents, oracles.function
    oracle = partial(oracle, 4 if group.error else 2 if group.bare else 3, group.sparse)
    return kind(oracle, data, convex=convex, cost=oracles.cost_of if curved else None)


def _compiled(group: Group) -> Any:
    oracle, cost = oracles.compiled_bowl, oracles.compiled_bowl_cost
    if group.shape == "menu":
        oracle = oracles.compiled_sparse if group.sparse else oracles.compiled_menu
        oracle, cost = oracles.compiled_bare if group.bare else oracle, None
    agents = distsep.FunctionAgents(
        oracle, _items(group), convex=not group.integer.any(), cost=cost
    )
    assert agents.compiled, "the function runs in Python, so the kernels would go unjudged"
    return agents


def _options(group: Group) -> Any:
    """The agents' options are interleaved, since any order is allowed."""
    n, d, m = group.usage.shape
    usage = group.usage.transpose(1, 0, 2).reshape(n * d, m)
    return distsep.OptionAgents(
        np.tile(np.arange(n), d),
        group.cost.T.ravel(),
        sparse.coo_array(usage) if group.sparse else usage,
        least=group.own_lower[:, 0].astype(int),
        most=group.own_upper[:, 0].astype(int),
        convex=not group.integer.any(),
    )


def _items(group: Group) -> np.ndarray:
    limits = (
        (group.own_lower, group.own_upper) if group.shape == "menu" else (group.lower, group.upper)
    )
    head = np.stack(np.broadcast_arrays(group.cost, *limits, group.curve), axis=2)
    return np.concatenate([head, group.usage], axis=2).reshape(len(group), -1)


def _milp(group: Group, agent: int) -> Any:
    usage, own = group.usage[agent].T, group.own[agent]
    return distsep.Milp(
        group.cost[agent],
        sparse.csr_array(usage) if group.sparse else usage,
        constraints=(own, group.own_lower[agent], group.own_upper[agent]) if len(own) else (),
        bounds=(group.lower[agent], group.upper[agent]),
        integrality=group.integer[agent].astype(int),
    )


def _cvxpy(group: Group, maximize: bool, agent: int) -> tuple:
    import cvxpy as cp

    whole = np.flatnonzero(group.integer[agent])
    x = cp.Variable(group.cost.shape[1], integer=(whole,) if len(whole) else False)
    own, lower, upper = group.own[agent], group.own_lower[agent], group.own_upper[agent]
    limits = [x >= group.lower[agent], x <= group.upper[agent]]
    limits += [own[k] @ x >= lower[k] for k in np.flatnonzero(np.isfinite(lower))]
    limits += [own[k] @ x <= upper[k] for k in np.flatnonzero(np.isfinite(upper))]
    cost = group.cost[agent] @ x
    if group.shape == "bowl":
        cost += group.curve[agent] / 2 @ cp.square(x)
    goal = cp.Maximize(cost) if maximize else cp.Minimize(cost)
    return cp.Problem(goal, limits), group.usage[agent].T @ x


def _plan_of(case: Case, result: Any) -> list[np.ndarray]:
    plan, first = [], 0
    for group in case.groups:
        agents = slice(first, first + len(group))
        x, first = np.array(result.decisions[agents]), agents.stop
        if group.bare and not group.error:  # The option is the one nearest in cost and usage.
            costs = result.agent_costs[agents, None] / case.cost_unit
            distance = np.abs(group.usage - (x / case.row_unit)[:, None]).sum(axis=2)
            distance += np.abs(group.cost + group.penalty - costs)
            x = np.eye(distance.shape[1])[distance.argmin(axis=1)]
        plan.append(x)
    return plan


def _solve_whole(case: Case, time_limit: float | None) -> Claim:
    """Through `distsep.milp`, with the rows and the columns shuffled."""
    unit = abs(case.cost_unit)
    model, rng = Model.of(_wild(replace(case, cost_unit=unit))), np.random.default_rng(case.seed)
    # Left to itself, distsep gives most small models to HiGHS.
    solver = "decomposition" if case.seed % 2 and sum(map(len, case.groups)) > 1 else "auto"
    rows, columns = (rng.permutation(size) for size in model.matrix.shape)
    result = distsep.milp(
        model.cost[columns],
        integrality=model.integer[columns].astype(int),
        bounds=optimize.Bounds(model.lower[columns], model.upper[columns]),
        constraints=optimize.LinearConstraint(
            model.matrix[rows][:, columns], model.row_lower[rows], model.row_upper[rows]
        ),
        options={"mip_rel_gap": case.tol, "time_limit": time_limit, "solver": solver},
    )
    bound = result.distsep.bound / unit
    if result.x is None:
        status = {1: "no_solution", 2: "infeasible"}.get(result.status, result.distsep.status)
        return Claim(status, np.nan, bound, None, result=result.distsep)
    status, plan = (
        "feasible" if result.status else "optimal",
        model.split(result.x[np.argsort(columns)]),
    )
    return Claim(status, result.fun / unit, bound, plan, result=result.distsep)
