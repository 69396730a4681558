"""Thin helpers around HiGHS. Every model minimises."""

from typing import Any, TypeAlias

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distsep.core.arrays import Flags, Floats

Status: TypeAlias = highspy.HighsModelStatus
Limits = tuple[ArrayLike, ArrayLike]


def new(**options: Any) -> highspy.Highs:
    """A silent, serial solver with these options."""
    highs = highspy.Highs()
    configure(highs, **({"output_flag": False, "parallel": "off"} | options))
    return highs


def configure(highs: highspy.Highs, **options: Any) -> None:
    """Set options. One that is None, or that this version of HiGHS lacks, is skipped."""
    for name, value in options.items():
        known = value is not None and highs.getOptionType(name)[0] == highspy.HighsStatus.kOk
        if known and highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS refuses {name}={value!r}")


def model(
    cost: ArrayLike,
    matrix: Any,
    rows: Limits,
    columns: Limits,
    integer: Flags | None = None,
    **options: Any,
) -> highspy.Highs:
    """Load: minimise cost . x, with matrix @ x and x between their (lower, upper) limits."""
    matrix = sparse.csc_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    height, width = matrix.shape
    highs = new(**options)
    status = highs.passModel(
        width,
        height,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        *(_spread(values, width) for values in (cost, *columns)),
        *(_spread(values, height) for values in rows),
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data.astype(np.float64),
        np.zeros(width, np.int32) if integer is None else np.asarray(integer, np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refuses the model: a limit or a coefficient is out of its range")
    return highs


def set_cost(highs: highspy.Highs, cost: Floats) -> None:
    """Replace the objective. The basis is kept."""
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)


def run(highs: highspy.Highs) -> highspy.HighsModelStatus:
    """Solve, and say how that ended."""
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        # HiGHS refuses another count of threads than the first solver on this thread had.
        configure(highs, threads=0)
        highs.run()
    return highs.getModelStatus()


def solution(highs: highspy.Highs) -> Floats | None:
    """The best feasible point that the last run found, if there is one."""
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return np.array(highs.getSolution().col_value)


def duals(highs: highspy.Highs) -> Floats:
    """The rows' duals after an LP. They are the negatives of prices: <= rows have duals <= 0."""
    return np.array(highs.getSolution().row_dual)


def cost_scale(cost: Floats) -> float:
    """A power of two that brings the largest cost near 1,000: HiGHS's tolerances are fixed."""
    largest = float(np.abs(cost).max(initial=0.0))
    return float(np.ldexp(1.0, 10 - np.frexp(largest)[1])) if largest > 1e-280 else 1.0


def _spread(values: ArrayLike, count: int) -> Floats:
    return np.array(np.broadcast_to(np.asarray(values, np.float64), count))
