"""What the paper's literal methods share: the budget, the dual step, and the final point.

They work per agent, as the paper does: a subgradient is the mean usage less b.
"""

import math
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.errors import OutOfTime
from distsep.methods.base import Method
from distsep.methods.scales import measure_scales
from distsep.recovery.final_point import paper_point
from distsep.recovery.recover import recover
from distsep.recovery.reduction import reduce
from distsep.shard.probe import Scales, first_guess
from distsep.shard.run import Run
from distsep.shard.shard import Shard
from distsep.shard.tally import tallied

#: The budget, if `max_calls` gives none.
CALLS_PER_AGENT = 200

_SHORTEST_STRETCH, _LONGEST_STRETCH = 2**10, 2**21


@dataclass
class LiteralState:
    prices: Floats  # (m,) lambda_t
    seen: Floats  # (m,) the sum of the earlier lambdas
    point: Floats  # (m + 1,) usage and cost, as each method defines it
    step: float = 0.0  # of the first iteration, or with the constant rule Lambda / G
    iterations: int = 0  # T; 0 until the run is laid out
    t: int = 0
    k: int = 0  # iterations of stage 2
    dual_value: float = math.nan  # at the averaged prices, per agent, once stage 2 has begun


class LiteralMethod(Method):
    """An algorithm that runs for as many iterations as its budget pays for."""

    state: LiteralState

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.agents, rows, warm = run.outline.agents, run.rows, run.outline.warm_prices
        prices = np.zeros(len(rows)) if warm is None else rows.project(warm)
        self.state = LiteralState(prices, np.zeros(len(rows)), np.zeros(len(rows) + 1))

    @abstractmethod
    def iterations_for(self, calls: int) -> int:
        """The largest T that so many oracle calls pay for."""

    @abstractmethod
    def advance(self) -> bool:
        """Go on for a stretch. Returns whether the algorithm has ended."""

    @abstractmethod
    def gather(self) -> None:
        """Bring every agent's average into its shard's tally."""

    def step(self) -> None:
        if not self.state.iterations:
            self._lay_out()
        if self.advance():
            self.run.record.stopped = "the budget of oracle calls was spent"

    def finish(self) -> None:
        run = self.run
        if not self.state.iterations:
            self._lay_out()
        # What needs no oracle comes first: after a stop, slow oracles may be cut off.
        self.gather()
        run.each(_stock, run.settings.reduction)
        if not run.record.cost_unit:
            measure_scales(run)
        if run.settings.final_point != "feasible":
            paper_point(run)
        if math.isnan(self.state.dual_value):
            with suppress(OutOfTime):
                self.bound_average()
        if run.settings.final_point == "feasible":
            recover(run, run.record.prices, effort=0)
        if not run.record.feasible and not run.solved:
            self._try_proofs()

    @property
    def averaged_prices(self) -> Floats:
        """The dual candidate: the mean of the prices that the iterations saw."""
        return self.state.seen / self.state.t

    def bound_average(self) -> float:
        """The dual value there, as a total. It takes a sweep."""
        prices = self.averaged_prices
        return self.run.bound(prices, self.run.sweep(1.0, prices))

    def stretch(self, spent: int) -> int:
        """The calls of the next step. They grow with a stage, so that reporting costs little."""
        least = self.agents if self.run.outline.slow else max(self.agents, _SHORTEST_STRETCH)
        return max(least, min(spent // 16, _LONGEST_STRETCH))

    def alphas(self, count: int) -> Floats:
        """The dual steps of the next iterations."""
        state = self.state
        if self.run.settings.step_rule == "constant":
            return np.full(count, state.step / np.sqrt(state.iterations))
        return state.step / np.sqrt(np.arange(state.t + 1, state.t + count + 1))

    def _lay_out(self) -> None:
        run, state = self.run, self.state
        run.record.unit = first_guess(run.rows, self.agents)
        state.step = run.settings.step or natural_step(measure_scales(run), self.agents)
        budget = run.settings.max_calls or CALLS_PER_AGENT * self.agents
        state.iterations = max(self.iterations_for(budget - run.record.oracle_calls), 1)

    def _try_proofs(self) -> None:
        """Where no plan exists, prices grow toward a proof. Equal weights may be one sooner."""
        run, record = self.run, self.run.record
        equal = run.rows.project(np.where(run.rows.high > 0, 1.0, -1.0) / record.unit)
        for ray in (run.rows.excess(record.mixed_usage), self.state.prices, equal):
            if run.try_proof(ray):
                return


def natural_step(scales: Scales, agents: int) -> float:
    """A step at which a typical subgradient moves prices far enough to change agents' minds."""
    return float(scales.cost / np.mean(scales.unit**2 * np.sqrt(scales.crowd / agents)))


def _stock(shard: Shard, reduction: str) -> None:
    """Put the averages where recovery looks for atoms."""
    if len(shard):
        mixture, rows = tallied(shard), len(shard.rows)
        if reduction != "none":
            mixture = reduce(mixture, rows, reduction)
        shard.replace(mixture)
