"""Which variables a subproblem may change."""

import numpy as np

from distsep.core.arrays import Flags, Floats, Ints
from distsep.recovery.milp.regret import Regrets
from distsep.recovery.milp.stacked import Stacked

#: Continuous variables are cheap to free. So many are, for each shared row, beyond those in need.
_CONTINUOUS_PER_ROW = 30


class Neighbourhoods:
    """Sets of variables, (n,) flags each, that take in the integers of least regret first."""

    def __init__(self, model: Stacked, regrets: Regrets, random: np.random.Generator) -> None:
        self.model, self.regrets, self.random = model, regrets, random
        self.agents = len(model.first) - 1

    def around_mixture(self, extra: int) -> Flags:
        """What the mixture leaves open, and `extra` more integers. It holds the mixture itself."""
        model, regret = self.model, self.regrets.regret
        free = regret < 0
        free[self._least(regret, model.integer & ~free, extra)] = True
        return self._with_continuous(free, regret, extra)

    def around_plan(self, plan: Floats, integers: int) -> Flags:
        """So many integers, drawn anew each time: half where the plan is in doubt, half near it."""
        model, regrets = self.model, self.regrets
        moved = np.abs(plan - regrets.anchor) > 1e-9 * np.abs(plan)
        doubtful = moved | (regrets.regret < 0)
        regret = regrets.regret * self.random.lognormal(0.0, 1.0, self.agents)[model.owner]
        free = doubtful & ~model.integer
        chosen = self._least(np.zeros(len(plan)), doubtful & model.integer, integers // 2)
        free[chosen] = True
        free[self._least(regret, model.integer & ~doubtful, integers - len(chosen))] = True
        return self._with_continuous(free, regret, 0)

    def _least(self, regret: Floats, among: Flags, count: int) -> Ints:
        """The variables of least regret. Ties go to whole agents, in a random order."""
        candidates = np.flatnonzero(among)
        turn = self.random.permutation(self.agents)[self.model.owner[candidates]]
        return candidates[np.lexsort((turn, regret[candidates]))[:count]]

    def _with_continuous(self, free: Flags, regret: Floats, extra: int) -> Flags:
        """Add the continuous variables of agents whose integers may move, and some others."""
        model, touched = self.model, np.zeros(self.agents, bool)
        touched[model.owner[free & model.integer]] = True
        free = free | (~model.integer & touched[model.owner])
        count = _CONTINUOUS_PER_ROW * model.usage.shape[0] + 10 * extra
        free[self._least(regret, ~model.integer & ~free, count)] = True
        return free
