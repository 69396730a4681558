"""The restricted master: the LP for the best mixture of the atoms at hand.

Its vertices leave at most m agents mixed, so it is a Carathéodory reduction too. Each agent has a
key atom, and a column for each other atom's difference from it. Differences are sparser than
atoms, and hold no large constants. A row may be off, at a price: that keeps the LP's own prices
within a box.
"""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from distsep.core import highs
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Ints
from distsep.core.problem import Rows

_STATUSES = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], object)
_LARGEST_COST, _LARGEST_ENTRY = 1e9, 1e6  # HiGHS fails on numbers that are much further from 1.
_EXACT: dict[str, Any] = {
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-8,
}
#: New columns and costs leave the basis feasible, which suits the primal simplex. Then fallbacks.
_SOLVERS: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": 4},
    {"simplex_strategy": 1},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-6},
)


class Restricted:
    """The LP over a mixture whose owners are 0, 1, ..., which is also where it starts.

    `unit` (m,) is what each row is divided by, so that HiGHS's tolerances suit it.
    """

    def __init__(self, start: Mixture, rows: Rows, unit: Floats) -> None:
        self.rows, self.unit, self.prices = rows, unit, np.zeros(len(rows))
        self.owner, self.weight, self.atoms = start.owner, start.weight, start.atoms
        self.usage = start.atoms.usage(len(rows))
        absurd = abs(self.usage) @ (1 / unit) > _LARGEST_ENTRY * len(rows)
        self.key = np.lexsort((absurd - start.weight / 2, start.owner))[start.runs()[:-1]]
        self._columns, self._shrunk = np.zeros(0, np.int64), np.zeros(0)
        self._change = sparse.csr_array((0, len(rows)))
        count, agents = len(rows), len(self.key)
        room = np.clip((rows.capacity - self.usage[self.key].sum(axis=0)) / unit, -1e15, 1e15)
        slack = sparse.eye_array(count + agents, count)
        limits = np.append(room, np.full(agents, -np.inf)), np.append(room, np.ones(agents))
        self._lp = highs.model(0.0, sparse.hstack([-slack, slack]), limits, (0, np.inf), **_EXACT)
        self._add_columns(np.flatnonzero(self.key[self.owner] != np.arange(len(self.owner))))
        self._start_from_weights()

    def add(self, owner: Ints, atoms: Answers) -> int:
        """Take in those of these atoms that would improve the LP. Returns how many."""
        usage = atoms.usage(len(self.rows))
        value, known = atoms.cost + usage @ self.prices, self._least(self.prices)[owner]
        better = np.flatnonzero(value < known - 1e-10 * (np.abs(known) + np.abs(atoms.cost)))
        had = len(self.owner)
        self.owner = np.append(self.owner, owner[better])
        self.weight = np.append(self.weight, np.zeros(len(better)))
        self.atoms = Answers.join([self.atoms, atoms.take(better)])
        self.usage = sparse.vstack([self.usage, usage[better]], format="csr")
        self._add_columns(np.arange(had, len(self.owner)))
        return len(better)

    def solve(
        self, centre: Floats, radius: Floats, seconds: float, pivots: int | None = None
    ) -> bool:
        """Set `weight` and `prices`, the latter within `radius` (m,) of the centre.

        The mixture meets the rows unless that box binds. Returns False if HiGHS cannot solve it,
        in `seconds` and, where they are given, in so many `pivots`.
        """
        low, high = self.rows.project(centre - radius), self.rows.project(centre + radius)
        # Measured from the centre, the costs that matter stay near 1 as the prices converge.
        own, count = self.key[self.owner[self._columns]], len(centre)
        cost = (self.atoms.cost[self._columns] - self.atoms.cost[own]) * self._shrunk
        cost += self._change @ (centre * self.unit)
        edges = np.append(high - centre, centre - low) * np.tile(self.unit, 2)
        noise = 1e-9 * float(np.abs(centre * self.unit).mean() + np.median(edges))
        scale = min(_typical(cost, noise), _typical(edges, 0.0), 1e300)
        cost = np.clip(np.append(edges, cost) / scale, -_LARGEST_COST, _LARGEST_COST)
        highs.set_cost(self._lp, cost)
        if not self._run(seconds, pivots):
            return False
        solution = self._lp.getSolution()
        prices = centre - np.array(solution.row_dual)[:count] * scale / self.unit
        prices[np.abs(prices) <= 1e-13 * np.abs(centre)] = 0.0
        self.prices = np.clip(prices, low, high)
        self._set_weights(np.array(solution.col_value)[2 * count :] * self._shrunk)
        return True

    def totals(self) -> tuple[float, Floats]:
        """The mixture's cost and usage."""
        return float(self.atoms.cost @ self.weight), self.usage.T @ self.weight

    def dual_value(self, prices: Floats) -> float:
        """d(p) if the agents had no other atoms. The true value is no higher."""
        return float(self._least(prices).sum() - prices @ self.rows.capacity)

    def mixture(self) -> Mixture:
        """The atoms that have weight."""
        order = np.argsort(self.owner, kind="stable")
        return Mixture(self.owner, self.weight, self.atoms).take(order[self.weight[order] > 0])

    def _least(self, prices: Floats) -> Floats:
        least = np.full(len(self.key), np.inf)
        np.minimum.at(least, self.owner, self.atoms.cost + self.usage @ prices)
        return least

    def _add_columns(self, atoms: Ints) -> None:
        if not (count := len(atoms)):
            return
        change = self.usage[atoms] - self.usage[self.key[self.owner[atoms]]]
        change.data /= self.unit[change.indices]
        shrunk = 1 / np.maximum(abs(change).sum(axis=1) / _LARGEST_ENTRY, 1.0)
        change.data *= np.repeat(shrunk, np.diff(change.indptr))
        ends = change.indptr[1:]
        index = np.insert(change.indices, ends, len(self.rows) + self.owner[atoms]).astype(np.int32)
        start = (change.indptr[:-1] + np.arange(count)).astype(np.int32)
        entries = len(index), start, index, np.insert(change.data, ends, shrunk)
        self._lp.addCols(count, np.zeros(count), np.zeros(count), 1 / shrunk, *entries)
        self._columns, self._shrunk = (
            np.append(self._columns, atoms),
            np.append(self._shrunk, shrunk),
        )
        self._change = sparse.vstack([self._change, change], format="csr")

    def _start_from_weights(self) -> None:
        excess = (self.totals()[1] - self.rows.capacity) / self.unit
        columns = np.concatenate([excess > 1e-9, excess < -1e-9, self.weight[self._columns] > 0])
        rows = np.append(np.zeros(len(excess), bool), self.weight[self.key] > 0)
        basis = highspy.HighsBasis()
        basis.col_status = list(_STATUSES[columns.astype(int)])
        basis.row_status = list(_STATUSES[rows.astype(int)])
        basis.alien = True  # The weights need not be a vertex, so HiGHS must complete it.
        self._lp.setBasis(basis)

    def _run(self, seconds: float, pivots: int | None) -> bool:
        lp = self._lp
        end = lp.getRunTime() + max(seconds, 0.0) if math.isfinite(seconds) else None
        most = pivots or 50 * (lp.getNumRow() + lp.getNumCol()) + 1000
        for options in _SOLVERS[:1] if pivots else _SOLVERS:
            highs.configure(lp, **_EXACT, solver="simplex", time_limit=end)
            highs.configure(lp, simplex_iteration_limit=most, **options)
            if (status := highs.run(lp)) in (highs.Status.kOptimal, highs.Status.kTimeLimit):
                break
            lp.clearSolver()
        return status == highs.Status.kOptimal

    def _set_weights(self, values: Floats) -> None:
        weight, owner = np.zeros(len(self.owner)), self.owner[self._columns]
        weight[self._columns] = np.where(values > 1e-14 * self._shrunk, values, 0.0)
        given = np.bincount(owner, weight[self._columns], len(self.key))
        weight[self._columns] /= np.maximum(given, 1.0)[owner]
        weight[self.key] = np.where(given < 1 - 1e-14, 1 - given, 0.0)
        self.weight = weight


def _typical(values: Floats, noise: float) -> float:
    """The median size of the values that are more than noise; infinite if there are none."""
    sizes = np.abs(values)
    return float(np.median(sizes[sizes > noise])) if (sizes > noise).any() else math.inf
