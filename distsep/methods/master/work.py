"""What the phases of the master method share: asking, solving the LP, and offering a plan."""

import math
from dataclasses import dataclass

import numpy as np

from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Ints
from distsep.core.termination import FEASIBILITY, relative_violation
from distsep.methods.master import remote
from distsep.methods.master.dealer import Dealer
from distsep.methods.master.state import State, changed
from distsep.recovery.pool import Box, Columns, best_mixture
from distsep.shard.probe import first_guess
from distsep.shard.run import Run
from distsep.shard.shard import plan_part
from distsep.shard.sweep import Sweep

_RECENT, _SMALL_POOL = 3, 600  # The LP starts from the atoms of so many rounds, or from all.


class Unsolved(Exception):
    """HiGHS could not solve the restricted master."""


@dataclass(frozen=True)
class Solved:
    """A solution of the restricted master."""

    prices: Floats
    cost: float
    usage: Floats
    feasible: bool


@dataclass
class Work:
    """One step's view of the run."""

    run: Run
    state: State
    dealer: Dealer
    _columns: Columns | None = None

    @property
    def everyone(self) -> Ints:
        return np.arange(self.run.outline.agents)

    @property
    def unit(self) -> Floats:
        """(m,) what the rows are divided by, so that HiGHS's tolerances are within ours."""
        return np.minimum(self.run.record.unit, self.run.scale)

    @property
    def price_unit(self) -> Floats:
        """(m,) a price at which a row begins to change the agents' answers."""
        return self.state.cost_unit / self.run.record.unit

    def columns(self) -> Columns:
        """The pool, without the decisions."""
        if self._columns is None or self._columns.cost is not self.state.cost:
            self._columns = self.state.columns(len(self.run.rows))
        return self._columns

    def rng(self) -> np.random.Generator:
        """A random stream that the state alone decides."""
        state = self.state
        return np.random.default_rng([self.run.settings.seed, state.rounds, state.attempts])

    def ask(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        """Add these agents' answers to the pool. If they are all the agents, that is a bound."""
        run, state = self.run, self.state
        answers = self.dealer.ask(agents, weight, prices)
        state.rounds += 1
        state.add(agents, answers)
        self._learn_units(answers)
        if weight == 1 and len(agents) == run.outline.agents:
            run.bound(prices, self.totals(answers))
        return answers

    def totals(self, answers: Answers) -> Sweep:
        """The sums of the answers."""
        error = 0.0 if answers.error is None else float(answers.error.sum())
        return Sweep(math.fsum(answers.cost), answers.usage(len(self.run.rows)).sum(axis=0), error)

    def solve(self, columns: Columns, box: Box, allowed: Ints | None = None) -> Solved:
        """Solve the restricted master over the pool, or over its allowed atoms."""
        state, rows = self.state, self.run.rows
        some = np.arange(len(state.owner)) if allowed is None else allowed
        likely = (state.used[some] > state.rounds - _RECENT) | (len(some) < _SMALL_POOL)
        part = columns if allowed is None else columns.take(some)
        vertex = best_mixture(part, rows, self.unit, box, state.vertex().take(some), likely)
        if vertex is None:
            raise Unsolved
        state.adopt(vertex.spread(some, len(state.owner)))
        cost, usage = float(state.cost @ state.weight), columns.usage.T @ state.weight
        feasible = relative_violation(rows, usage, self.run.scale) <= FEASIBILITY
        return Solved(vertex.prices, cost, usage, feasible)

    def wide_box(self, width: float = 100.0) -> Box:
        """A box in which a row is violated only if meeting it is very dear."""
        centre, unit = self.state.centre, self.price_unit
        size = max(1.0, float(np.abs(centre / unit).max()))
        return Box.around(centre, width * size * unit, self.run.rows)

    def noise(self, columns: Columns) -> float:
        """Differences in total cost below this are rounding."""
        state = self.state
        some = columns.take(columns.largest(state.weight))
        size = np.abs(some.cost).sum() + (abs(some.usage) @ np.abs(state.centre)).sum()
        return 1e-12 * (float(size) + state.cost_unit)

    def rounded(self, columns: Columns, weight: Floats) -> Floats:
        """The weights, with all of each discrete agent's on its heaviest atom."""
        heaviest = changed(np.zeros(len(weight)), columns.largest(weight), 1.0)
        return np.where(self.dealer.roster.convex[columns.owner], weight, heaviest)

    def offer(self, columns: Columns, weight: Floats) -> None:
        """Round the discrete agents and average the convex ones. Keep that plan if it is best."""
        weight, run = self.rounded(columns, weight), self.run
        # An average's true cost may be lower than the average cost, so only its usage can tell.
        hopeful = run.improves(-math.inf, columns.usage.T @ weight)
        if not hopeful or run.settings.final_point != "feasible":
            return
        plan = self.state.mixture(weight).reweighted(weight)
        mixed = np.bincount(plan.owner)[plan.owner] > 1
        means = self.dealer.at_home(remote.average, plan.take(np.flatnonzero(mixed)))
        self.offer_plan(Mixture.join([plan.take(np.flatnonzero(~mixed)), *means]))

    def offer_plan(self, plan: Mixture) -> None:
        """Keep a plan if it is the best."""
        before = self.run.record.plan_version
        self.run.offer(plan)
        if self.run.record.plan_version != before:
            self.remember(plan)

    def fetch_plan(self) -> None:
        """Remember the best plan, which another part of the solver made on the shards."""
        parts = self.run.each(plan_part, self.run.record.plan_version)
        if held := [part for part in parts if part is not None]:
            self.remember(Mixture.join(held))

    def adopt(self, mixture: Mixture) -> None:
        """Put a mixture of all agents in the pool, and start the next search from it."""
        places = self.state.add(mixture.owner, mixture.atoms)
        self.state.weight = np.bincount(places, mixture.weight, len(self.state.owner)).astype(float)

    def remember(self, plan: Mixture) -> None:
        """Put the atoms of the best plan in the pool, so that later searches start from it."""
        places = self.state.add(plan.owner, plan.atoms)
        self.state.planned = changed(np.zeros(len(self.state.owner)), places, 1.0)

    def _learn_units(self, answers: Answers) -> None:
        """A row's unit is fixed by the first answers that use it."""
        state, rows = self.state, self.run.rows
        if state.unit.all():
            return
        usage = answers.usage(len(rows))
        sizes = np.abs(usage.data)
        # Weighting by size keeps a solver's stray 1e-17 from counting as a usage.
        total, squares = (np.bincount(usage.indices, sizes**k, len(rows)) for k in (0.5, 1.5))
        seen = np.divide(squares, total, out=np.zeros(len(rows)), where=total > 0)
        guess = first_guess(rows, self.run.outline.agents)
        seen[seen < 1e-12 * np.abs(rows.capacity) / self.run.outline.agents] = 0.0
        state.unit = np.where(state.unit > 0, state.unit, seen)
        self.run.record.unit = np.where(state.unit > 0, state.unit, guess)
