"""The tuned default: stochastic dual subgradient, then Frank-Wolfe on an augmented Lagrangian.

`docs/methods.md` says where it departs from the paper. One step is one pass over the agents.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from distsep.arrays import Floats
from distsep.errors import OutOfTime
from distsep.methods.base import Method
from distsep.methods.rays import suspect_ray
from distsep.recovery.final_point import paper_point
from distsep.recovery.recover import CORE, MAX_EFFORT, recover
from distsep.run import Run
from distsep.shard.descent import descend
from distsep.shard.frank_wolfe import Report, Round, batch_size, improve, place, recount
from distsep.shard.probe import first_guess, probe, scales_of

T = dict(kappa=0.06, batch=0.18, lazy=0.05, rounds=4, place_rounds=6, s1=16, s1step=1.0, up=2.0, down=0.6, ratio=5.0, floor=0.25, mean=2, k2=1.0, log=0, rep=0, damp=1.0)

_CROWD = 100  # With fewer agents to a row, a sample says little about its price.
_ROUNDS = 4  # in a pass
_PATIENCE = 25  # passes without progress, after which the run ends


@dataclass
class State:
    """Rho is `stiffness` times `rho`: at 1, a whole crowd's move changes a price by its scale."""

    centre: Floats  # (m,) p
    rho: Floats  # (m,)
    usage: Floats  # (m,) of the mixtures
    crowd: float = 0.0  # how many agents have a choice in a typical row
    cost: float = math.nan  # of the mixtures
    price_scale: float = 0.0  # of one unit of usage
    stiffness: float = 1.0
    drift: float = 0.0
    lazy: float = 0.0
    passes: int = 0
    distance: float = math.inf  # from the relaxed optimum, as a cost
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
        state = self.state
        if not state.price_scale:
            self._measure_scales()
            self._stage_one()
            return
        before = state.centre
        if state.passes:
            self._pass()
        else:
            self._first_pass()
        state.passes += 1
        self.run.observe("stage 2", state.cost, state.usage)
        inner = self._bound()
        self._tune(inner, state.centre - before)
        if not self._proves_infeasible(state.centre - before):
            self._consider_recovery()

    def finish(self) -> None:
        run, state = self.run, self.state
        with suppress(OutOfTime):
            while not state.passes:
                self.step()
            if run.solved or state.tried_pass == state.passes:
                return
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
        return max(1.0, T["kappa"] * math.sqrt(self.state.crowd / self.run.shards.count))

    def _stage_one(self) -> None:
        run, state = self.run, self.state
        run.record.stage = "stage 1"
        if run.outline.warm_prices is not None:
            state.centre = run.rows.project(run.outline.warm_prices)
            return
        agents, shards = run.outline.agents, run.shards.count
        if state.crowd < 100:
            return
        sample = min(agents, max(agents / T["s1"], 5000)) / shards
        batch = batch_size(sample)
        steps = math.ceil(sample / batch / 2)
        step = T["s1step"] * state.rho * agents
        for half in range(2):
            means = run.each(descend, state.centre, step, batch, half * steps, (half + 1) * steps)
            state.centre = sum(means) / agents

    def _round(self, excess: Floats, span: tuple[float, float], boost: float = 1.0) -> Round:
        state, shards = self.state, self.run.shards.count
        rho = boost * state.stiffness * state.rho
        batch = batch_size(self.run.outline.agents / shards / boost)
        raw = state.centre + rho * excess
        order = self.run.record.rounds if boost > 1 else state.passes
        return Round(state.centre, raw, shards * rho, state.lazy, state.drift, batch, *span, order)

    def _gather(self, reports: list[Report]) -> tuple[Floats, int]:
        """Take in the totals. Returns the live prices' sum over the visited agents, and those."""
        totals = sum(report.totals for report in reports)
        self.state.usage, self.state.cost = totals[:-1], float(totals[-1])
        return sum(report.prices for report in reports), sum(report.agents for report in reports)

    def _move_centre(self, prices: Floats) -> None:
        state = self.state
        prices = self.run.rows.project(prices)
        state.drift += float(np.abs(prices - state.centre).max())
        state.centre = prices

    def _first_pass(self) -> None:
        run, state = self.run, self.state
        state.usage = np.zeros(len(run.rows))
        rounds, placed = int(T["place_rounds"]) if state.crowd >= 100 else 1, 0
        means = []
        for k in range(rounds):
            excess = state.usage - run.rows.capacity * (placed / run.outline.agents)
            plan = self._round(excess, (k / rounds, (k + 1) / rounds))
            prices, agents = self._gather(run.each(place, plan))
            placed += agents
            if agents:
                means.append(prices / agents)
                self._move_centre(means[-1])
        self._move_centre(np.mean(means[len(means) // 2 :], axis=0))
        state.stiffness *= T["k2"]

    def _pass(self) -> None:
        """In a crowd the live prices' mean is the next centre, else their value after the pass."""
        run, state = self.run, self.state
        crowded = state.crowd >= _CROWD
        rounds = _ROUNDS if crowded or run.shards.count > 1 else 1
        means = []
        for k in range(rounds):
            plan = self._round(state.usage - run.rows.capacity, (k / rounds, (k + 1) / rounds))
            prices, agents = self._gather(run.each(improve, plan))
            if agents and crowded:
                means.append(prices / agents)
                self._move_centre(means[-1])
        if means:
            self._move_centre(np.mean(means[len(means) // 2 :], axis=0))
        else:
            self._move_centre(state.centre + state.stiffness * state.rho * self._residual())

    def _bound(self) -> float:
        """Sweep at the centre. Returns how far the mixtures are from the best answers there."""
        run, state = self.run, self.state
        dual = run.bound(state.centre, run.sweep(1.0, state.centre, state.drift))
        return max(state.cost + state.centre @ (state.usage - run.rows.capacity) - dual, 0.0)

    def _residual(self) -> Floats:
        """(m,) the excess, and the slack of rows that have a price."""
        state, rows = self.state, self.run.rows
        rho = state.stiffness * state.rho
        return (rows.project(state.centre + rho * (state.usage - rows.capacity)) - state.centre) / rho

    def _tune(self, inner: float, moved: Floats) -> None:
        run, state = self.run, self.state
        residual = self._residual()
        move = float(residual**2 @ state.rho) * state.stiffness
        if state.passes > 1 and move > inner:
            state.stiffness = min(T["up"] * state.stiffness, 1e3 * self._first_stiffness())
        elif state.passes > 1 and T["ratio"] * move < inner:
            state.stiffness = max(T["down"] * state.stiffness, T["floor"] * self._first_stiffness())
        state.lazy = T["lazy"] * inner / run.outline.agents
        state.distance = inner + float(residual**2 @ state.rho) + move
        if state.distance < 0.9 * state.least_distance:
            state.least_distance, state.stalled = state.distance, 0
        else:
            state.stalled += 1
        if T["log"]:
            s = abs(run.record.lower_bound)
            print(f"{state.passes:3} inner {inner/s:.1e} move {move/s:.1e} off {np.abs(residual/run.record.unit).sum():8.1f} k {state.stiffness:.2f} bound {run.record.lower_bound:.6f} calls {run.record.oracle_calls/run.outline.agents:.1f} atoms {sum(x.store.filled[0] for x in run.shards.shards)/run.outline.agents:.2f}")

    def _proves_infeasible(self, moved: Floats) -> bool:
        run, state = self.run, self.state
        excess = float(np.abs(run.rows.excess(state.usage) / run.record.unit).sum())
        if excess < 0.5 * state.least_excess or run.record.feasible:
            state.least_excess, state.violated = excess, 0
            return False
        state.violated += 1
        pushed = state.rho * run.rows.excess(state.usage)
        ray = suspect_ray(state.violated, state.centre, pushed, run.record.unit)
        return ray is not None and run.try_proof(ray)

    def _consider_recovery(self) -> None:
        """Recover once the mixtures leave enough of the tolerance for the loss in rounding."""
        run, state = self.run, self.state
        allowed = run.target - run.record.lower_bound
        # Rounding leaves part of a unit idle in each priced row, and it is hard work to fill that.
        idle = 0.0 if run.outline.convex else 0.3 * np.abs(state.centre) @ run.record.unit
        wanted = min(max(0.7 * allowed - idle, 0.1 * allowed), 0.3 * state.tried_at)
        stuck = min(state.stalled, state.passes - state.tried_pass) >= _PATIENCE // 3
        if run.solved or not (stuck or state.distance <= max(wanted, 0.01 * allowed)):
            return
        if idle > 2 * allowed:
            state.effort = max(state.effort, 1)
        self._recover()
        if state.effort > MAX_EFFORT:
            if state.distance <= 0.05 * allowed:
                run.record.stopped = "no better plan was found near the relaxed optimum"
            elif state.stalled >= _PATIENCE:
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
            off = float(np.abs(self._residual() / run.record.unit).sum())
            if off > len(run.rows):
                plan = self._round(state.usage - run.rows.capacity, (0.0, 1 / boost), boost)
                self._gather(run.each(improve, plan))
            boost *= 8
        if T["log"]: print("settled", np.abs(self._residual() / run.record.unit).sum())
