"""All that the coordinator knows of a problem."""

import math
from dataclasses import dataclass
from typing import Self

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

    @classmethod
    def of(cls, problem: Problem, warm_prices: Floats | None = None) -> Self:
        convex = all(group.convex for group in problem.groups)
        slow = any(group.slow for group in problem.groups)
        steps = [group.cost_step() for group in problem.groups]
        step = common_step(steps) if all(steps) and min(steps) < math.inf else 0.0
        compiled = all(isinstance(group, NativeAgents) for group in problem.groups)
        rows, sign = problem.rows, problem.sign
        return cls(len(problem), rows, sign, convex, slow, warm_prices, step, compiled)
