"""What the searches of the final task aim at."""

from dataclasses import dataclass

import numpy as np

from distsep.core.answers import Mixture
from distsep.core.arrays import Floats
from distsep.core.problem import Rows
from distsep.core.termination import FEASIBILITY, relative_violation


@dataclass(frozen=True)
class Aim:
    """Costs are the core's alone, as are the capacities that go with them."""

    prices: Floats  # (m,)
    unit: Floats  # (m,)
    scale: Floats  # (m,) of violations
    target: float  # a cost that is low enough
    allowed: float  # the gap that the tolerance allows, as a cost
    effort: int
    calls: int  # after so many, repair stops; with no plan yet, after twice as many
    deadline: float  # by `time.monotonic`

    def holds(self, rows: Rows, usage: Floats) -> bool:
        """Whether this usage is feasible, with room for rounding when all agents are summed."""
        return relative_violation(rows, usage, self.scale) <= 0.5 * FEASIBILITY

    def met(self, rows: Rows, cost: float, usage: Floats) -> bool:
        """Whether a plan with these totals ends the search."""
        return cost <= self.target and self.holds(rows, usage)

    def worth(self, plan: Mixture) -> float:
        """A rough price of one unit: the prices' own size, or failing that the costs'."""
        priced = np.abs(self.prices * self.unit)
        usual = float(priced[priced > 0].mean()) if priced.any() else 0.0
        return max(usual, 1e-3 * float(np.median(np.abs(plan.atoms.cost)))) or 1.0
