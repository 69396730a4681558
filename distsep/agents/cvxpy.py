"""Agents that are each a CVXPY problem."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distsep.agents.blocks.group import BlockAgents, worth_compiling
from distsep.agents.blocks.stack import Derived, stacks_of
from distsep.agents.convex.model import TURN, Model, load_cvxpy
from distsep.agents.custom import CustomAgents
from distsep.agents.items import pick
from distsep.agents.milp import highs_limits
from distsep.agents.native import Native
from distsep.core.agents import Block
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints
from distsep.core.errors import InputError


class CvxpyAgents(CustomAgents):
    """Agents that are each a CVXPY problem, with a convex cost or a concave value.

    An agent's decision is its variables, flattened, in the order in which they were made; see
    `variables`. The agents are convex unless the first one has whole-number variables.

    Args:
        build: `build(item)` returns one agent's `cvxpy.Problem`, and its usage as an affine
            expression with m entries, or a list of such. It is called where the agent is solved.
        data: An item for each agent, as for `FunctionAgents`.
        solver: The name of a CVXPY solver. By default a linear problem is solved as `MilpAgents`
            would solve it, and any other by Clarabel.
    """

    def __init__(
        self, build: Callable[[Any], Any], data: Any, *, solver: str | None = None
    ) -> None:
        super().__init__(build, data)
        self._solver, self._kernels = solver, False
        self._together: BlockAgents | None = None  # all, once they are known to be plain blocks
        self._forget()
        self.convex, self.slow = False, True
        first = self._model(0) if len(self) else None
        self.convex = not (first and first.whole)
        if first and first.block:  # The first agent stands for all in the choice of a method.
            self._kernels = worth_compiling(len(self), len(self) * len(first.block.cost))
            if first.plain:
                self.compiled, self.slow = self._alone(0).compiled, self._alone(0).slow

    def __getstate__(self) -> dict[str, Any]:
        # CVXPY numbers its variables by a counter of the process, so problems must not travel.
        return self.__dict__ | {"_models": {}, "_blocks": {}}

    def take(self, agents: Ints) -> Self:
        part = super().take(agents)
        part._forget()
        part._together = self._together and self._together.take(agents)
        return part

    def variables(self, agent: int, decision: ArrayLike) -> dict[str, Floats]:
        """An agent's decision by its variables' names, each part in its variable's shape.

        Args:
            agent: Its number within this group.
            decision: Its entry of `result.decisions`.
        """
        if not (isinstance(agent, Integral) and 0 <= int(agent) < len(self)):
            raise InputError(f"the agents are numbered 0 to {len(self) - 1}, not {agent!r}")
        try:
            model = self._models.get(agent) or self._built(agent, "CLARABEL")
            return model.named(np.array(decision, np.float64))
        except ValueError as error:
            raise InputError(f"the decision of agent {agent} {error}") from None

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        if self._together is not None:
            return self._together.answer(agents, weight, prices)
        return Answers.join([self._answer(agent, weight, prices) for agent in agents.tolist()])

    def native(self) -> Native:
        """The blocks' compiled oracle. If some agent is no such block, each is left to Python."""
        if self._together is None:
            blocks = list(self._plain_blocks())
            if len(blocks) < len(self):
                return Native(_leave_all, (np.zeros(1),), 1, self._answer)
            self._together = self._as_agents(blocks, self._numbers)
        return self._together.native()

    def block(self, agent: int) -> Block | None:
        if self._together is not None:
            return self._together.block(agent) if self._together.shows_all(agent) else None
        model = self._model(agent)
        return model.block if model.block and model.block.shown == len(model.block.cost) else None

    def true_cost(self, agents: Ints, averages: Answers) -> Floats:
        if self._together is not None:
            return averages.cost
        pairs = enumerate(agents.tolist())
        return np.array([self._model(i).cost_at(averages.decision(k, 0)) for k, i in pairs])

    def _forget(self) -> None:
        self._models: dict[int, Model] = {}
        self._blocks: dict[int, BlockAgents] = {}  # each a group of one

    def _answer(self, agent: int, weight: float, prices: Floats) -> Answers:
        model = self._model(agent)
        if model.block is None:
            try:
                return Answers.of(*zip(model.answer(weight, prices), strict=True))
            except ValueError as error:
                raise self._fault(agent, str(error)) from None
        answer = self._alone(agent).answer(np.zeros(1, np.int64), weight, prices)
        if model.plain:
            return answer
        return replace(answer, cost=np.array([model.cost_at(answer.decision(0, 0))]))

    def _plain_blocks(self) -> Iterator[Derived]:
        """The agents' blocks, for as long as they are plain. Their problems are not kept."""
        for agent in range(len(self)):
            model = self._models.get(agent) or self._built(agent, self._solver)
            if model.block is None or not model.plain:
                return
            yield model.block

    def _alone(self, agent: int) -> BlockAgents:
        if agent not in self._blocks:
            self._blocks[agent] = self._as_agents(
                [self._model(agent).block], self._numbers[[agent]]
            )
        return self._blocks[agent]

    def _as_agents(self, blocks: list[Any], numbers: Ints) -> BlockAgents:
        name = partial(_name, self._label(), numbers)
        return BlockAgents(stacks_of(blocks), len(blocks), name, highs_limits(), self._kernels)

    def _model(self, agent: int) -> Model:
        if agent not in self._models:
            self._models[agent] = self._built(agent, self._solver)
        return self._models[agent]

    def _built(self, agent: int, solver: str | None) -> Model:
        load_cvxpy()
        with TURN:
            built = self._call(agent, self._function, pick(self._data, agent))
            try:
                model = Model(built, solver)
            except ValueError as error:
                raise self._fault(agent, str(error)) from None
        if model.whole and self.convex:
            what = "it has whole-number variables but agent 0 has none; make two groups"
            raise self._fault(agent, what)
        return model


def _name(label: str, numbers: Ints, agent: int) -> str:
    return f"agent {numbers[agent]} of {label}"


def _leave_all(data: int, call: int, weight: float) -> int:
    return 1
