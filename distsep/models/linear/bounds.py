"""Finite bounds for every variable, which keep at least one optimal solution.

An agent must have a best answer at any prices, but a model may leave a variable unbounded and
rely on the coupling rows or on its cost. The cheapest argument that gives a bound is used.
"""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from distsep.core import highs
from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.errors import InputError, OutOfTime
from distsep.models.linear.program import Program

_LARGEST = 1e12  # A bound beyond this would drown the other numbers.
_SEARCH_SECONDS = 120.0


class NoBounds(InputError):
    """No finite bounds were found, so the model cannot be decomposed."""


def bounded(
    program: Program,
    blocks: Iterable[tuple[Ints, Ints]],
    search: bool = True,
    due: Callable[[], float] = lambda: math.inf,
) -> Program:
    """The program with finite bounds. `blocks` has each block's constraints and variables.

    With `search`, the last resort is to have HiGHS find a solution of the whole model. It raises
    `OutOfTime` once `time.monotonic` has passed `due()`.
    """
    if np.isfinite(program.lower).all() and np.isfinite(program.upper).all():
        return program
    box = _Box(program.tidied(), due)
    box.deduce()
    for rows, columns in blocks if box.open().any() else ():
        box.probe(rows, columns)
    box.deduce()
    if box.open().any() and search:
        box.cut_off()
        box.deduce()
        box.probe(np.arange(box.matrix.shape[0]), np.arange(box.matrix.shape[1]))
        box.deduce()
    if box.open().any():
        raise NoBounds(
            f"variable {program.variables[int(box.open().argmax())]!r} has no bound that its "
            "constraints or its cost imply, so its block may have no best answer"
        )
    # A bound that is never reached takes no share of the prices, and rounding cannot matter.
    size = np.maximum(box.upper - box.lower, 1e-6 * np.maximum(abs(box.lower), abs(box.upper)))
    margin = np.where(program.integer, 0.0, size / 64)
    lower = np.where(np.isinf(program.lower), box.lower - margin, program.lower)
    upper = np.where(np.isinf(program.upper), box.upper + margin, program.upper)
    return replace(program, lower=lower, upper=upper)


class _Box:
    """A program, minimised, whose infinite bounds are filled in one after another."""

    def __init__(self, program: Program, due: Callable[[], float]) -> None:
        self._due = due
        self.cost = -program.cost if program.maximize else program.cost
        self.matrix, self.integer = program.matrix, program.integer
        self.row_lower, self.row_upper = program.row_lower, program.row_upper
        self.lower, self.upper = program.lower.copy(), program.upper.copy()

    def open(self) -> Flags:
        return np.isinf(self.lower) | np.isinf(self.upper)

    def deduce(self) -> None:
        """Go through the rows for as long as that gives new bounds."""
        while self.open().any() and (self._implied() or self._enough() or self._slacks()):
            self._seconds_left()

    def probe(self, rows: Ints, columns: Ints) -> None:
        """Bound variables by an LP each, over some rows that hold no other variables."""
        if not np.isinf([self.lower[columns], self.upper[columns]]).any():
            return
        limits = self.row_lower[rows], self.row_upper[rows]
        own = self.lower[columns], self.upper[columns]
        model = highs.model(0.0, self.matrix[rows][:, columns], limits, own, presolve="off")
        found = np.full(len(self.cost), -np.inf), np.full(len(self.cost), np.inf)
        for side, sign in enumerate((1.0, -1.0)):
            for k in np.flatnonzero(np.isinf(own[side])):
                self._seconds_left()
                model.changeColCost(int(k), sign)
                if highs.run(model) == highs.Status.kOptimal:
                    found[side][columns[k]] = sign * model.getObjectiveValue()
                model.changeColCost(int(k), 0.0)
        self._adopt(*found)

    def cut_off(self) -> None:
        """Add the row "cost no more than some solution does", which every optimum meets."""
        model = highs.model(
            self.cost * highs.cost_scale(self.cost),
            self.matrix,
            (self.row_lower, self.row_upper),
            (self.lower, self.upper),
            self.integer,
            mip_max_improving_sols=1,
            time_limit=min(_SEARCH_SECONDS, self._seconds_left()),
        )
        status, point = highs.run(model), highs.solution(model)
        if status in _HOPELESS:
            raise NoBounds(f"HiGHS finds that the model is {_HOPELESS[status]}")
        if point is not None:
            most = self.cost @ point + 1e-6 * (np.abs(self.cost) @ np.abs(point))
            self.matrix = sparse.vstack([self.matrix, sparse.csr_array([self.cost])], format="csr")
            self.row_lower = np.append(self.row_lower, -np.inf)
            self.row_upper = np.append(self.row_upper, most)

    def _seconds_left(self) -> float:
        if (left := self._due() - time.monotonic()) <= 0:
            raise OutOfTime
        return left

    def _implied(self) -> bool:
        """Bounds past which a row fails whatever the other variables do."""
        column, low, high = self._ranges(self.lower, self.upper, surely=False)
        return self._adopt(self._largest(column, low), -self._largest(column, -high))

    def _enough(self) -> bool:
        """Bounds past which a variable helps no row any further, and does not pay."""
        column, low, high = self._ranges(self.lower, self.upper, surely=True)
        most, least = self._largest(column, low), -self._largest(column, -high)
        most = np.where(self.integer, np.ceil(most), most)
        least = np.where(self.integer, np.floor(least), least)
        # A variable that no row needs can stay at its other bound, or failing that at 0.
        rest = np.clip(0.0, self.lower, self.upper)
        most = np.where(self.cost >= 0, np.where(np.isneginf(most), rest, most), np.inf)
        least = np.where(self.cost <= 0, np.where(np.isposinf(least), rest, least), -np.inf)
        return self._adopt(np.minimum(least, most), most)

    def _slacks(self) -> bool:
        """Bounds for the slacks of one row, of which the opposite ones need never both be used."""
        alone = np.bincount(self.matrix.indices, minlength=len(self.cost)) == 1
        slack = alone & ~self.integer & (self.cost >= 0) & np.isfinite(self.lower)
        column, low, _ = self._ranges(self.lower, np.where(slack, self.lower, self.upper), True)
        most = np.where(slack, np.maximum(self._largest(column, low), self.lower), np.inf)
        return self._adopt(np.full(len(most), -np.inf), most)

    def _ranges(self, lower: Floats, upper: Floats, surely: bool) -> tuple[Ints, Floats, Floats]:
        """For each entry, its variable and where that can, or surely does, meet its row."""
        entries = self.matrix.tocoo()
        row, column, value = entries.row, entries.col, entries.data
        ends = value * lower[column], value * upper[column]
        least = _others(row, np.minimum(*ends), -np.inf)
        most = _others(row, np.maximum(*ends), np.inf)
        floor, ceiling = self.row_lower[row], self.row_upper[row]
        with np.errstate(invalid="ignore"):
            below = np.where(np.isinf(floor), floor, floor - (least if surely else most)) / value
            above = (
                np.where(np.isinf(ceiling), ceiling, ceiling - (most if surely else least)) / value
            )
        return column, np.where(value > 0, below, above), np.where(value > 0, above, below)

    def _largest(self, column: Ints, values: Floats) -> Floats:
        largest = np.full(len(self.cost), -np.inf)
        np.maximum.at(largest, column, values)
        return largest

    def _adopt(self, lower: Floats, upper: Floats) -> bool:
        """Take new bounds where there are none yet, and say whether there were any."""
        lower = np.where(self.integer, np.ceil(lower - 1e-6), lower)
        upper = np.where(self.integer, np.floor(upper + 1e-6), upper)
        below = np.isinf(self.lower) & (np.abs(lower) < _LARGEST)
        above = np.isinf(self.upper) & (np.abs(upper) < _LARGEST)
        self.lower[below] = np.minimum(lower, self.upper)[below]
        self.upper[above] = np.maximum(upper, self.lower)[above]
        return bool(below.any() or above.any())


_HOPELESS = {
    highs.Status.kInfeasible: "infeasible",
    highs.Status.kUnbounded: "unbounded",
    highs.Status.kUnboundedOrInfeasible: "unbounded or infeasible",
}


def _others(row: Ints, terms: Floats, infinite: float) -> Floats:
    """For each entry, the sum of the other terms of its row."""
    endless = np.isinf(terms)
    finite = np.where(endless, 0.0, terms)
    others_endless = np.bincount(row, endless)[row] > endless
    return np.where(others_endless, infinite, np.bincount(row, finite)[row] - finite)
