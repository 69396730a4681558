"""The two stages' moves on the prices and the mixtures. `two_stage.py` has the loop."""

import math

import numpy as np

from distsep.core import tuning
from distsep.core.arrays import Floats
from distsep.methods.rays import suspect_ray
from distsep.methods.sift import sift, squeeze
from distsep.methods.state import State
from distsep.shard.frank_wolfe import Report, Round, batch_size, visit
from distsep.shard.probe import Scales, refined, usage_moments
from distsep.shard.recall import place_newcomers, recall
from distsep.shard.run import Run
from distsep.shard.subgradient import sample_prices


class Passes:
    """Agents answer the live prices p + rho (usage - capacity), and the centre p follows those.

    In a crowd it moves to their mean, several times a pass. Elsewhere it moves after each pass.
    """

    def __init__(self, run: Run, state: State) -> None:
        self.run, self.state = run, state

    def begin(self, scales: Scales) -> None:
        """Set rho from the problem's scales."""
        state = self.state
        state.rho, state.crowd = scales.cost / (scales.unit**2 * scales.crowd), scales.typical_crowd
        state.stiffness, state.usage = self._first_stiffness(), np.zeros(len(state.rho))

    def sample(self) -> None:
        """Stage 1: stochastic dual subgradient on a sample of the agents."""
        run, state, agents = self.run, self.state, self.run.outline.agents
        sample = min(agents, max(tuning.SAMPLE * agents, tuning.LEAST_SAMPLE)) / run.shards.count
        batch = batch_size(sample, run.outline.compiled, True)
        steps = math.ceil(sample / batch)
        sizes = state.rho * agents, tuning.LARGEST_PUSH * run.record.unit, batch
        for first, last in self._spans(2):
            task = state.centre, *sizes, int(first * steps), int(last * steps)
            state.centre = np.sum(run.each(sample_prices, *task), axis=0) / agents

    def recall(self) -> bool:
        """The first pass of a warm start: only new agents are asked, and they fill what is left."""
        run = self.run
        known, usage = (sum(column) for column in zip(*run.each(recall), strict=True))
        if known:
            new = max(run.outline.agents - known, 1)
            plan = self._round(np.zeros(len(run.rows)), (0.0, 1.0), run.outline.agents / new)
            plan = plan._replace(room=(run.rows.capacity - usage) / new)
            self._gather(run.each(place_newcomers, plan))
        return known > 0

    def first(self) -> None:
        """The first pass. An agent yet to come counts as using its share of the capacity."""
        run, state, agents = self.run, self.state, self.run.outline.agents
        room, turns = run.rows.capacity - state.usage, tuning.FIRST_TURNS
        spans, seen = self._spans(turns), 0
        means: list[Floats] = []
        for span in spans:
            plan = self._round(state.usage - run.rows.capacity + room * (1 - seen / agents), span)
            plan = plan._replace(order=0, room=room / agents, turns=turns // len(spans))
            if state.crowd and run.outline.compiled:  # Each batch costs a look at all rows.
                fine = max(tuning.FIRST_BATCH * plan.batch, len(room) / 4)
                plan = plan._replace(batch=min(math.ceil(fine), plan.batch))
            seen += self._turn(plan, means)
        self._move_centre(np.mean(means[len(means) // 2 :], axis=0))

    def next(self) -> None:
        """A later pass, and then the sifting. While too many are undecided for that, two passes."""
        run, state = self.run, self.state
        if state.crowd:
            rounds = min(tuning.TURNS, 1 << (run.shards.count - 1).bit_length())
            means: list[Floats] = []
            for k in range(rounds):
                plan = self._round(state.usage - run.rows.capacity, (k / rounds, (k + 1) / rounds))
                self._turn(plan._replace(turns=tuning.TURNS // rounds), means)
            self._move_centre(np.mean(means[len(means) // 2 :], axis=0))
        else:
            self._plain_pass()
        if self._lean:
            return
        if (prices := sift(run, state, self._rho(), self._spread())) is not None:
            self._move_centre(prices)
        elif not state.crowd:
            self._move_centre(self._live())
            self._plain_pass()
            self._move_centre(self._live())

    def tune(self, before: Floats, dual: float) -> None:
        """Judge a step from the centre `before`, and adapt rho. `dual` is d at the new centre.

        The pull on the prices is balanced against the mixtures' gap. A row whose price keeps
        moving one way gets a larger rho of its own, so that it can go far.
        """
        run, state = self.run, self.state
        lagrangian = state.cost + float(state.centre @ (state.usage - run.rows.capacity))
        inner, squares = max(lagrangian - dual, 0.0), self._residual() ** 2
        pull, first = float(squares @ self._rho()), self._first_stiffness()
        violation = float(squares @ state.rho)  # the pull at a stiffness of 1
        suspect = state.violated > 2 and (state.crowd or state.tried_pass >= 0)
        lasting = suspect and pull > 0.01 * inner
        if state.passes > 1 and (pull > inner or lasting):
            state.stiffness = min(tuning.STIFFER * state.stiffness, 1e6 * first)
        elif state.passes > 1 and 5 * pull + 0.5 * violation < inner:
            state.stiffness = max(tuning.SOFTER * state.stiffness, tuning.SOFTEST * first)
        moved = state.centre - before
        onward = moved * np.sign(state.moved) > tuning.ONWARD * np.abs(state.moved)
        most = 1e12 if suspect else tuning.LARGEST_BOOST
        state.boost = np.clip(state.boost * np.where(onward, 2.0, 0.5), 1.0, most)
        state.moved, state.lazy = moved, tuning.LAZY * inner / run.outline.agents
        state.judge(inner + pull + violation)
        if dual > state.dual + (1 - tuning.PROGRESS) * state.least_distance:
            state.dual, state.stalled = dual, 0
        if not state.crowd and state.passes in tuning.REFINED_AFTER:
            record, moments = run.record, run.each(usage_moments)
            record.unit, crowd = refined(record.unit, moments, run.rows, run.outline.agents)
            state.rho = record.cost_unit / (record.unit**2 * crowd)

    def seek_proof(self) -> None:
        """While the violation does not halve, try rays that may prove the problem infeasible."""
        run, state, unit = self.run, self.state, self.run.record.unit
        excess = run.rows.excess(state.usage)
        units = float(np.abs(excess / unit).sum())
        if units < 0.5 * state.least_excess or run.holds(state.usage) or run.record.feasible:
            state.least_excess, state.violated = units, 0
        else:
            state.violated += 1
            run.try_proof(suspect_ray(state.violated, state.centre, self._rho() * excess, unit))

    def squeeze(self) -> None:
        """Make the mixtures meet the rows, as far as the undecided agents' atoms can."""
        squeeze(self.run, self.state, self._rho(), 2 * self._spread())

    def settle(self) -> None:
        """Let ever fewer of a crowd, at ever steeper prices, take up what the core could not."""
        run, state, boost = self.run, self.state, 8.0
        firm = tuning.STIFFNESS * math.sqrt(state.crowd / run.shards.count)
        while state.crowd and run.outline.agents / boost > tuning.CORE / 2:
            if np.abs(self._residual() / run.record.unit).sum() > len(run.rows):
                excess = state.usage - run.rows.capacity
                plan = self._round(excess, (0.0, 1 / boost), boost * max(firm / state.stiffness, 1))
                self._gather(run.each(visit, plan))
            boost *= 8

    @property
    def _lean(self) -> bool:
        """A crowd of quick agents is often done in a few passes, without idle atoms or sifting."""
        state = self.state
        return bool(state.crowd) and self.run.outline.batched and state.passes < tuning.UNSIFTED

    def _plain_pass(self) -> None:
        plan = self._round(self.state.usage - self.run.rows.capacity, (0.0, 1.0))
        self._gather(self.run.each(visit, plan))

    def _turn(self, plan: Round, means: list[Floats]) -> int:
        """Do a round, and move the centre to its mean prices. Returns the agents that it saw."""
        prices, agents = self._gather(self.run.each(visit, plan))
        means.append(prices / agents if agents else self.state.centre)
        self._move_centre(means[-1])
        return agents

    def _spans(self, turns: int) -> list[tuple[float, float]]:
        """The shares of a pass between messages. One or two shards take all turns on their own."""
        count = 1 if self.run.shards.count <= 2 else turns
        return [(k / count, (k + 1) / count) for k in range(count)]

    def _round(self, excess: Floats, span: tuple[float, float], boost: float = 1.0) -> Round:
        run, state = self.run, self.state
        agents, shards, rho = run.outline.agents, run.shards.count, boost * self._rho()
        plan = Round(
            centre=state.centre,
            raw=state.centre + rho * excess,
            gain=shards * rho,
            reach=self._reach(),
            batch=batch_size(agents / shards / boost, run.outline.compiled, bool(state.crowd)),
            begin=span[0],
            end=span[1],
            order=state.passes if state.crowd and boost == 1 else run.record.rounds,
            lazy=state.lazy,
            drift=state.drift,
            atoms=tuning.ATOMS + 4 * len(rho) // agents,
        )
        if not self._lean:
            return plan._replace(idle=tuning.IDLE_ATOMS)
        # Whole steps leave the reduction little to do, but shake each price by one agent's push.
        shake = shards * state.stiffness * run.record.cost_unit / state.crowd
        if shake * agents > max(run.allowed, state.distance / 4):
            return plan
        exempt = 8 * len(rho) // shards + 8
        return plan._replace(small=tuning.SMALL_MOVE * boost * shake, exempt=exempt)

    def _gather(self, reports: list[Report]) -> tuple[Floats, int]:
        """Take in the totals. Returns the live prices' sum over the visited agents, and those."""
        self.state.take([report.totals for report in reports])
        prices = np.sum([report.prices for report in reports], axis=0)
        return prices, sum(report.agents for report in reports)

    def _move_centre(self, prices: Floats) -> None:
        state, prices = self.state, self.run.rows.project(prices)
        state.drift += float(np.abs(prices - state.centre).max())
        state.centre = prices

    def _first_stiffness(self) -> float:
        factor = tuning.STIFFNESS if self.run.outline.compiled else tuning.PYTHON_STIFFNESS
        return max(1.0, factor * math.sqrt(self.state.crowd / self.run.shards.count))

    def _rho(self) -> Floats:
        return self.state.stiffness * self.state.boost * self.state.rho

    def _reach(self) -> Floats:
        """(m,) how far the live prices may go from the centre, however huge an answer is."""
        record = self.run.record
        return tuning.REACH * (np.abs(self.state.centre) + record.cost_unit / record.unit)

    def _spread(self) -> Floats:
        """(m,) how far the prices may move next, by how far they moved last."""
        state, unit = self.state, self.run.record.unit
        own = np.abs(state.moved) + np.abs(self._live() - state.centre)
        return np.minimum(tuning.SPREAD * (own + np.mean(own * unit) / unit), self._reach())

    def _live(self) -> Floats:
        state, rows, reach = self.state, self.run.rows, self._reach()
        push = np.clip(self._rho() * (state.usage - rows.capacity), -reach, reach)
        return rows.project(state.centre + push)

    def _residual(self) -> Floats:
        """(m,) the excess, and the slack of rows that have a price."""
        return (self._live() - self.state.centre) / self._rho()
