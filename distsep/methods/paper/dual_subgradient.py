"""Algorithm 1: the dual subgradient method, each iteration a parallel sweep."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.problem import Rows
from distsep.methods.paper.literal import LiteralMethod
from distsep.methods.paper.replay import logged_sweep, replay
from distsep.shard.shard import Shard
from distsep.shard.sweep import Sweep


class _Climb(NamedTuple):
    """Where some iterations led."""

    prices: Floats
    seen: Floats  # the sum of their prices
    point: Floats  # the sum of their answers' usage and cost
    bound: float  # the best of their dual values
    best_prices: Floats


class DualSubgradient(LiteralMethod):
    """`state.point` is the sum over the iterations of the answers' total usage and cost."""

    def iterations_for(self, calls: int) -> int:
        return calls // self.agents

    def advance(self) -> bool:
        run, state = self.run, self.state
        sweeps = self.stretch(state.t * self.agents) // self.agents
        alphas = self.alphas(min(sweeps, state.iterations - state.t))
        if run.shards.count == 1:  # A lone shard needs no message between two sweeps.
            (climb,) = run.each(_climb_alone, state.prices, alphas, run.settings.reduction)
        else:
            climb = _climb(self._sweep, run.rows, self.agents, state.prices, alphas)
        state.prices, state.t = climb.prices, state.t + len(alphas)
        state.seen, state.point = state.seen + climb.seen, state.point + climb.point
        run.raise_bound(climb.bound, climb.best_prices)
        run.observe("subgradient", state.point[-1] / state.t, state.point[:-1] / state.t)
        return state.t == state.iterations

    def measure(self) -> None:
        self.bound_average()

    def gather(self) -> None:
        if not self.state.t:
            self.advance()
        self.run.each(replay, self.run.settings.reduction)

    def _sweep(self, prices: Floats) -> list[Sweep]:
        return self.run.each(logged_sweep, prices, self.run.settings.reduction)


def _climb(
    sweep: Callable[[Floats], list[Sweep]], rows: Rows, agents: int, prices: Floats, alphas: Floats
) -> _Climb:
    seen, point = np.zeros(len(rows)), np.zeros(len(rows) + 1)
    bound, best_prices = -np.inf, prices
    for alpha in alphas:
        cost, usage, error = (sum(column) for column in zip(*sweep(prices), strict=True))
        subgradient = (usage - rows.capacity) / agents
        if (value := cost - error + agents * float(prices @ subgradient)) > bound:
            bound, best_prices = value, prices
        seen += prices
        point[:-1] += usage
        point[-1] += cost
        prices = rows.project(prices + alpha * subgradient)
    return _Climb(prices, seen, point, bound, best_prices)


def _climb_alone(shard: Shard, prices: Floats, alphas: Floats, reduction: str) -> _Climb:
    def sweep(at: Floats) -> list[Sweep]:
        return [logged_sweep(shard, at, reduction)]

    return _climb(sweep, shard.rows, shard.total, prices, alphas)
