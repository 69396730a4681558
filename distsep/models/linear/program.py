"""A whole LP or MILP, and the check of a plan against it.

HiGHS's own process imports this module, so it leaves Numba alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from distsep.core.errors import InputError

if TYPE_CHECKING:
    from distsep.core.arrays import Flags, Floats

INFINITE = 1e20  # Solvers write 1e20 or 1e30 for a limit that is none.
LARGEST = 1e15  # HiGHS takes no larger coefficient.

# A row is met exactly if it is off by at most this share of the sum of its terms' sizes.
_ROUNDING = 5e-9
# Data that were rounded to six or seven digits may allow no closer plan than this.
_CUSTOMARY = 1e-6


class Names(Sequence[str]):
    """Names that are made when they are asked for, since few of a large model's ever are."""

    def __init__(self, name_of: Callable[[int], str], count: int) -> None:
        self._name_of, self._numbers = name_of, range(count)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, k: Any) -> Any:
        found = self._numbers[k]
        return list(map(self._name_of, found)) if isinstance(k, slice) else self._name_of(found)


def extended(names: Sequence[str], more: Sequence[str]) -> Names:
    """Some names, and then more."""
    count = len(names)
    return Names(lambda k: names[k] if k < count else more[k - count], count + len(more))


@dataclass(frozen=True)
class Program:
    """Optimise cost . x + offset, with matrix @ x and x between their limits."""

    cost: Floats
    offset: float
    maximize: bool
    matrix: sparse.csr_array  # no entry is 0; repeated ones add up, and the order is any
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    variables: Sequence[str]
    constraints: Sequence[str]

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    @property
    def limited(self) -> Flags:
        """Which rows have a limit. The others constrain nothing."""
        return np.isfinite(self.row_lower) | np.isfinite(self.row_upper)

    def tidied(self) -> Program:
        """The program with each row's entries in order, and none repeated. That takes longer than
        finding the blocks does, so it is left to those who need it."""
        if self.matrix.has_canonical_format:
            return self
        matrix = self.matrix.tocsc().tocsr()  # a copy, and sorted in linear time
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix)

    def loss(self, point: Floats) -> float:
        """A point's objective, as one to minimise."""
        # Not by `@`, which wakes BLAS's threads. They then spin on the cores that the solvers need.
        return self.sign * (float((self.cost * point).sum()) + self.offset)

    def snapped(self, point: Floats) -> Floats:
        """The nearest point that keeps to the variables' bounds, and is whole where it must be."""
        point = np.clip(point, self.lower, self.upper)
        if self.integer.any():
            least, most = np.ceil(self.lower - 1e-9), np.floor(self.upper + 1e-9)
            point = np.where(self.integer, np.clip(np.round(point), least, most), point)
        return point + 0.0

    def excess(self, point: Floats) -> Floats:
        """How far each row is beyond its limits."""
        activity = self.matrix @ point
        return np.abs(activity - np.clip(activity, self.row_lower, self.row_upper))

    def holds(self, point: Floats, exactly: bool = False) -> bool:
        """Whether a snapped point meets every row."""
        excess = self.excess(point)
        if not len(rows := np.flatnonzero(~(excess <= 0))):
            return bool(np.isfinite(point).all())
        # A real variable at 0 carries rounding too. A whole one does not, whatever its factor.
        rounded = np.where(self.integer, 0.0, np.minimum(self.upper - self.lower, 1.0))
        size = abs(self.matrix[rows]) @ (np.abs(point) + rounded)
        least = 0.0 if exactly else _CUSTOMARY * np.minimum(size, 1.0)
        return bool((excess[rows] <= np.maximum(_ROUNDING * size, least)).all())

    def contradiction(self) -> str:
        """In words, a pair of limits that no value meets; empty if there is none."""
        for kind, names, lower, upper in (
            ("variable", self.variables, self.lower, self.upper),
            ("constraint", self.constraints, self.row_lower, self.row_upper),
        ):
            for k in np.flatnonzero(
                (lower > upper) | (lower == np.inf) | (upper == -np.inf)
            ).tolist():
                limits = f"at least {lower[k]:g} and at most {upper[k]:g}"
                return f"{kind} {names[k]!r} cannot be {limits}"
        narrow = self.integer & (np.ceil(self.lower - 1e-9) > self.upper + 1e-9)
        for k in np.flatnonzero(narrow).tolist():
            return f"no whole number lies within the bounds of variable {self.variables[k]!r}"
        return ""


def program_of(
    cost: Any,
    matrix: Any,
    rows: tuple[Any, Any],
    columns: tuple[Any, Any],
    integer: Any,
    *,
    offset: float = 0.0,
    maximize: bool = False,
    variables: Sequence[str] | None = None,
    constraints: Sequence[str] | None = None,
) -> Program:
    """Check a model's arrays, which are left as they are. Limits are pairs (lower, upper)."""
    matrix = sparse.csr_array(matrix, dtype=np.float64)
    if not matrix.data.all():
        matrix = matrix.copy()
        matrix.eliminate_zeros()
    height, width = matrix.shape
    program = Program(
        np.asarray(cost, np.float64),
        float(offset),
        bool(maximize),
        matrix,
        _limits(rows[0], height),
        _limits(rows[1], height),
        _limits(columns[0], width),
        _limits(columns[1], width),
        np.broadcast_to(np.asarray(integer, bool), width).copy(),
        Names("x[{}]".format, width) if variables is None else variables,
        Names("row {}".format, height) if constraints is None else constraints,
    )
    _check_numbers(program)
    return program


def _limits(given: Any, count: int) -> Floats:
    limits = np.array(np.broadcast_to(np.asarray(given, np.float64), count))
    limits[limits >= INFINITE], limits[limits <= -INFINITE] = np.inf, -np.inf
    return limits


def _check_numbers(program: Program) -> None:
    matrix = program.matrix
    if not matrix.shape[1]:
        raise InputError("the model has no variables")
    if not abs(program.offset) < INFINITE:
        raise InputError(f"the objective's constant is {program.offset:g}")
    for j in np.flatnonzero(~(np.abs(program.cost) < INFINITE)).tolist():
        raise InputError(f"variable {program.variables[j]!r} has the cost {program.cost[j]:g}")
    for e in np.flatnonzero(~(np.abs(matrix.data) < LARGEST)):
        name = program.constraints[int(np.searchsorted(matrix.indptr, e, "right")) - 1]
        raise InputError(
            f"constraint {name!r} has the coefficient {matrix.data[e]:g}; it must be a number "
            f"below {LARGEST:g} in size"
        )
    for j in np.flatnonzero(np.isnan(program.lower) | np.isnan(program.upper)).tolist():
        raise InputError(f"variable {program.variables[j]!r} has a bound that is NaN")
    for i in np.flatnonzero(np.isnan(program.row_lower) | np.isnan(program.row_upper)).tolist():
        raise InputError(f"constraint {program.constraints[i]!r} has a limit that is NaN")
