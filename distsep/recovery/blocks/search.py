"""The search: ever wider neighbourhoods of the mixture, each solved as a MILP."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from distsep.agents.answers import Mixture
from distsep.agents.base import Block
from distsep.arrays import Flags, Floats
from distsep.problem import Rows
from distsep.recovery.blocks.goal import Goal, Recovered
from distsep.recovery.blocks.regret import Regrets
from distsep.recovery.blocks.stacked import Stacked
from distsep.recovery.blocks.subproblem import Limits, Outcome, Subproblem
from distsep.termination import FEASIBILITY, relative_violation, row_scales

#: The highest effort, at which a small model is solved whole.
MAX_EFFORT = 3

#: A model with at most this many entries is small: its LP relaxation takes about a second.
_SMALL = 100_000
#: Each effort frees this many times the integers of the one before.
_GROWTH = 3
_NODES = (200, 500, 1000, 5000)


def recover_with_blocks(
    blocks: Sequence[Block], rows: Rows, mixture: Mixture, goal: Goal
) -> Recovered:
    """Turn a mixture into a plan that meets the rows.

    `mixture.owner` indexes `blocks`, and every block has an atom. An atom's decision vector, or
    without one its usage, holds the values of its block's variables. Atoms of weight 0 suggest
    further choices. The mixture itself need not meet the rows.
    """
    search = _Search(Stacked.of(blocks, rows, goal.sign), rows, mixture, goal)
    found = search.run()
    if search.best is None:
        return found
    decided = np.zeros(len(blocks), bool)
    decided[mixture.owner[mixture.atoms.sizes() > 0]] = True
    return replace(found, plan=search.model.plan(search.best, decided))


class _Search:
    """One attempt, and the best point that it has found."""

    def __init__(self, model: Stacked, rows: Rows, mixture: Mixture, goal: Goal) -> None:
        self.model, self.rows, self.goal = model, rows, goal
        self.deadline = time.monotonic() + goal.seconds
        self.regrets = Regrets.of(model, mixture, goal.prices)
        self.scale = _scales(rows, mixture) if goal.scale is None else goal.scale
        self.random = np.random.default_rng([goal.seed, goal.effort])
        self.small = model.matrix.nnz <= _SMALL
        self.best: Floats | None = None
        self.cost = math.inf
        if goal.incumbent is not None:
            self.offer(model.point(goal.incumbent))

    def run(self) -> Recovered:
        """Try the neighbourhood of this effort, and wider ones for as long as there is no plan."""
        width = self.goal.effort
        while not self.done():
            free = self.neighbourhood(width)
            outcome = self.solve(free, _NODES[min(width, MAX_EFFORT)])
            if free.all():
                bound = min(outcome.bound, self.cost) if math.isfinite(outcome.bound) else None
                impossible = outcome.infeasible and self.best is None
                exhausted = outcome.solved or impossible or width >= MAX_EFFORT
                return Recovered(None, bound, impossible, exhausted)
            if self.best is not None:
                break
            width += 1
        return Recovered(None, exhausted=self.goal.effort >= MAX_EFFORT)

    def done(self) -> bool:
        return self.cost <= self.goal.target or self.seconds() <= 0 or self.goal.stop()

    def seconds(self) -> float:
        return self.deadline - time.monotonic()

    def neighbourhood(self, width: int) -> Flags:
        """(n,) the variables to free: the contested integers, then those of least regret."""
        model, regret = self.model, self.regrets.regret
        if width >= MAX_EFFORT and self.small:
            return np.ones(len(regret), bool)
        free = model.integer & (regret < 0)
        if self.best is not None:
            free |= model.integer & (self.best != self.regrets.anchor)
        if width:
            count = max(int(free.sum()), len(self.rows), 20) * _GROWTH**width
            free[self.ranking[:count]] = True
        if width or self.small:
            return free | ~model.integer
        touched = np.isin(model.owner, model.owner[free])
        return free | (~model.integer & (touched | np.isfinite(regret)))

    @cached_property
    def ranking(self) -> np.ndarray:
        """The integers, by rising regret. Where no atom tells, whole agents follow at random."""
        model, anchor, regret = self.model, self.regrets.anchor, self.regrets.regret
        if self.small:
            whole = Subproblem(model, anchor, np.ones(len(anchor), bool))
            if relaxed := whole.reduced_costs(Limits(self.seconds(), self.goal.stop)):
                point, reduced = relaxed
                regret = np.minimum(regret, np.abs(reduced) * (np.abs(point - anchor) < 1e-6))
        turn = self.random.permutation(len(model.first) - 1)[model.owner]
        order = np.lexsort((turn, regret))
        return order[model.integer[order]]

    def solve(self, free: Flags, nodes: int) -> Outcome:
        """Branch on the free variables, and keep the point that results if it is the best."""
        anchor = self.regrets.anchor if self.best is None else self.best
        subproblem = Subproblem(self.model, anchor, free)
        enough = self.closed if free.all() else self.settled
        for tolerance in (1e-6, 1e-9):
            limits = Limits(self.seconds(), self.goal.stop, nodes, enough, tolerance)
            outcome = subproblem.solve(limits, self.best)
            if outcome.point is None or self.finish(outcome.point, free):
                break
        return outcome

    def settled(self, cost: float, bound: float) -> bool:
        """Whether a neighbourhood has met the target, or has little more to give."""
        if cost <= self.goal.target or not math.isfinite(cost):
            return math.isfinite(cost)
        gap = cost - self.goal.lower_bound
        return bound > self.goal.target and cost - bound <= 0.2 * gap < math.inf

    def closed(self, cost: float, bound: float) -> bool:
        """Whether branching on the whole model has closed the gap as far as is wanted."""
        wanted = self.goal.target - self.goal.lower_bound
        if not (math.isfinite(cost) and math.isfinite(wanted)):
            return -math.inf < cost <= self.goal.target
        return cost <= self.goal.target or cost - bound <= 0.9 * wanted

    def finish(self, point: Floats, free: Flags) -> bool:
        """Make HiGHS's point exact, with the best continuous values. Returns whether it holds."""
        point, continuous = self.model.rounded(point), ~self.model.integer
        holds = self.offer(point)
        if holds and (self.done() or free[continuous].all()):
            return True
        limits = Limits(self.seconds(), self.goal.stop, tolerance=1e-10)
        polished = Subproblem(self.model, point, continuous).solve(limits).point
        return (polished is not None and self.offer(polished)) or holds

    def offer(self, point: Floats) -> bool:
        """Keep the point if it is feasible and the cheapest so far. Returns whether feasible."""
        model = self.model
        point = model.rounded(point)
        if relative_violation(self.rows, model.usage @ point, self.scale) > FEASIBILITY / 2:
            return False
        activity, size = model.matrix @ point, abs(model.matrix) @ (np.abs(point) + 1)
        beyond = np.maximum(model.row_lower - activity, activity - model.row_upper)
        if (beyond > FEASIBILITY * size)[: -len(self.rows)].any():
            return False
        if (cost := float(model.cost @ point)) < self.cost:
            self.best, self.cost = point, cost
        return True


def _scales(rows: Rows, mixture: Mixture) -> Floats:
    """The rows' scales, with the mean size of the atoms' usage for one agent's."""
    usage = abs(mixture.atoms.usage(len(rows)))
    unit = usage.sum(axis=0) / np.maximum((usage > 0).sum(axis=0), 1)
    return row_scales(rows, np.where(unit > 0, unit, np.where(rows.capacity == 0, 1.0, 0.0)))
