"""What the searches of the final task aim at."""

import time
from dataclasses import dataclass

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.termination import FEASIBILITY, relative_violation
from distsep.shard.shard import Shard
from distsep.shard.watch import abandoned


@dataclass(frozen=True)
class Aim:
    """In the final task, costs are the core's alone, as are the capacities that go with them."""

    prices: Floats  # (m,)
    unit: Floats  # (m,)
    scale: Floats  # (m,) of violations
    cost_unit: float
    lower_bound: float
    target: float  # a cost that is low enough
    effort: int
    calls: int  # that a search may ask of the oracles; 0 if they no longer answer
    deadline: float = np.inf  # by the final task's `time.monotonic`

    @property
    def allowed(self) -> float:
        """The gap that the tolerance allows, as a cost."""
        return self.target - self.lower_bound if np.isfinite(self.target) else 0.0

    @property
    def worth(self) -> float:
        """A rough price of one unit: the prices' own size, or failing that the costs'."""
        priced = np.abs(self.prices * self.unit)
        return max(float(priced[priced > 0].mean()) if priced.any() else 0.0, 1e-3 * self.cost_unit)

    @property
    def seconds_left(self) -> float:
        return -1.0 if abandoned() else self.deadline - time.monotonic()

    def holds(self, core: Shard) -> bool:
        """Whether the core meets the rows, with room for rounding when all agents are summed."""
        return relative_violation(core.rows, core.totals[:-1], self.scale) <= 0.5 * FEASIBILITY

    def ends(self, core: Shard) -> bool:
        """Whether the core's plan is good enough, or the time is up."""
        return (core.totals[-1] <= self.target and self.holds(core)) or self.seconds_left < 0
