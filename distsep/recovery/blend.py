"""Recovery for convex agents: an LP blends further answers into their plans, until the rows hold.

The LP may leave a row off, at slopes on either side of its price. They keep the LP's duals, at
which the agents are asked next, near the known prices, and open out where they bind.
"""

import time
from typing import Any

import numpy as np
from scipy import sparse

from distsep.core import highs
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.termination import FEASIBILITY
from distsep.recovery.aim import Aim
from distsep.recovery.rounding import rounded
from distsep.shard.shard import Shard

_STEEPEST = 1e6  # of the price scale
_PRIMAL = 4  # New columns and costs leave the last basis feasible.
_NARROWEST = 1e-3


def blend(core: Shard, agents: Ints, candidates: Mixture, aim: Aim, rounds: int) -> None:
    """Improve the plan of these convex agents of the core. `candidates` are atoms to start from."""
    cost, usage = core.mixture().totals(len(core.rows))
    if aim.met(core.rows, cost, usage):
        return
    lp = _Blend(core, core.mixture(agents), usage, aim)
    lp.add(np.searchsorted(agents, candidates.owner), candidates.atoms)
    for _ in range(rounds):
        if not lp.solve():
            break
        feasible = not lp.violated().any()
        if (feasible and cost + lp.cost_change() <= aim.target) or time.monotonic() > aim.deadline:
            break
        added = lp.add_better(core.oracle.answer(agents, 1.0, lp.prices))
        if not lp.widen() and not added:
            break
    core.replace(rounded(lp.mixture(), core.oracle))


class _Blend:
    """Columns are atoms' differences from their agents' plans, in units and the price scale."""

    def __init__(self, core: Shard, plan: Mixture, usage: Floats, aim: Aim) -> None:
        self.rows, self.plan, self.aim = core.rows, plan, aim
        count, agents = len(core.rows), len(plan.owner)
        self.usage, self.worth = plan.atoms.usage(count), aim.worth(plan)
        self.width = np.full(2 * count, _NARROWEST)
        self.owners: list[Ints] = []
        self.atoms: list[Answers] = []
        self.values, self.prices, self.credit = np.zeros(2 * count), aim.prices, np.zeros(agents)
        room = (core.rows.capacity - usage) / aim.unit
        unit = sparse.eye_array(count + agents, count)
        limits = np.append(room, np.full(agents, -np.inf)), np.append(room, np.ones(agents))
        tight: dict[str, Any] = {"primal_feasibility_tolerance": 1e-10, "simplex_strategy": _PRIMAL}
        self.lp = highs.model(
            self._slopes(), sparse.hstack([-unit, unit]), limits, (0, np.inf), **tight
        )

    def add(self, owner: Ints, atoms: Answers) -> None:
        """Add atoms of the agents at these positions."""
        count, before = len(owner), self.lp.getNumCol()
        if not count:
            return
        change = (atoms.usage(len(self.rows)) - self.usage[owner]) / self.aim.unit
        own = sparse.csr_array(
            (np.ones(count), owner, np.arange(count + 1)), (count, len(self.credit))
        )
        columns = sparse.hstack([change, own], format="csr")
        cost = (atoms.cost - self.plan.atoms.cost[owner]) / self.worth
        entries = (
            columns.indptr[:-1].astype(np.int32),
            columns.indices.astype(np.int32),
            columns.data,
        )
        self.lp.addCols(count, cost, np.zeros(count), np.full(count, np.inf), columns.nnz, *entries)
        if self.lp.getNumCol() == before:  # HiGHS refuses entries that are out of its range.
            return
        self.owners.append(owner)
        self.atoms.append(atoms)

    def add_better(self, answers: Answers) -> bool:
        """Add those of the agents' answers that would improve the LP."""
        change = (answers.usage(len(self.rows)) - self.usage) @ self.prices
        reduced = (answers.cost - self.plan.atoms.cost + change) / self.worth - self.credit
        better = np.flatnonzero(reduced < -1e-7)
        self.add(better, answers.take(better))
        return bool(len(better))

    def solve(self) -> bool:
        """Solve the LP, from its last basis."""
        left = max(self.aim.deadline - time.monotonic(), 0.0)
        highs.configure(self.lp, time_limit=self.lp.getRunTime() + left)
        if highs.run(self.lp) != highs.Status.kOptimal:
            return False
        duals, count = highs.duals(self.lp), len(self.rows)
        self.values = np.maximum(self.lp.getSolution().col_value, 0.0)
        self.prices = self.rows.project(-duals[:count] * self.worth / self.aim.unit)
        self.credit = duals[count:]
        return True

    def violated(self) -> Flags:
        """(2 m,) whether each row is over, then whether it is under, what its sense allows."""
        return self._off() & np.append(self.rows.high > 0, self.rows.low < 0)

    def cost_change(self) -> float:
        """What the blend adds to the cost at most: true costs are convex."""
        added = zip(self.owners, self.atoms, strict=True)
        changes = [atoms.cost - self.plan.atoms.cost[owner] for owner, atoms in added]
        return float(np.concatenate([[], *changes]) @ self.values[len(self.width) :])

    def widen(self) -> bool:
        """Open out the slopes that bind. Says whether any did."""
        before = self._slopes()
        off = self._off()
        self.width[off] = np.minimum(4 * self.width[off], _STEEPEST)
        slopes = self._slopes()
        highs.set_cost(self.lp, slopes)
        return bool((slopes != before).any())

    def mixture(self) -> Mixture:
        """The agents' plans and added atoms, at the LP's weights."""
        agents = len(self.credit)
        owner = np.concatenate([np.arange(agents), *self.owners])
        weight = np.zeros(len(owner))
        added = self.values[len(self.width) :]
        weight[agents : agents + len(added)] = added
        weight[:agents] = np.maximum(1 - np.bincount(owner, weight), 0.0)
        weight /= np.bincount(owner, weight)[owner]
        atoms = Answers.join([self.plan.atoms, *self.atoms])
        order = np.argsort(owner, kind="stable")
        return Mixture(self.plan.owner[owner], weight, atoms).take(order[weight[order] > 0])

    def _off(self) -> Flags:
        margin = 0.1 * FEASIBILITY * self.aim.scale / self.aim.unit
        return self.values[: len(self.width)] > np.tile(margin, 2)

    def _slopes(self) -> Floats:
        centre = self.aim.prices * self.aim.unit / self.worth
        above, below = np.split(self.width, 2)
        return np.append(self.rows.project(centre + above), -self.rows.project(centre - below))
