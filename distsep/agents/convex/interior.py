"""What to make of an answer of Clarabel, which stops just inside the constraints.

Clarabel minimises x'Px / 2 + c'x where b - Ax lies in a cone. The first rows are equations, and
inequalities follow.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from distsep.core.arrays import Floats

_NEAR = 1e-5  # A binding row whose slack is below this share of the variables is taken as met.


class Interior:
    """A solution x, with the duals z, of the solver's input."""

    def __init__(self, data: dict[str, Any], raw: Any) -> None:
        self.data, self.x, self.z = data, np.array(raw.x), np.array(raw.z)
        self.matrix = sparse.csr_array(data["A"])
        self.matrix.eliminate_zeros()
        self.equations = data["dims"].zero
        self.linear = self.equations + data["dims"].nonneg
        # A row with one variable is a bound.
        self.single = np.flatnonzero(np.diff(self.matrix.indptr[: self.linear + 1]) == 1)
        entry = self.matrix.indptr[self.single]
        self.column, factor = self.matrix.indices[entry], self.matrix.data[entry]
        self.bound = data["b"][self.single] / factor + 0.0
        self.lower, self.upper = np.full((2, len(self.x)), [[-np.inf], [np.inf]])
        both = self.single < self.equations
        np.maximum.at(self.lower, self.column, np.where(both | (factor < 0), self.bound, -np.inf))
        np.minimum.at(self.upper, self.column, np.where(both | (factor > 0), self.bound, np.inf))

    def lower_bound(self) -> float:
        """The dual objective, less what the duals' own violation may hide."""
        data, x = self.data, self.x
        curved = data["P"] @ x if data.get("P") is not None else np.zeros(len(x))
        residual = curved + data["c"] + self.z @ self.matrix
        room = np.where(residual > 0, x - self.lower, self.upper - x)
        hidden = np.abs(residual) @ np.clip(room, 0, np.abs(x).max())
        return float(residual @ x - curved @ x / 2 - data["b"] @ self.z - hidden)

    def polished(self, curved_rows: bool) -> Floats:
        """A point within its bounds, and exactly on those that bind if the other rows allow it.

        `curved_rows` says whether the cones that are not linear constrain the decision.
        """
        matrix, side = self.matrix, self.data["b"]
        clipped = np.clip(self.x, self.lower, self.upper)
        size = abs(matrix) @ np.full(len(clipped), np.abs(clipped).max())
        slack = side - matrix @ clipped
        binding = (slack <= _NEAR * size) & (slack <= self.z)
        binding[: self.equations], binding[self.linear :] = True, False
        point, met = clipped.copy(), binding[self.single]
        point[self.column[met]] = self.bound[met]
        free = np.ones(len(point), bool)
        free[self.column[met]] = binding[self.single] = False
        if binding.any() and free.any():
            rows = matrix[np.flatnonzero(binding)]
            point[free] += _least_change(
                rows[:, np.flatnonzero(free)], side[binding] - rows @ point
            )
        point = np.clip(point, self.lower, self.upper)
        after = side - matrix @ point
        off = [np.where(np.arange(len(s)) < self.equations, np.abs(s), -s) for s in (slack, after)]
        worse = off[1] > np.maximum(off[0], 1e-12 * size)
        worse[self.linear :] = (np.abs(after - slack) > 1e-9 * size)[self.linear :] & curved_rows
        return clipped if worse.any() else point


def _least_change(matrix: sparse.csr_array, wanted: Floats) -> Floats:
    if matrix.shape[0] * matrix.shape[1] <= 10_000:
        return np.linalg.lstsq(matrix.toarray(), wanted)[0]
    return lsqr(matrix, wanted, atol=1e-8, btol=1e-8, iter_lim=200)[0]
