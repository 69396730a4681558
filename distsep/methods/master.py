"""Column generation within a trust region: the restricted master LP moves prices and mixtures.

The atoms give an upper model of the dual function. Each round maximises it over a box around the
best prices so far, and asks the agents there. The box grows while the model is right, and shrinks
when it is wrong. That takes few oracle calls, and ends at an exact vertex.
"""

from dataclasses import replace

import numpy as np

from distsep.core import tuning
from distsep.core.arrays import Floats
from distsep.core.errors import OutOfTime
from distsep.core.termination import proves_infeasible
from distsep.methods.sift import Gathered, gather, scatter
from distsep.methods.state import State
from distsep.recovery.restricted import Restricted
from distsep.shard.frank_wolfe import collect
from distsep.shard.run import Run
from distsep.shard.sweep import Sweep

_RADII = 1e-9, 1e12
_SHARPENING_ROUNDS = 15  # The first proof often names rows that play no part.


class Master:
    """One round is one LP and one sweep."""

    def __init__(self, run: Run, state: State) -> None:
        self.run, self.state = run, state

    def step(self) -> None:
        """Do a round."""
        state = self.state
        if not state.passes:
            self._begin()
        elif state.proof_rounds >= 0:
            self._seek_proof()
        else:
            self._improve()

    @property
    def _feasible(self) -> bool:
        return self.run.holds(self.state.usage)

    def _begin(self) -> None:
        """Ask at the centre, and for an extreme atom that leads away from the rows it violates."""
        run, state = self.run, self.state
        answers = self._ask(1.0, state.centre)
        state.dual = run.bound(state.centre, answers) + answers.error
        state.radius = np.full(
            len(run.rows), tuning.FIRST_RADIUS * (0.1 if state.centre.any() else 1)
        )
        state.suspect_radius, state.least_distance = tuning.SUSPECT_RADIUS, np.inf
        self._judge()
        push = np.sign(run.rows.excess(answers.usage))
        if push.any() and not run.record.anchored:
            shares = np.random.default_rng(run.settings.seed).uniform(0.5, 1.0, len(push))
            self._ask(0.0, push * shares / run.record.unit)

    def _improve(self) -> None:
        run, state = self.run, self.state
        unit, wanted = run.record.cost_unit / run.record.unit, tuning.SETTLED * run.allowed
        pool = self._gather()
        lp, known = self._restricted(pool), run.record.feasible
        while True:
            if not self._solve(lp, pool, state.centre, state.radius * unit):
                return
            gain = lp.dual_value(lp.prices) + pool.fixed_cost - state.dual
            closed = self._feasible and state.cost - state.dual <= wanted
            widest = _RADII[1] if self._feasible or known else state.suspect_radius
            if closed or gain > wanted or state.radius.max() >= widest:
                break
            state.radius = 4 * state.radius
        self._judge()
        if not (self._feasible or known) and state.radius.max() >= state.suspect_radius:
            state.proof_rounds = 0
        elif gain > wanted:
            self._try(lp.prices, gain, unit)
        elif not closed:
            state.stalled = tuning.PATIENCE["master"]

    def _try(self, prices: Floats, gain: float, unit: Floats) -> None:
        """Ask at the LP's prices, move the centre there if they are better, and adapt the box.

        Each row has a radius of its own, since one price may have to go much further than others.
        """
        run, state = self.run, self.state
        answers = self._ask(1.0, prices)
        dual = run.bound(prices, answers) + answers.error
        step, slope = (prices - state.centre) / unit, answers.usage - run.rows.capacity
        at_edge, ratio = np.abs(step) > 0.99 * state.radius, (dual - state.dual) / gain
        factor = np.where(slope * step < 0, tuning.NARROW, 1.0)
        factor[at_edge & (slope * step > 0)] = tuning.WIDEN
        if ratio > tuning.GOOD_ROUND:
            factor = np.maximum(factor, 1.0) * np.where(at_edge, tuning.GROW, 1.0)
        elif ratio < 0:
            factor *= tuning.SHRINK
        state.radius = np.clip(state.radius * factor, *_RADII)
        if ratio > 0:
            state.stalled *= dual - state.dual < 0.01 * min(gain, state.distance)
            state.centre, state.distance, state.dual = (
                prices,
                state.distance - dual + state.dual,
                dual,
            )

    def _seek_proof(self) -> None:
        """The same on the violation, at weight 0. It ends in a proof, or mixtures that fit."""
        run, state, unit = self.run, self.state, self.run.record.unit
        pool = self._gather()
        free = replace(pool.mixture.atoms, cost=np.zeros(len(pool.mixture.owner)))
        lp = self._restricted(pool._replace(mixture=replace(pool.mixture, atoms=free)))
        if not self._solve(lp, pool, np.zeros(len(unit)), 1 / unit):
            return
        state.stalled, state.proof_rounds = 0, state.proof_rounds + 1
        if self._feasible:
            state.suspect_radius, state.proof_rounds = 100 * float(state.radius.max()), -1
            return
        ray = np.where(np.abs(lp.prices * unit) > 1e-9, lp.prices, 0.0)
        answers, violation = self._ask(0.0, ray), lp.dual_value(ray)
        least = float(ray @ answers.usage)
        settled = least - ray @ run.rows.capacity >= violation - 1e-3 * abs(violation)
        if proves_infeasible(run.rows, ray, least - answers.error, run.scale):
            if settled or state.proof_rounds >= _SHARPENING_ROUNDS:
                run.record.ray, run.record.least_usage = ray, least - answers.error
        elif settled or state.proof_rounds > 5 * tuning.PATIENCE["master"]:
            state.exhausted = "the rows are missed by too little to prove that they cannot be met"

    def _judge(self) -> None:
        state = self.state
        state.judge(max(state.cost - state.dual, 0.0) if self._feasible else np.inf)

    def _gather(self) -> Gathered:
        record = self.run.record
        pool = gather(self.run, self.state.centre, 1e30 * record.cost_unit / record.unit, True)
        assert pool is not None
        return pool

    def _restricted(self, pool: Gathered) -> Restricted:
        return Restricted(pool.mixture, pool.rows, np.minimum(self.run.record.unit, self.run.scale))

    def _solve(self, lp: Restricted, pool: Gathered, centre: Floats, radius: Floats) -> bool:
        if solved := lp.solve(centre, radius, self.run.seconds_left):
            scatter(self.run, self.state, pool, lp.weight)
        elif self.run.seconds_left <= 0:
            raise OutOfTime
        else:
            self.state.stalled, self.state.proof_rounds = tuning.PATIENCE["master"], -1
        return solved

    def _ask(self, weight: float, prices: Floats) -> Sweep:
        run = self.run
        idle = tuning.MASTER_IDLE_ATOMS + (4 * len(prices) + 60) // run.outline.agents
        judge = self.state.centre if weight else prices * 1e6 * run.record.cost_unit
        reports = run.each(collect, weight, prices, judge, idle)
        self.state.take([report.totals for report in reports])
        return Sweep.join(report.sweep for report in reports)
