"""The step by which costs move. A plan less than one step above the bound is optimal."""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from distsep.core.arrays import Flags, Floats

_FINEST = 1e-6  # A step below this share of the largest cost could be an accident of rounding.


def common_step(amounts: ArrayLike) -> float:
    """The largest number of which all are whole multiples, in any unit.

    It is 0 if there is none, and infinite if nothing limits it. Infinite amounts are skipped.
    """
    sizes = np.abs(np.asarray(amounts, np.float64)).ravel()
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    if not len(sizes):
        return np.inf
    step, finest = float(sizes.min()), _FINEST * sizes.max()
    while step >= finest:
        ratios = sizes / step
        off = np.abs(ratios - np.round(ratios)) > 1e-14 * ratios
        if not off.any():
            return step
        parts = Fraction(ratios[off.argmax()]).limit_denominator(10**6).denominator
        step = step / parts if parts > 1 else 0.0
    return 0.0


def linear_step(cost: Floats, lower: Floats, upper: Floats, integer: Flags) -> float:
    """The step of cost . x. A real variable that has a cost and is not fixed leaves none."""
    moves = (cost != 0) & (lower < upper)
    return 0.0 if (moves & ~integer).any() else common_step(cost[moves])
