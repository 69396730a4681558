"""All that the coordinator knows of a problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from distsep.agents.batch import BatchAgents
from distsep.agents.cost_step import common_step
from distsep.core.agents import Agents
from distsep.core.arrays import Floats
from distsep.core.problem import Problem, Rows, Unmade


class Traits(NamedTuple):
    """What one group adds to an outline."""

    agents: int
    convex: bool
    slow: bool
    cost_step: float
    compiled: bool
    batched: bool
    blocks: bool

    @classmethod
    def of(cls, group: Agents) -> "Traits":
        compiled = bool(group.compiled)
        batched = compiled or isinstance(group, BatchAgents)
        blocks = group.block(0) is not None
        return cls(
            len(group), group.convex, group.slow, group.cost_step(), compiled, batched, blocks
        )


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
    def of(
        cls, problem: Problem, warm_prices: Floats | None = None, made: Sequence[Traits] = ()
    ) -> Self:
        """The outline of a problem, given the traits of the groups that its `Parts` made."""
        groups = [*(Traits.of(g) for g in problem.groups if not isinstance(g, Unmade)), *made]
        steps = [group.cost_step for group in groups]
        return cls(
            agents=sum(group.agents for group in groups),
            rows=problem.rows,
            sign=problem.sign,
            convex=all(group.convex for group in groups),
            slow=any(group.slow for group in groups),
            warm_prices=warm_prices,
            cost_step=common_step(steps) if all(steps) and min(steps) < math.inf else 0.0,
            compiled=all(group.compiled for group in groups),
            batched=all(group.batched for group in groups),
            blocks=all(group.blocks for group in groups),
            discrete=sum(group.agents for group in groups if not group.convex),
        )
