"""The tuned default: stochastic dual subgradient, then Frank-Wolfe on an augmented Lagrangian.

`docs/methods.md` says where it departs from the paper. One step is one pass over the agents.
"""

import math
from dataclasses import dataclass

import numpy as np

from distsep.core.arrays import Floats
from distsep.methods.base import Method
from distsep.methods.rays import suspect_ray
from distsep.recovery.final_point import paper_point
from distsep.recovery.recover import CORE, MAX_EFFORT, recover
from distsep.shard.descent import descend
from distsep.shard.frank_wolfe import (
    Report,
    Round,
    batch_size,
    improve,
    place,
    place_newcomers,
    recount,
)
from distsep.shard.probe import first_guess, probe, scales_of
from distsep.shard.recall import recall
from distsep.shard.run import Run

_CROWD = 100  # With fewer agents to a row, a sample says little about its price.
_SAMPLE, _LEAST_SAMPLE = 1 / 16, 5000  # the agents of stage 1
_FIRST_TURNS, _TURNS = 6, 4  # how often in a pass the centre moves
_FEW_SHARDS = 2
_STIFFNESS = 0.06  # at first, times the root of a shard's crowd
_LAZY = 0.05  # of an agent's mean gap: a step that gains less is not taken
_SMALL_MOVE = 64  # in squared units
_PATIENCE = 8  # passes without progress, after which recovery is tried anyway


@dataclass
class State:
    """Rho is `stiffness` times `rho`: at 1, a whole crowd's move changes a price by its scale."""

    centre: Floats  # (m,) p
    rho: Floats  # (m,)
    usage: Floats  # (m,) of the mixtures
    cost: float = math.nan  # of the mixtures
    crowd: float = 0.0  # how many agents have a choice in a typical row
    price_scale: float = 0.0  # of one unit of usage; 0 before stage 1
    stiffness: float = 1.0
    drift: float = 0.0
    lazy: float = 0.0
    passes: int = 0
    distance: float = math.inf  # an estimate, as a cost, of how far the relaxed optimum is
    least_distance: float = math.inf
    stalled: int = 0  # passes since `least_distance` fell
    least_excess: float = math.inf
    violated: int = 0  # passes since `least_excess` halved
    effort: int = 0  # of the next recovery
    tried_at: float = math.inf  # `distance` at the last recovery
    tried_pass: int = 0


class TwoStage(Method):
    """Stage 1 finds rough prices from a sample. Stage 2 moves every agent, at live prices."""

    state: State

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.state = State(*np.zeros((3, len(run.rows))))

    def step(self) -> None:
        run, state = self.run, self.state
        recalled = not state.price_scale  # The first step goes on only from an earlier plan.
        if recalled:
            self._measure_scales()
            self._stage_one()
            if not self._recall_plan():
                return
        elif state.passes:
            self._pass()
        else:
            self._first_pass()
        state.passes += 1
        self._undo_overshoot()
        run.observe("stage 2", state.cost, state.usage)
        dual = run.bound(state.centre, run.sweep(1.0, state.centre, state.drift))
        lagrangian = state.cost + float(state.centre @ (state.usage - run.rows.capacity))
        self._tune(max(lagrangian - dual, 0.0))
        self._seek_proof()
        if recalled and not run.solved and lagrangian < run.target:
            self._recover()  # It was a plan once, so little is lost in making it one again.
        elif not run.solved:
            self._consider_recovery()

    def finish(self) -> None:
        run, state = self.run, self.state
        while not state.passes:
            self.step()
        if not run.solved and state.tried_pass < state.passes:
            # A pass that was cut short leaves the totals behind the atoms.
            totals = np.sum(run.each(recount), axis=0)
            state.usage, state.cost = totals[:-1], float(totals[-1])
            self._recover()

    def _measure_scales(self) -> None:
        run, state = self.run, self.state
        agents = run.outline.agents
        guess = first_guess(run.rows, agents)
        samples = math.ceil(max(256, 4 * len(guess)) / run.shards.count)
        scales = scales_of(run.each(probe, samples, guess), guess, agents)
        run.record.unit = scales.unit
        state.price_scale = scales.cost
        state.rho = scales.cost / (scales.unit**2 * scales.crowd)
        state.crowd = float(scales.crowd @ scales.crowd / scales.crowd.sum())
        state.stiffness = self._first_stiffness()

    def _first_stiffness(self) -> float:
        return max(1.0, _STIFFNESS * math.sqrt(self.state.crowd / self.run.shards.count))

    def _stage_one(self) -> None:
        run, state = self.run, self.state
        run.record.stage = "stage 1"
        agents = run.outline.agents
        if run.outline.warm_prices is not None:
            state.centre = run.rows.project(run.outline.warm_prices)
        elif state.crowd >= _CROWD:
            sample = min(agents, max(_SAMPLE * agents, _LEAST_SAMPLE)) / run.shards.count
            batch = self._batch(sample)
            steps = math.ceil(sample / batch)
            for first, last in self._spans(2):
                task = (
                    state.centre,
                    state.rho * agents,
                    batch,
                    int(first * steps),
                    int(last * steps),
                )
                state.centre = np.sum(run.each(descend, *task), axis=0) / agents

    def _batch(self, agents: float) -> int:
        """A call into Python is so dear that it pays to ask more agents at once."""
        return batch_size(agents * (1 if self.run.outline.compiled else 16))

    def _spans(self, turns: int) -> list[tuple[float, float]]:
        """The shares of a pass between messages. Large shards can take all turns on their own."""
        count = 1 if self.run.shards.count <= _FEW_SHARDS else turns
        return [(k / count, (k + 1) / count) for k in range(count)]

    def _recall_plan(self) -> bool:
        """The first pass of a warm start: only new agents are asked, and they fill what is left."""
        run = self.run
        if run.outline.warm_prices is None:
            return False
        known, usage = (sum(column) for column in zip(*run.each(recall), strict=True))
        if known:
            new = max(run.outline.agents - known, 1)
            plan = self._round(np.zeros(len(run.rows)), (0.0, 1.0), run.outline.agents / new)
            self._gather(run.each(place_newcomers, plan, (run.rows.capacity - usage) / new))
        return known > 0

    def _first_pass(self) -> None:
        run, state = self.run, self.state
        state.usage = np.zeros(len(run.rows))
        turns = _FIRST_TURNS if state.crowd >= _CROWD else 1
        spans, means, placed = self._spans(turns), [], 0
        for span in spans:
            excess = state.usage - run.rows.capacity * (placed / run.outline.agents)
            plan = self._round(excess, span)._replace(turns=turns // len(spans))
            prices, agents = self._gather(run.each(place, plan))
            placed += agents
            if agents:
                means.append(prices / agents)
                self._move_centre(means[-1])
        self._move_centre(np.mean(means[len(means) // 2 :], axis=0))

    def _pass(self) -> None:
        """In a crowd the live prices' mean is the next centre, else their value after the pass."""
        run, state = self.run, self.state
        crowded = state.crowd >= _CROWD
        rounds, means = min(_TURNS, 1 << (run.shards.count - 1).bit_length()), []
        for k in range(rounds):
            plan = self._round(state.usage - run.rows.capacity, (k / rounds, (k + 1) / rounds))
            plan = plan._replace(turns=_TURNS // rounds if crowded else 1)
            prices, agents = self._gather(run.each(improve, plan))
            if agents and crowded:
                means.append(prices / agents)
                self._move_centre(means[-1])
        if means:
            self._move_centre(np.mean(means[len(means) // 2 :], axis=0))
        else:
            self._move_centre(state.centre + state.stiffness * state.rho * self._residual())

    def _round(self, excess: Floats, span: tuple[float, float], boost: float = 1.0) -> Round:
        run, state = self.run, self.state
        agents, shards = run.outline.agents, run.shards.count
        rho = boost * state.stiffness * state.rho
        raw, batch = state.centre + rho * excess, self._batch(agents / shards / boost)
        order = run.record.rounds if boost > 1 else state.passes
        plan = Round(state.centre, raw, shards * rho, state.lazy, state.drift, batch, *span, order)
        # Whole steps leave the reduction little to do, but blur each price by one agent's push.
        blur = shards * state.stiffness * state.price_scale / state.crowd
        if state.stalled or blur * agents > max(self._allowed(), state.distance / 4):
            return plan
        return plan._replace(small=_SMALL_MOVE * boost * blur, exempt=8 * len(rho) // shards + 8)

    def _gather(self, reports: list[Report]) -> tuple[Floats, int]:
        """Take in the totals. Returns the live prices' sum over the visited agents, and those."""
        totals = np.sum([report.totals for report in reports], axis=0)
        self.state.usage, self.state.cost = totals[:-1], float(totals[-1])
        prices = np.sum([report.prices for report in reports], axis=0)
        return prices, sum(report.agents for report in reports)

    def _move_centre(self, prices: Floats) -> None:
        state = self.state
        prices = self.run.rows.project(prices)
        state.drift += float(np.abs(prices - state.centre).max())
        state.centre = prices

    def _undo_overshoot(self) -> None:
        """Early on, one huge answer can throw the prices further than passes would bring back."""
        run, state = self.run, self.state
        idle = float(state.centre @ (run.rows.capacity - state.usage))
        sane = state.price_scale * run.outline.agents
        if state.passes <= 4 and idle > sane:
            self._move_centre(state.centre * (0.1 * sane / idle))

    def _residual(self) -> Floats:
        """(m,) the excess, and the slack of rows that have a price."""
        state, rows = self.state, self.run.rows
        rho = state.stiffness * state.rho
        live = rows.project(state.centre + rho * (state.usage - rows.capacity))
        return (live - state.centre) / rho

    def _allowed(self) -> float:
        """The gap that the tolerance allows, as a cost."""
        bound = self.run.record.lower_bound
        allowed = self.run.target - bound if math.isfinite(bound) else 0.0
        return max(allowed, 1e-6 * self.state.price_scale)

    def _tune(self, inner: float) -> None:
        """Balance the pull on the prices against `inner`, the mixtures' gap at those prices."""
        state = self.state
        wear = float(self._residual() ** 2 @ state.rho)
        pull, first = state.stiffness * wear, self._first_stiffness()
        lasting = state.violated > 2 and pull > 0.01 * inner
        if state.passes > 1 and (pull > inner or lasting):
            state.stiffness = min(2 * state.stiffness, 1e6 * first)
        elif state.passes > 1 and 5 * pull < inner:
            state.stiffness = max(0.6 * state.stiffness, 1e-3 * first)
        state.lazy = _LAZY * inner / self.run.outline.agents
        state.distance = inner + wear + pull
        if state.distance < 0.9 * state.least_distance:
            state.least_distance, state.stalled = state.distance, 0
        else:
            state.stalled += 1

    def _seek_proof(self) -> None:
        run, state = self.run, self.state
        excess = run.rows.excess(state.usage)
        units = float(np.abs(excess / run.record.unit).sum())
        if units < max(0.5 * state.least_excess, 1e-9) or run.record.feasible:
            state.least_excess, state.violated = units, 0
            return
        state.violated += 1
        ray = suspect_ray(state.violated, state.centre, state.rho * excess, run.record.unit)
        if ray is not None:
            run.try_proof(ray)

    def _consider_recovery(self) -> None:
        """Recover once the mixtures leave enough of the tolerance for the loss in rounding."""
        run, state = self.run, self.state
        allowed, spent = self._allowed(), state.effort > MAX_EFFORT
        # Rounding leaves part of a unit idle in each priced row, and it is hard work to fill that.
        idle = 0.0 if run.outline.convex else 0.3 * float(np.abs(state.centre) @ run.record.unit)
        wanted = min(max(0.7 * allowed - idle, 0.1 * allowed), 0.3 * state.tried_at)
        near = state.distance <= max(wanted, 0.01 * allowed)
        # Where a violation outlasts a recovery, a proof is likelier than a plan.
        near = near and not (state.tried_pass and state.violated > 1 and not run.record.feasible)
        patience = _PATIENCE if run.record.feasible else 2 * _PATIENCE
        stuck = min(state.stalled, state.passes - state.tried_pass) >= patience
        if near or (stuck and not spent):
            state.effort = max(state.effort, int(idle > 2 * allowed))
            self._recover()
            if state.effort > MAX_EFFORT and state.distance <= 0.05 * allowed:
                run.record.stopped = "no better plan was found near the relaxed optimum"
        elif stuck:
            run.record.stopped = "the passes stopped making progress"

    def _recover(self) -> None:
        run, state = self.run, self.state
        if run.settings.final_point == "feasible":
            self._settle()
            recover(run, state.centre, min(state.effort, MAX_EFFORT))
        else:
            paper_point(run)
        state.effort += 1
        state.tried_at, state.tried_pass = state.distance, state.passes

    def _settle(self) -> None:
        """Let ever fewer agents, at ever steeper prices, take up what the core could not."""
        run, state = self.run, self.state
        boost = 8.0
        while run.outline.agents / boost > CORE / 2:
            if np.abs(self._residual() / run.record.unit).sum() > len(run.rows):
                plan = self._round(state.usage - run.rows.capacity, (0.0, 1 / boost), boost)
                self._gather(run.each(improve, plan))
            boost *= 8
