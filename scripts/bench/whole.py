"""A problem as one model: what the peers solve, and what plans are checked against."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse


class Checked(NamedTuple):
    """What a plan really costs, and its worst violation, relative to max(1, |limit|)."""

    cost: float
    violation: float


def beyond(value: np.ndarray, low: Any, high: Any) -> float:
    """The largest distance of any value from its limits, relative to max(1, |limit|)."""
    nearest = np.clip(value, low, high)
    return float((np.abs(value - nearest) / np.maximum(1, np.abs(nearest))).max(initial=0))


def row_limits(capacity: np.ndarray, senses: Any) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most usage of each row."""
    senses = np.asarray(senses)
    return np.where(senses == "<=", -np.inf, capacity), np.where(senses == ">=", np.inf, capacity)


@dataclass
class Whole:
    """Optimise cost . x + square . x**2 / 2, with low <= matrix x <= high and lower <= x <= upper.

    One number may stand for a whole vector.
    """

    cost: Any
    matrix: Any
    low: Any
    high: Any
    lower: Any = 0.0
    upper: Any = np.inf
    integer: Any = False
    maximize: bool = False
    square: np.ndarray | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        self.matrix = sparse.csr_array(self.matrix, dtype=float)
        rows, columns = self.matrix.shape
        for name in ("cost", "low", "high", "lower", "upper", "integer"):
            size, kind = (
                rows if name in ("low", "high") else columns,
                bool if name == "integer" else float,
            )
            setattr(self, name, np.full(size, getattr(self, name), kind))

    @classmethod
    def of_highs(cls, highs: Any) -> "Whole":
        """The model that a HiGHS object holds."""
        highs.ensureColwise()
        lp = highs.getLp()
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        return cls(
            lp.col_cost_,
            sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)),
            *(lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_),
            [kind.name == "kInteger" for kind in lp.integrality_] or False,
            lp.sense_.name == "kMaximize",
            offset=lp.offset_,
        )

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    def check(self, x: np.ndarray) -> Checked:
        """The objective and the violation of a point, whole numbers included."""
        off = beyond(self.matrix @ x, self.low, self.high), beyond(x, self.lower, self.upper)
        fraction = (np.abs(x - np.round(x)) * self.integer).max(initial=0)
        curve = 0 if self.square is None else self.square @ x**2 / 2
        return Checked(float(self.cost @ x + curve + self.offset), float(np.max([*off, fraction])))

    def shuffled(self) -> "Whole":
        """The same linear model, with its rows and columns in a random order."""
        rows, columns = map(np.random.default_rng(0).permutation, self.matrix.shape)
        moved = {
            name: getattr(self, name)[columns] for name in ("cost", "lower", "upper", "integer")
        }
        moved |= {"low": self.low[rows], "high": self.high[rows]}
        return replace(self, matrix=self.matrix[rows][:, columns], **moved)

    def for_scipy(self) -> dict[str, Any]:
        """The arguments of `scipy.optimize.milp`, which always minimises."""
        return {
            "c": self.sign * self.cost,
            "integrality": self.integer.astype(int),
            "bounds": optimize.Bounds(self.lower, self.upper),
            "constraints": optimize.LinearConstraint(self.matrix, self.low, self.high),
        }

    def in_highs(self) -> Any:
        """A silent HiGHS that holds the model."""
        import highspy

        highs, matrix = highspy.Highs(), self.matrix.tocsc()
        highs.setOptionValue("output_flag", False)
        highs.passModel(
            *(len(self.cost), len(self.low), matrix.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(self.sign), self.offset),
            *(self.cost, self.lower, self.upper, self.low, self.high),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            self.integer.astype(np.int32),
        )
        if self.square is not None:
            index = np.arange(len(self.cost) + 1, dtype=np.int32)
            highs.passHessian(len(self.cost), len(self.cost), 1, index, index[:-1], self.square)
        return highs
