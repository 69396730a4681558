"""When a plan is feasible, how large its gap is, and which status follows. Pure functions."""

import math
from typing import Literal

import numpy as np

from distsep.core.arrays import Flags, Floats
from distsep.core.problem import Rows

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "no_solution"]

EXIT_CODES: dict[Status, int] = {"optimal": 0, "feasible": 0, "infeasible": 3, "no_solution": 4}
EXIT_CODES["unbounded"] = 2  # Only a whole model can be, and it is a fault of the input.

#: A row holds if it is off by at most this share of its scale.
FEASIBILITY = 1e-9


def relative_gap(cost: float, lower_bound: float, floor: float = 0.0) -> float:
    """How far above the bound a cost is, as a share of the larger of the two, or of `floor`."""
    if not (math.isfinite(cost) and math.isfinite(lower_bound)):
        return math.inf
    return (cost - lower_bound) / max(abs(cost), abs(lower_bound), floor or 1e-12)


def gap_floor(tol: float, abs_tol: float | None, size: float, error: float, scale: float) -> float:
    """The floor at which a relative gap of `tol` is the absolute tolerance.

    By default that is what rounding and accurate oracles leave open, so it matters only near 0.
    `size` is the sum of the sizes of the plan's costs, and `error` that of the oracles' errors.
    Those count as accuracy up to a millionth of `scale`, a rough size of the agents' other costs.
    """
    if abs_tol is not None:
        return abs_tol / tol
    return min((1e-9 * size + min(3 * error, 1e-6 * (size + scale))) / tol, 1e-2 * (size + scale))


def row_scales(rows: Rows, unit: Floats) -> Floats:
    """What violations are measured against: the capacity, or if that is 0, one agent's usage.

    A capacity far below one agent's usage gets some room for rounding. The unit is an estimate, so
    that room is at most a thousand times the capacity's own.
    """
    size = np.abs(rows.capacity)
    return np.where(size > 1e-13 * unit, np.clip(1e-3 * unit, size, 1e3 * size), unit)


def is_dust(size: Floats, largest: Floats) -> Flags:
    """Whether usage is only what rounding leaves, in a row whose answers go up to `largest`.

    From 1e9 on a number may be there to forbid a choice, so what is small beside it is real.
    """
    return (largest <= 1e-14) | ((size <= 1e-14 * largest) & (largest < 1e9))


def relative_violation(rows: Rows, usage: Floats, scale: Floats) -> float:
    """The largest violation of any row, as a share of that row's scale."""
    return float((np.abs(rows.excess(usage)) / scale).max())


def proves_infeasible(rows: Rows, ray: Floats, least_usage: float, scale: Floats) -> bool:
    """Whether the least possible ray . usage passes ray . capacity by more than rounding could."""
    return least_usage - float(ray @ rows.capacity) > FEASIBILITY * float(np.abs(ray) @ scale)


def status_of(violation: float, gap: float, tol: float, proven_infeasible: bool) -> Status:
    """The status of a run whose best plan has this relative violation and gap."""
    if violation <= FEASIBILITY:
        return "optimal" if gap <= tol else "feasible"
    return "infeasible" if proven_infeasible else "no_solution"
