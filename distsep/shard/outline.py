"""All that the coordinator knows of a problem."""

import math
from dataclasses import dataclass
from typing import Self

from distsep.agents.batch import BatchAgents
from distsep.agents.cost_step import common_step
from distsep.agents.native import NativeAgents
from distsep.core.arrays import Floats
from distsep.core.problem import Problem, Rows


@dataclass(frozen=True)
class Outline:
    """All that the coordinator knows of a problem. Its size does not grow with the agents."""

    agents: int
    rows: Rows
    sign: float
    convex: bool  # every agent's domain is
    slow: bool  # some agent's oracle is
    warm_prices: Floats | None = None  # (m,) from an earlier result
    cost_step: float = 0.0  # any two plans' costs differ by a multiple of it; 0 if unknown
    compiled: bool = False  # every agent's oracle is
    batched: bool = False  # no oracle is called once for each agent in Python
    blocks: bool = False  # every agent can be written as a MILP
    discrete: int = 0  # how many agents are not convex

    @classmethod
    def of(cls, problem: Problem, warm_prices: Floats | None = None) -> Self:
        groups = problem.groups
        steps = [group.cost_step() for group in groups]
        return cls(
            agents=len(problem),
            rows=problem.rows,
            sign=problem.sign,
            convex=all(group.convex for group in groups),
            slow=any(group.slow for group in groups),
            warm_prices=warm_prices,
            cost_step=common_step(steps) if all(steps) and min(steps) < math.inf else 0.0,
            compiled=all(isinstance(group, NativeAgents) for group in groups),
            batched=all(isinstance(group, NativeAgents | BatchAgents) for group in groups),
            blocks=all(group.block(0) is not None for group in groups),
            discrete=sum(len(group) for group in groups if not group.convex),
        )
