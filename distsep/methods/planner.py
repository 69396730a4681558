"""When the default method makes a plan, how hard it tries, and when it has no more to gain."""

import math
from contextlib import suppress

import numpy as np

from distsep.core import tuning
from distsep.core.arrays import Floats
from distsep.core.errors import OutOfTime
from distsep.methods.passes import Passes
from distsep.methods.state import State
from distsep.recovery.final_point import paper_point
from distsep.recovery.recover import recover, round_off, salvage
from distsep.shard.run import Run
from distsep.shard.shard import Shard


class Planner:
    """A *quick* plan is made on the shards where that can be. A *search* runs as the final task."""

    def __init__(self, run: Run, state: State, passes: Passes) -> None:
        self.run, self.state, self._passes = run, state, passes

    @property
    def spent(self) -> bool:
        """Whether no further search is worth making."""
        return self.state.effort > tuning.MAX_EFFORT or bool(self.state.exhausted)

    @property
    def baffled(self) -> bool:
        """Whether a search has found no plan, and the mixtures do not meet the rows either."""
        run, state = self.run, self.state
        return bool(state.effort) and not (run.record.feasible or run.holds(state.usage))

    @property
    def dear(self) -> bool:
        """Whether a plan takes HiGHS so long that it should wait for the best mixtures."""
        outline = self.run.outline
        modelled = outline.slow and outline.blocks and not outline.convex
        return modelled and bool(outline.rows.equalities.any())

    def keep_up(self, settled: bool) -> None:
        """Make a quick plan if it could meet the tolerance, or if the one in hand is outdated."""
        run, state = self.run, self.state
        if run.settings.final_point != "feasible":
            return
        near = self._near() or (settled and state.distance != state.tried_at)
        exact = state.mode == "master" and run.holds(state.usage)
        if (run.outline.convex and (near or exact)) or (not near and self._outdated()):
            self._plan_quickly()
            gap = run.record.cost - run.record.lower_bound
            rough = run.record.anchored and not run.outline.convex
            if rough and state.distance < tuning.LAGGING * gap:
                self.search(0)  # Refill what the retreat has left.

    def wants_search(self, settled: bool) -> bool:
        """Whether the mixtures are so good that only a search can close the gap."""
        hopeless = self.run.outline.convex or self.baffled
        return settled or (self._near() and not (hopeless or self.dear))

    def search(self, effort: int) -> None:
        """Have the final task look for a plan."""
        run, state = self.run, self.state
        if run.settings.final_point != "feasible":
            paper_point(run)
        else:
            if state.mode == "passes":
                self._passes.settle()
            gap = run.record.gap
            state.exhausted = recover(run, state.centre, effort) or state.exhausted
            in_vain = effort and (1 - tuning.FRUITFUL) * gap < run.record.gap < math.inf
            if in_vain and run.outline.discrete > tuning.MILP_AGENTS:
                state.effort = tuning.MAX_EFFORT
        self._tried()

    def finish(self) -> None:
        """The run is stopped: make the best plan of the mixtures, in the time that is left."""
        run, record = self.run, self.run.record
        up_to_date = self.state.tried_pass == record.passes - 1 and record.feasible
        if record.stopped or up_to_date or not all(run.each(_is_placed)):
            return
        self.state.take(run.each(_totals))  # A pass may have been cut short.
        if run.settings.final_point != "feasible":
            return self.search(0)
        with suppress(OutOfTime):
            self._plan_quickly()
            if record.anchored and not (run.solved or run.outline.convex) and run.seconds_left > 0:
                self.search(0)
        if not record.feasible and self.state.tried_pass < record.passes:
            salvage(run)

    def _near(self) -> bool:
        """Whether the mixtures leave enough of the tolerance for the loss in making a plan."""
        run, state = self.run, self.state
        # Rounding leaves part of a unit idle in each priced row, and it is hard work to fill that.
        idle = 0.3 * float(np.abs(state.centre) @ run.record.unit) * (not run.outline.convex)
        wanted = max(0.7 * run.allowed - idle, 0.1 * run.allowed)
        return state.distance <= min(wanted, 0.5 * state.tried_at) and state.distance < math.inf

    def _outdated(self) -> bool:
        """Whether the plan is missing or far behind, and the run has earned the work for one."""
        run, state, outline = self.run, self.state, self.run.outline
        each = 1 + 4 * run.call_work * (outline.slow and not outline.convex)
        work = tuning.RECOVERY_WORK + each * outline.agents + tuning.ROW_WORK * len(run.rows)
        work += tuning.SEARCH_WORK * (not run.record.anchored)
        work *= tuning.DEAR_SEARCH if self.dear else 1
        earned = tuning.RECOVERY_SHARE * (self._work() - state.tried_work) >= work
        if run.record.feasible:
            return earned and state.distance < state.tried_at / 4
        again = self._work() > 2 * state.tried_work and state.distance < math.inf
        return again and (earned or run.record.passes >= tuning.FIRST_PLAN)

    def _plan_quickly(self) -> None:
        run, state = self.run, self.state
        if run.outline.convex and state.mode == "passes" and not run.holds(state.usage):
            self._passes.squeeze()
        if run.record.anchored or (run.outline.convex and run.holds(state.usage)):
            round_off(run, state.centre)
            self._tried()
        else:
            self.search(0)

    def _tried(self) -> None:
        state = self.state
        state.tried_at, state.tried_pass = state.distance, self.run.record.passes
        state.tried_work = self._work()

    def _work(self) -> float:
        record = self.run.record
        return record.oracle_calls * self.run.call_work + record.passes * tuning.STEP_WORK


def _is_placed(shard: Shard) -> bool:
    return shard.placed


def _totals(shard: Shard) -> Floats:
    return shard.totals
