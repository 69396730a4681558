"""Small problems in which each agent picks from a menu, with their answers from HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from distsep import Problem
from distsep.agents.native import Native, NativeAgents, column, question, reply
from distsep.core.settings import Settings
from distsep.runtime.coordinator import Coordinator
from distsep.runtime.driver import at_coordinator


class Menus(NamedTuple):
    cost: np.ndarray  # (agents, options)
    usage: np.ndarray  # (agents, options, rows)
    b: np.ndarray  # (rows,) per agent

    @classmethod
    def random(cls, agents, rows=3, options=4, seed=0):
        """Options that use less cost more. The rows can be met, and they bind."""
        rng = np.random.default_rng(seed)
        usage = rng.random((agents, options, rows)) * (rng.random((agents, options, rows)) < 0.8)
        cost = 2 + rng.random((agents, options)) / 2 - usage.sum(axis=2) * 1.5 / rows
        return cls(cost, usage, usage.mean(axis=(0, 1)))

    def problem(self, convex=False, **options):
        agents = MenuAgents(self.cost, self.usage, convex)
        return Problem(agents, self.b * len(self.cost), **options)

    def choose(self, agent, weight, prices):
        return int(np.argmin(weight * self.cost[agent] + self.usage[agent] @ prices))

    def dual(self, prices):
        return (self.cost + self.usage @ prices).min(axis=1).mean() - prices @ self.b

    def optimum(self):
        """d* and lambda*."""
        agents, options, rows = self.usage.shape
        one_each = sparse.kron(sparse.eye_array(agents), np.ones((1, options)))
        usage = self.usage.reshape(-1, rows).T
        found = linprog(self.cost.ravel(), usage, agents * self.b, one_each, np.ones(agents))
        return found.fun / agents, -found.ineqlin.marginals


class MenuAgents(NativeAgents):
    """The decision is the weight on each option."""

    def __init__(self, cost, usage, convex):
        self.cost, self.usage, self.convex = cost, usage, convex

    def __len__(self):
        return len(self.cost)

    def take(self, agents):
        return MenuAgents(self.cost[agents], self.usage[agents], self.convex)

    def native(self):
        shape = np.array(self.usage.shape[1:])
        return Native(_pick, [self.cost.copy(), self.usage.copy(), shape], int(shape.sum()))


def _pick(data, call, weight):
    (agents, prices), out = question(call), reply(call)
    cost, usage = column(data, 0, np.float64), column(data, 1, np.float64)
    options, rows = column(data, 2, np.int64)
    for k, agent in enumerate(agents):
        best, least = 0, np.inf
        for option in range(agent * options, (agent + 1) * options):
            value = weight * cost[option]
            for j in range(rows):
                value += prices[j] * usage[option * rows + j]
            if value < least:
                best, least = option, value
        at = out.start[k]
        for j in range(rows):
            out.index[at + j], out.value[at + j] = j, usage[best * rows + j]
        for j in range(options):
            out.index[at + rows + j], out.value[at + rows + j] = j, j == best % options
        out.cost[k], out.split[k], out.start[k + 1] = cost[best], at + rows, at + rows + options
    return 0


def run_through(problem, finish=False, **options):
    """The method at the end of its budget, and the record after each of its steps."""
    settings = Settings(**({"shards": 1} | options))
    return at_coordinator(problem, settings, _run_through, settings, finish)


def _run_through(shards, outline, settings, finish):
    coordinator = Coordinator(shards, outline, settings)
    records = [coordinator.step()]
    while not records[-1].stopped:
        records.append(coordinator.step())
    return coordinator.method, [*records, coordinator.finish()] if finish else records
