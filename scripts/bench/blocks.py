"""Families in which each agent is a small LP or MILP."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, sparse

import distsep
from scripts.bench.case import Case
from scripts.bench.ways import Solve, as_one_model, stacked
from scripts.bench.whole import Checked, Whole, row_limits


@dataclass(frozen=True)
class Blocks:
    """Agents to minimise. Identical ones may be one object that stands in the list many times."""

    agents: list[Whole]
    usage: list[Any]  # (m, d) for each agent
    capacity: np.ndarray
    senses: str = "<="

    def case(self, whole_costs: bool = False) -> Case:
        """As `MilpAgents`, as `CvxpyAgents`, or as one model."""
        whole = cache(self.whole)

        def check(result: Any) -> Checked:
            return whole().check(stacked(result))

        ways = {"blocks": Solve(self._as_milps, check), "cvxpy": Solve(self._as_cvxpy, check)}
        return Case(ways | as_one_model(whole), whole, self.bound_at, whole_costs=whole_costs)

    def whole(self) -> Whole:
        """The shared rows, and then the agents' own."""

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(agent, name) for agent in self.agents])

        shared = sparse.hstack([sparse.csc_array(usage) for usage in self.usage])
        matrix = sparse.vstack([shared, sparse.block_diag([each.matrix for each in self.agents])])
        low, high = row_limits(self.capacity, self.senses)
        limits = np.r_[low, joined("low")], np.r_[high, joined("high")]
        return Whole(joined("cost"), matrix, *limits, *map(joined, ("lower", "upper", "integer")))

    def bound_at(self, prices: np.ndarray) -> float:
        """The bound that the prices prove, with each agent solved by SciPy's HiGHS."""
        prices = prices.clip(
            0 if self.senses == "<=" else None, 0 if self.senses == ">=" else np.inf
        )
        total, known = -float(prices @ self.capacity), {}
        for agent, usage in zip(self.agents, self.usage, strict=True):
            if (key := (id(agent), id(usage))) not in known:
                priced = replace(agent, cost=agent.cost + usage.T @ prices)
                known[key] = optimize.milp(**priced.for_scipy(), options={"mip_rel_gap": 0}).fun
            total += known[key]
        return total

    def _as_milps(self) -> Any:
        models = [
            distsep.Milp(
                agent.cost,
                usage,
                constraints=(agent.matrix, agent.low, agent.high),
                bounds=(agent.lower, agent.upper),
                integrality=agent.integer.astype(int),
            )
            for agent, usage in zip(self.agents, self.usage, strict=True)
        ]
        return distsep.Problem(distsep.MilpAgents(models), self.capacity, senses=self.senses)

    def _as_cvxpy(self) -> Any:
        agents = distsep.CvxpyAgents(self._cvxpy_agent, len(self.agents))
        return distsep.Problem(agents, self.capacity, senses=self.senses)

    def _cvxpy_agent(self, number: int) -> tuple:
        import cvxpy as cp

        agent = self.agents[number]
        whole = np.flatnonzero(agent.integer)
        x = cp.Variable(len(agent.cost), integer=(whole,) if len(whole) else False)
        equal, limits = agent.low == agent.high, [x >= agent.lower, x <= agent.upper]
        if equal.any():
            limits.append(agent.matrix[equal] @ x == agent.low[equal])
        for sign, side in ((1, agent.high), (-1, agent.low)):
            if (rows := np.isfinite(side) & ~equal).any():
                limits.append(sign * agent.matrix[rows] @ x <= sign * side[rows])
        return cp.Problem(cp.Minimize(agent.cost @ x), limits), self.usage[number] @ x
