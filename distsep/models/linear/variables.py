"""Variables that are in no block: each is an agent that sits at one of its bounds."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distsep.agents.cost_step import linear_step
from distsep.agents.native import Native, NativeAgents, column, question, reply
from distsep.core.agents import Block, digest
from distsep.core.arrays import Floats, Ints


@dataclass
class VariableAgents(NativeAgents):
    """n variables with finite bounds. They are whole numbers unless `convex`."""

    cost: Floats  # (n,)
    usage: sparse.csc_array  # (m, n)
    lower: Floats  # (n,)
    upper: Floats  # (n,)
    convex: bool = True

    def __len__(self) -> int:
        return len(self.cost)

    def take(self, agents: Ints) -> "VariableAgents":
        bounds = self.lower[agents], self.upper[agents]
        return VariableAgents(self.cost[agents], self.usage[:, agents], *bounds, self.convex)

    def native(self) -> Native:
        start, rows = self.usage.indptr.astype(np.int64), self.usage.indices.astype(np.int64)
        arrays = [self.cost, self.lower, self.upper, start, rows, self.usage.data]
        return Native(_answer, arrays, int(np.diff(start).max(initial=0)) + 1)

    def block(self, agent: int) -> Block:
        one, none = slice(agent, agent + 1), np.zeros(0)
        usage, own = self.usage[:, one].tocsr(), sparse.csr_array((0, 1))
        bounds = self.lower[one], self.upper[one]
        return Block(self.cost[one], usage, own, none, none, *bounds, np.array([not self.convex]))

    def cost_step(self) -> float:
        return linear_step(self.cost, self.lower, self.upper, np.full(len(self), not self.convex))

    def fingerprint(self) -> dict[str, str]:
        return {"variables in no block": digest(*self.native().arrays)}


def _answer(data: int, call: int, weight: float) -> int:
    agents, prices = question(call)
    out, cost = reply(call), column(data, 0, np.float64)
    lower, upper = column(data, 1, np.float64), column(data, 2, np.float64)
    start, rows = column(data, 3, np.int64), column(data, 4, np.int64)
    amounts = column(data, 5, np.float64)
    for k in range(len(agents)):
        j, at = agents[k], out.start[k]
        slope = weight * cost[j]
        for e in range(start[j], start[j + 1]):
            slope += prices[rows[e]] * amounts[e]
        value = upper[j] if slope < 0 else lower[j]
        if value != 0:
            for e in range(start[j], start[j + 1]):
                out.index[at], out.value[at] = rows[e], value * amounts[e]
                at += 1
        out.index[at], out.value[at] = 0, value
        out.cost[k], out.split[k], out.start[k + 1] = value * cost[j], at, at + 1
    return 0
