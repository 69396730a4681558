"""A program while a file's reader fills it in, line by line."""

import math
from array import array
from pathlib import Path

import numpy as np
from scipy import sparse

from distsep.core.errors import InputError
from distsep.models.linear.program import INFINITE, LARGEST, Program, program_of


class Draft:
    """Variables and constraints are numbered as they first appear."""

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
        if not abs(value) < (INFINITE if row is None else LARGEST):
            raise self.fault(f"the coefficient {value:g} is too large")
        if row is None:
            self.cost[column] += value
        else:
            self._rows.append(row)
            self._columns.append(column)
            self._values.append(value)

    def finished(self) -> Program:
        """The program that has been read."""
        entries = np.array(self._values), (np.array(self._rows), np.array(self._columns))
        try:
            return program_of(
                self.cost,
                sparse.coo_array(entries, shape=(len(self.constraints), len(self.variables))),
                (self.row_lower, self.row_upper),
                (self.lower, self.upper),
                np.isin(np.arange(len(self.variables)), list(self.integer)),
                offset=self.offset,
                maximize=self.maximize,
                variables=list(self.variables),
                constraints=list(self.constraints),
            )
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
