"""A whole LP or MILP, and the draft of one that a file's reader fills in."""

import math
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from distsep.core.arrays import Flags, Floats
from distsep.core.errors import InputError

_INFINITE = 1e20  # Solvers write 1e20 or 1e30 for a limit that is none.
_LARGEST = 1e15  # HiGHS takes no larger coefficient.


@dataclass(frozen=True)
class Program:
    """Optimise cost . x + offset, with matrix @ x and x between their limits."""

    cost: Floats
    offset: float
    maximize: bool
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    variables: list[str]
    constraints: list[str]


class Draft:
    """A program while it is read. Variables and constraints are numbered as they first appear."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 0
        self.maximize, self.offset = False, 0.0
        self.variables: dict[str, int] = {}
        self.constraints: dict[str, int] = {}
        self.cost, self.lower, self.upper = array("d"), array("d"), array("d")
        self.row_lower, self.row_upper = array("d"), array("d")
        self.integer: set[int] = set()
        self._rows, self._columns, self._values = array("i"), array("i"), array("d")

    def fault(self, what: str) -> InputError:
        """An error at the line that is being read."""
        return InputError(f"{self.path}, line {self.line}: {what}")

    def variable(self, name: str) -> int:
        """A variable's number. A new one is at least 0, and costs nothing."""
        if (column := self.variables.get(name)) is None:
            column = self.variables[name] = len(self.variables)
            self.cost.append(0.0)
            self.lower.append(0.0)
            self.upper.append(math.inf)
        return column

    def constraint(self, name: str) -> int:
        """The number of a new constraint, which has no limits yet."""
        if name in self.constraints:
            raise self.fault(f"a second constraint is called {name!r}")
        row = self.constraints[name] = len(self.constraints)
        self.row_lower.append(-math.inf)
        self.row_upper.append(math.inf)
        return row

    def add(self, row: int | None, column: int, value: float) -> None:
        """Add a term to a constraint, or without one, to the objective."""
        if not abs(value) < (_INFINITE if row is None else _LARGEST):
            raise self.fault(f"the coefficient {value:g} is too large")
        if row is None:
            self.cost[column] += value
        else:
            self._rows.append(row)
            self._columns.append(column)
            self._values.append(value)

    def finished(self) -> Program:
        """The program, if some value meets each pair of limits."""
        if not self.variables:
            raise InputError(f"{self.path}: it has no variables")
        if not abs(self.offset) < _INFINITE:
            raise InputError(f"{self.path}: its objective's constant is {self.offset:g}")
        variables, constraints = list(self.variables), list(self.constraints)
        entries = np.array(self._values), (np.array(self._rows), np.array(self._columns))
        matrix = sparse.csr_array(entries, shape=(len(constraints), len(variables)))
        matrix.eliminate_zeros()
        return Program(
            np.array(self.cost),
            self.offset,
            self.maximize,
            matrix,
            *self._limits("constraint", constraints, self.row_lower, self.row_upper),
            *self._limits("variable", variables, self.lower, self.upper),
            np.isin(np.arange(len(variables)), list(self.integer)),
            variables,
            constraints,
        )

    def _limits(self, kind: str, names: list[str], *given: array) -> tuple[Floats, Floats]:
        limits = np.array(given).reshape(2, -1)
        lower, upper = np.where(np.abs(limits) < _INFINITE, limits, np.copysign(np.inf, limits))
        if len(wrong := np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))):
            k = wrong[0]
            raise InputError(
                f"{self.path}: {kind} {names[k]!r} cannot be at least {lower[k]:g} "
                f"and at most {upper[k]:g}"
            )
        return lower, upper
