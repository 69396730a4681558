"""A group of blocks as agents: the compiled oracle's data, and HiGHS for what it leaves."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from distsep.agents.blocks import chain, count, knapsack, simplex
from distsep.agents.blocks import layout as at
from distsep.agents.blocks.highs_solver import HighsSolver
from distsep.agents.blocks.oracle import answer_blocks
from distsep.agents.blocks.shapes import KINDS
from distsep.agents.blocks.stack import Stack, owners, wrong_question
from distsep.agents.blocks.store import Store
from distsep.agents.cost_step import linear_step
from distsep.agents.native import Native, compile_oracle
from distsep.core.agents import Agents, Block
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints, offsets
from distsep.core.errors import OracleError

_SOLVERS = {
    at.CHOICE: count.solve,
    at.COUNT: count.solve,
    at.ONE_ROW: chain.solve,
    at.CHAIN: chain.solve,
    at.TABLE: knapsack.by_table,
    at.SEARCH: knapsack.by_search,
    at.SIMPLEX: simplex.solve,
}

# HiGHS is done with so few blocks, of so few variables in all, before a kernel is compiled.
_FEW_BLOCKS, _FEW_VARIABLES = 5, 100

# How many HiGHS models are kept for blocks that a compiled solver has left now and then.
_MOST_SPARE = 32


def worth_compiling(blocks: int, variables: int) -> bool:
    return blocks > _FEW_BLOCKS or variables > _FEW_VARIABLES


class BlockAgents(Agents):
    """Agents that are each an LP or a MILP.

    Args:
        stacks: The blocks, of which there are `count`.
        name: What a message calls the block of a number.
        limits: HiGHS's options for a block with whole variables.
        kernels: Whether to compile solvers. If not, HiGHS answers every block.
    """

    def __init__(
        self,
        stacks: Iterable[Stack],
        count: int,
        name: Callable[[int], str],
        limits: dict[str, Any],
        kernels: bool,
    ) -> None:
        self._store, self._model_of = Store.of(stacks, count, share=kernels)
        self._numbers, self._name, self._limits = np.arange(count), name, limits
        self._forget()
        table = self._store.models
        domains = np.unique(table[:, at.INTEGER], return_index=True)[1]
        self.convex = not self._store.joined(at.INTEGER, domains).any()
        self._by_highs = (table[:, at.SHAPE] >= at.LP) | (not kernels)
        self._take_stock()

    def __len__(self) -> int:
        return len(self._model_of)

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = self.__dict__ | {"_idle": [], "_kept": {}, "_spare": {}}
        if 2 * len(self) < len(self._store.models):
            models, model_of = np.unique(self._model_of, return_inverse=True)
            state |= {"_store": self._store.only(models), "_by_highs": self._by_highs[models]}
            state["_model_of"] = model_of.astype(np.int32)
        return state

    def take(self, agents: Ints) -> Self:
        part = object.__new__(type(self))
        part.__dict__.update(self.__dict__)
        part._model_of, part._numbers = self._model_of[agents], self._numbers[agents]
        part._forget()
        return part

    def kinds(self) -> dict[str, int]:
        """How many blocks there are of each shape, the commonest first."""
        counts = np.bincount(self._store.models[self._model_of, at.SHAPE])
        kinds: Counter[str] = Counter()
        for shape in np.flatnonzero(counts).tolist():
            kinds[KINDS[shape]] += int(counts[shape])
        return dict(kinds.most_common())

    def block(self, agent: int) -> Block:
        return self._store.block(self._model_of[agent])

    def shows_all(self, agent: int) -> bool:
        """Whether an agent's decision holds all the variables of its block."""
        model = self._model_of[agent]
        return bool(self._store.models[model, at.SHOWN] == len(self._store.run(model, at.COST)))

    def cost_step(self) -> float:
        store, models = self._store, np.flatnonzero(np.bincount(self._model_of))

        def step(models: Ints) -> float:
            cost, lower, upper, integer = (
                store.joined(field, models) for field in (at.COST, at.LOWER, at.UPPER, at.INTEGER)
            )
            return linear_step(cost, lower, upper, integer > 0)

        return step(models[:16]) and step(models)  # Most groups have none, as a few blocks show.

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        if self._by_highs[self._model_of[agents]].all():
            return Answers.join([self._ask_highs(k, weight, prices) for k in agents.tolist()])
        oracle = self._idle.pop() if self._idle else self.native()
        answers = oracle._replace(fallback=self._ask_highs).answer(agents, weight, prices)
        self._idle.append(oracle._replace(fallback=None))
        return answers

    def native(self) -> Native:
        """The compiled oracle, with scratch space of its own."""
        store, table = self._store, self._store.models
        copies, shape = np.bincount(self._model_of, minlength=len(table)), table[:, at.SHAPE]
        present = copies > 0
        solvers = np.zeros(len(KINDS), np.int64)
        for each in _SOLVERS.keys() & np.flatnonzero(np.bincount(shape[present])).tolist():
            solvers[each] = compile_oracle(_SOLVERS[each]).address
        width, height = store.sizes(at.PLAN_LOWER), store.sizes(at.PLAN_ROW_LOWER)
        memo_at = offsets((2 * width + 2) * ((copies > 1) & (shape > at.COUNT)))
        basis_at = offsets((width + height + 1) * (present & (shape == at.SIMPLEX)))
        used = np.minimum(store.sizes(at.USAGE_ROW), table[:, at.HEIGHT])
        entries = store.sizes(at.PLAN_VALUE)
        size, cells, lots, rows, answer = (
            int(each.max(initial=1, where=present))
            for each in (
                width + height + entries,
                table[:, at.CELLS],
                np.minimum(53 * entries, table[:, at.CELLS]),
                table[:, at.HEIGHT],
                used + width,
            )
        )
        arrays = (
            *(table, store.reals, store.real_start, store.wholes, store.whole_start),
            *(self._model_of, solvers, memo_at, basis_at),
            *(np.zeros(size), np.zeros(size), np.zeros(2), np.empty(8 * size + 2 * cells)),
            *(np.empty(size + 2 * lots, np.int64), np.empty(cells, np.int8)),
            *(np.zeros(rows, np.uint64), np.zeros(memo_at[-1]), np.zeros(basis_at[-1], np.int8)),
        )
        return Native(answer_blocks, arrays, answer, self._ask_highs)

    def _take_stock(self) -> None:
        """Set `slow` and `compiled` by rough times of an answer, in milliseconds."""
        table = self._store.models
        shape, cells = table[:, at.SHAPE], table[:, at.CELLS]
        pivots = np.where(shape == at.SIMPLEX, self._store.sizes(at.PLAN_ROW_LOWER), 1)
        highs = np.where(shape == at.MILP, 5.0, 1.0) * self._by_highs
        own = 4e-7 * cells * pivots * ~self._by_highs
        self.compiled = bool(highs[self._model_of].sum() < len(self))
        self.slow = bool((highs + own)[self._model_of].sum() >= len(self))

    def _forget(self) -> None:
        self._idle: list[Native] = []
        self._kept: dict[tuple[int, float], HighsSolver] = {}
        self._spare: dict[tuple[int, float], HighsSolver] = {}

    def _ask_highs(self, agent: int, weight: float, prices: Floats) -> Answers:
        store, model = self._store, self._model_of[agent]
        cost, value, row = (store.run(model, f) for f in (at.COST, at.USAGE_VALUE, at.USAGE_ROW))
        column = owners(store.run(model, at.USAGE_START))
        try:
            rows, sense = store.models[model, [at.HEIGHT, at.SENSE]]
            if wrong := wrong_question(rows, sense, weight, prices):
                raise ValueError(wrong)
            objective = weight * cost + np.bincount(column, value * prices[row], len(cost))
            point, error = self._solver(model, math.copysign(1.0, weight)).minimise(objective)
        except ValueError as fault:
            raise OracleError(f"{self._name(int(self._numbers[agent]))}: {fault}") from None
        rows, place = np.unique(row, return_inverse=True)
        usage = np.bincount(place, value * point[column], len(rows))
        used, last = usage != 0, store.models[model, at.SHOWN] - 1
        decided = np.append(np.flatnonzero(point[:last]), last)
        index = np.concatenate([rows[used], decided]).astype(np.int32)
        return Answers(
            np.array([cost @ point]),
            np.array([0, len(index)]),
            np.array([used.sum()]),
            index,
            np.concatenate([usage[used], point[decided]]),
            np.array([error]),
        )

    def _solver(self, model: int, sign: float) -> HighsSolver:
        """Blocks with the same constraints share one. An LP starts from its own cost's basis."""
        whole = self._store.run(model, at.INTEGER).any()
        key = (int(self._store.models[model, at.DOMAIN]), 0.0) if whole else (int(model), sign)
        solvers = self._kept if self._by_highs[model] else self._spare
        if key not in solvers:
            if len(self._spare) >= _MOST_SPARE:
                del self._spare[next(iter(self._spare))]
            block = self._store.block(model)
            solvers[key] = HighsSolver(block, self._limits, sign * block.cost)
        return solvers[key]
