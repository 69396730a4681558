"""The search: a dive near the mixture for a first plan, then small MILPs near the best plan."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from distsep.core import highs
from distsep.core.agents import Block
from distsep.core.answers import Mixture
from distsep.core.arrays import Flags, Floats
from distsep.core.problem import Rows
from distsep.core.termination import FEASIBILITY, relative_violation
from distsep.core.tuning import MAX_EFFORT
from distsep.recovery.milp.dive import dive
from distsep.recovery.milp.goal import Goal, Recovered
from distsep.recovery.milp.neighbourhoods import Neighbourhoods
from distsep.recovery.milp.regret import Regrets
from distsep.recovery.milp.stacked import Stacked
from distsep.recovery.milp.subproblem import LEAN, NO_HEURISTICS, Limits, Outcome, Subproblem

#: A model with at most this many entries is small: its LP relaxation takes about a second.
_SMALL = 100_000
#: While there is no plan, each neighbourhood frees this many times the integers of the last.
_GROWTH = 3
#: For each effort, the most entries of such a neighbourhood: HiGHS needs minutes for a million.
_WIDEST = (200_000, 400_000, 800_000, 1_600_000)
#: For each effort: how many neighbourhoods of the plan may fail in a row, the most integers in
#: one, and the `Outcome.work` of them all. A core does about 3e6 of that in a second.
_PATIENCE, _INTEGERS, _WORK = (2, 6, 24, 40), (300, 450, 900, 1800), (5e6, 2e7, 4e7, 6e7)
_NODES = 200
_SPARE_SECONDS = 2.0
_EXACTLY = Limits(math.inf, lambda: False, tolerance=1e-9)


def recover_with_blocks(
    blocks: Sequence[Block], rows: Rows, mixture: Mixture, goal: Goal
) -> Recovered:
    """Turn a mixture into a plan that meets the rows.

    `mixture.owner` indexes `blocks`, and every block has an atom. An atom's decision vector, or
    without one its usage, holds the values of its block's variables. Atoms of weight 0 suggest
    further choices. The mixture itself need not meet the rows.
    """
    search = _Search(Stacked.of(blocks, rows, goal.sign), rows, mixture, goal)
    start = search.best
    found = search.run()
    search.conclude(start)
    if search.best is None:
        return found
    decided = np.zeros(len(blocks), bool)
    decided[mixture.owner[mixture.atoms.sizes() > 0]] = True
    return replace(found, plan=search.model.plan(search.best, decided))


class _Search:
    """One attempt, and the best point that it has found.

    Its work is limited by counts and not by the clock, so that it repeats exactly.
    """

    def __init__(self, model: Stacked, rows: Rows, mixture: Mixture, goal: Goal) -> None:
        self.model, self.rows, self.mixture, self.goal = model, rows, mixture, goal
        self.scale = goal.scale
        self.effort = min(goal.effort, MAX_EFFORT)
        self.small = model.matrix.nnz <= _SMALL
        self.best: Floats | None = None
        self.cost = math.inf
        if goal.incumbent is not None:
            self.offer(model.point(goal.incumbent))
        # A better plan is of use only if there is time to conclude it and hand it back.
        spare = 0.0 if self.best is None else min(0.25 * goal.seconds, _SPARE_SECONDS)
        deadline = time.monotonic() + goal.seconds - spare
        self.limits = Limits(deadline, self.stopped, _NODES, self.settled)

    def run(self) -> Recovered:
        """Find a plan if there is none, and improve it as far as the effort goes."""
        last = self.effort == MAX_EFFORT
        if self.done():
            return Recovered(None)
        few = self.effort > 0 and self.model.integer.sum() <= _INTEGERS[self.effort] / 2
        if self.small and (last or few):
            return self.solve_whole()
        first = self.effort == 0 and self.best is None
        self.find_plan()
        if self.best is None and self.model.matrix.nnz <= _WIDEST[self.effort] and not self.done():
            return self.solve_whole()
        if not first:  # The caller should hold a plan soon: a stop may cut an attempt off.
            self.improve()
        return Recovered(None, exhausted=last)

    def stopped(self) -> bool:
        return time.monotonic() >= self.limits.deadline or self.goal.stop()

    def done(self) -> bool:
        return self.cost <= self.goal.target or self.stopped()

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        model, goal = self.model, self.goal
        regrets = Regrets.of(model, self.mixture, goal.prices)
        if self.small:
            whole = Subproblem(model, regrets.anchor, np.ones(len(model.cost), bool))
            solver = whole.relaxation(self.limits)
            if (point := highs.solution(solver)) is not None:
                reduced = whole.unit * np.array(solver.getSolution().col_dual)
                regrets = regrets.with_reduced_costs(model, point, reduced)
        return Neighbourhoods(model, regrets, np.random.default_rng([goal.seed, goal.effort]))

    def find_plan(self) -> None:
        """Try ever wider neighbourhoods of the mixture, short of the whole model."""
        extra = len(self.rows)
        while self.best is None and not self.done():
            free = self.neighbourhoods.around_mixture(extra)
            if free.all():
                break
            subproblem = Subproblem(self.model, self.neighbourhoods.regrets.anchor, free)
            if extra > len(self.rows) and subproblem.matrix.nnz > _WIDEST[self.effort]:
                break
            allowance = self.goal.target - self.goal.lower_bound
            outcome = dive(subproblem, self.limits, allowance if math.isfinite(allowance) else 0.0)
            if outcome.point is not None:
                self.finish(outcome.point, free)
            if self.best is None and not outcome.infeasible and not self.done():
                self.solve(free, replace(self.limits, enough=lambda cost, _: cost < math.inf))
            extra *= _GROWTH

    def improve(self) -> None:
        """Search neighbourhoods of the plan, until several in a row close little of the gap.

        They grow while HiGHS gets through them, and shrink when it runs out of nodes.
        """
        effort, failures, work = self.effort, 0, 0.0
        size, limits = _INTEGERS[effort] / 3, replace(self.limits, options=LEAN)
        while self.best is not None and failures < _PATIENCE[effort] and work < _WORK[effort]:
            if self.done():
                break
            before, gap = self.cost, self.cost - self.goal.lower_bound
            outcome = self.solve(self.neighbourhoods.around_plan(self.best, int(size)), limits)
            progress = before - self.cost > (0.02 * gap if math.isfinite(gap) else 0.0)
            failures, work = 0 if progress else failures + 1, work + outcome.work
            size = (
                max(size / 1.6, 10) if outcome.out_of_nodes else min(1.3 * size, _INTEGERS[effort])
            )

    def solve_whole(self) -> Recovered:
        """Branch on the whole model, which alone gives a bound or shows that there is no plan."""
        most = min(1e7 / max(self.model.matrix.nnz, 1), 20_000) / 3 ** (MAX_EFFORT - self.effort)
        limits = replace(self.limits, nodes=max(int(most), _NODES), enough=self.closed)
        if self.best is not None and self.effort < MAX_EFFORT:
            limits = replace(limits, options=NO_HEURISTICS)
        outcome = self.solve(np.ones(len(self.model.cost), bool), limits)
        bound = min(outcome.bound, self.cost) if math.isfinite(outcome.bound) else None
        impossible = outcome.infeasible and self.best is None
        exhausted = outcome.solved or impossible or self.effort == MAX_EFFORT
        return Recovered(None, bound, impossible, exhausted)

    def solve(self, free: Flags, limits: Limits) -> Outcome:
        """Branch on the free variables, and keep the point that results if it is the best."""
        anchor = self.neighbourhoods.regrets.anchor if self.best is None else self.best
        subproblem = Subproblem(self.model, anchor, free)
        for tolerance in (1e-6, 1e-9):
            outcome = subproblem.solve(replace(limits, tolerance=tolerance), self.best)
            if outcome.point is None or self.finish(outcome.point, free):
                break
        return outcome

    def settled(self, cost: float, bound: float) -> bool:
        """Whether a neighbourhood has met the target, or has little more to give."""
        if cost <= self.goal.target or not math.isfinite(cost):
            return math.isfinite(cost)
        gap = cost - self.goal.lower_bound
        return bound > self.goal.target and cost - bound <= 0.05 * gap < math.inf

    def closed(self, cost: float, bound: float) -> bool:
        """Whether branching on the whole model has closed the gap as far as is wanted."""
        wanted = self.goal.target - self.goal.lower_bound
        if not (math.isfinite(cost) and math.isfinite(wanted)):
            return -math.inf < cost <= self.goal.target
        return cost <= self.goal.target or cost - bound <= 0.9 * wanted

    def finish(self, point: Floats, free: Flags) -> bool:
        """Make HiGHS's point exact, and keep it if it is the best. Returns whether it holds."""
        point = self.model.rounded(point)
        if self.best is not None and self.model.cost @ point >= self.cost - 1e-12 * abs(self.cost):
            return True
        return self.polish(point, free, _EXACTLY) or self.offer(point)

    def polish(self, point: Floats, free: Flags, limits: Limits) -> bool:
        """Offer the point with the best values of the free continuous variables."""
        outcome = Subproblem(self.model, point, free & ~self.model.integer).solve(limits)
        return outcome.solved and outcome.point is not None and self.offer(outcome.point)

    def conclude(self, start: Floats | None) -> None:
        """Give a new plan its best continuous values: all, or in a hurry the changed agents'.

        Not even a stop may skip those. An agent of which only a part was free can be left with a
        cost above what its own model would charge, as when a dearer piece of a curve is filled
        before a cheaper one.
        """
        if self.best is None or self.best is start:
            return
        limits = replace(self.limits, tolerance=_EXACTLY.tolerance)
        if self.done() or not self.polish(self.best, ~self.model.integer, limits):
            changed = self.best != (self.neighbourhoods.regrets.anchor if start is None else start)
            self.polish(self.best, np.isin(self.model.owner, self.model.owner[changed]), _EXACTLY)

    def offer(self, point: Floats) -> bool:
        """Keep the point if it is feasible and the cheapest so far. Returns whether feasible."""
        model = self.model
        point = model.rounded(point)
        if relative_violation(self.rows, model.usage @ point, self.scale) > FEASIBILITY / 2:
            return False
        activity, size = model.matrix @ point, model.magnitudes @ (np.abs(point) + 1)
        beyond = np.maximum(model.row_lower - activity, activity - model.row_upper)
        if (beyond > FEASIBILITY * size)[: -len(self.rows)].any():
            return False
        if (cost := float(model.cost @ point)) < self.cost:
            self.best, self.cost = point, cost
        return True
