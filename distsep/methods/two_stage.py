"""The default method: stochastic dual subgradient, then Frank-Wolfe on an augmented Lagrangian.

`docs/methods.md` says where it departs from the paper.
"""

import math
from contextlib import suppress

from distsep.core import tuning
from distsep.core.errors import OutOfTime
from distsep.methods.base import Method
from distsep.methods.master import Master
from distsep.methods.passes import Passes
from distsep.methods.planner import Planner
from distsep.methods.policy import mode_for
from distsep.methods.scales import measure_scales, try_frugal
from distsep.methods.state import State
from distsep.shard.run import Run
from distsep.shard.shard import Shard
from distsep.shard.store import atom_entries


class TwoStage(Method):
    """Each step asks every agent, raises the bound, and makes a plan if one is due."""

    state: State

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.state = state = State.empty(len(run.rows))
        self._passes, self._master = Passes(run, state), Master(run, state)
        self._planner = Planner(run, state, self._passes)

    def step(self) -> None:
        run, state, planner = self.run, self.state, self._planner
        if not state.mode:
            return self._stage_one()
        if not self._settled():
            if state.mode == "passes":
                self._stage_two()
            else:
                self._master.step()
            state.passes += 1
            run.observe("stage 2" if state.mode == "passes" else "master", state.cost, state.usage)
        settled = self._settled()
        if settled and run.record.lower_bound < 0 <= state.cost and not state.effort:
            # An optimum of 0 is proven by prices of 0, which the steps only approach.
            run.bound(0 * state.centre, run.sweep(1.0, 0 * state.centre))
        if not run.solved:
            planner.keep_up(settled)
        if run.solved:
            return
        if settled and self._hands_over():
            self._enter("master")
        elif settled and planner.spent:
            run.record.stopped = state.exhausted or self._last_word()
        elif not planner.spent and planner.wants_search(settled):
            planner.search(state.effort)  # The Carathéodory reduction, and what follows it.
            state.effort += 1

    def finish(self) -> None:
        with suppress(OutOfTime):
            while not (self.state.passes or self.state.effort or self.run.solved):
                self.step()
        if not self.run.solved:
            self._planner.finish()

    def _stage_one(self) -> None:
        """Measure the scales, take the frugal answers as a first plan, and find rough prices."""
        run, state, warm = self.run, self.state, self.run.outline.warm_prices
        run.record.stage = "stage 1"
        if run.record.rounds:  # An earlier start was cut short, or was made by another release.
            run.each(Shard.clear)
            run.record.anchored = False
        scales, mode = measure_scales(run), mode_for(run.outline, run.settings)
        self._passes.begin(scales)
        known = run.record.prices if warm is None or run.record.prices.any() else warm
        state.centre = run.rows.project(known)
        recalled = warm is not None and mode == "passes" and self._passes.recall()
        if scales.frugal and not recalled and run.settings.final_point == "feasible":
            state.usage = try_frugal(run)
        if mode == "passes" and state.crowd and not state.centre.any():
            self._passes.sample()
        self._enter(mode)
        if recalled:
            state.passes = 1
            self._passes.tune(state.centre, self._bound())
            if state.cost + state.centre @ (state.usage - run.rows.capacity) < run.target:
                self._planner.search(0)  # The earlier plan is nearly one for this problem.

    def _stage_two(self) -> None:
        """A pass of block Frank-Wolfe, the bound at its prices, and a proof if there is no plan."""
        before = self.state.centre
        if self.state.passes:
            self._passes.next()
        else:
            self._passes.first()
        self._passes.tune(before, self._bound())
        self._passes.seek_proof()

    def _bound(self) -> float:
        """Sweep at the centre, and return the dual value there without the oracles' errors."""
        answers = self.run.sweep(1.0, self.state.centre, self.state.drift)
        return self.run.bound(self.state.centre, answers) + answers.error

    def _settled(self) -> bool:
        """Whether more steps would not bring the mixtures or the bound any further."""
        state = self.state
        if state.mode == "passes" and self._planner.baffled:
            # The violation has outlasted a search, so a proof is likelier than a plan.
            return state.violated >= tuning.PATIENCE["proof"]
        patience = max(tuning.PATIENCE[state.mode], state.passes // 3 * (state.mode == "passes"))
        stuck = state.stalled >= patience or state.passes >= tuning.MOST_STEPS
        near = state.distance <= tuning.SETTLED * self.run.allowed
        return stuck or near or bool(state.exhausted)

    def _hands_over(self) -> bool:
        """Whether the passes fell short, or a dear search should start exactly, and the LP fits."""
        run, state = self.run, self.state
        unmet = state.effort > 0 and (run.outline.convex or not run.record.feasible)
        unmet |= state.distance > run.allowed or self._planner.dear
        if state.mode != "passes" or state.exhausted or not unmet:
            return False
        return mode_for(run.outline, run.settings, sum(run.each(_entries))) == "master"

    def _enter(self, mode: str) -> None:
        state = self.state
        if state.mode:
            state.centre, state.effort = self.run.record.prices, min(state.effort, 1)
        state.mode, state.passes, state.stalled, state.distance = mode, 0, 0, math.inf
        self.run.note("block Frank-Wolfe" if mode == "passes" else "the master LP")

    def _last_word(self) -> str:
        if self.state.distance > self.run.allowed or not self.run.record.feasible:
            return "the run stopped gaining"
        if self.run.outline.convex:
            return "the bound reached the accuracy of the oracles"
        return "the search for a better plan stopped gaining"


def _entries(shard: Shard) -> int:
    return atom_entries(shard.store)
