"""The units in which HiGHS gets a model, and how much of what it then claims is proven.

HiGHS's tolerances are absolute. It cannot see a cost or a row far below 1, and a huge cost rounds
the small ones away. A model with tame numbers is passed on unchanged.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distsep.models.linear.program import Program

if TYPE_CHECKING:
    from distsep.core.arrays import Floats

_SMALL, _LARGE = 2.0**-10, 2.0**20  # Numbers between these are tame.
_UNSEEN = 1e-6  # HiGHS's search may overlook a cost, or a gain in the objective, below this.
_FAR = 1e6  # how far a variable without bounds is taken to move, where its cost is unseen
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Units:
    """HiGHS minimises scale * (cost . x + offset), which is nowhere above the model's loss."""

    cost: Floats
    offset: float
    scale: float  # a power of two
    row_scale: Floats  # powers of two

    def search_bound(self, program: Program, claimed: float) -> float:
        """What a bound from HiGHS's branch and bound proves about the loss."""
        bound = claimed / self.scale
        reach = np.clip(np.maximum(abs(program.lower), abs(program.upper)), 1.0, None)
        largest = (np.abs(self.cost) * np.where(np.isinf(reach), 1.0, reach.clip(max=_FAR))).max()
        doubt = _unseen(program, self.cost, self.scale) + 8 * _EPSILON * float(largest)
        doubt += _UNSEEN / self.scale * bool(self.cost.any())
        if doubt <= 1e-6 * max(abs(bound), smallest(self.cost)):
            return bound
        return bound - doubt

    def box_bound(self, program: Program) -> float:
        """What the variables' bounds prove alone. Where only penalties cost, that is exactly 0."""
        terms = self.cost * np.select(
            [self.cost > 0, self.cost < 0], [program.lower, program.upper]
        )
        return float(terms.sum() - 4 * _EPSILON * np.abs(terms).sum()) + self.offset


def first_units(program: Program) -> Units:
    """Units in which the costs and each row are tame, as far as scaling can make them."""
    sizes, scale = np.abs(program.cost[program.cost != 0]), 1.0
    if len(sizes):
        usual = float(np.median(sizes))
        if usual < _SMALL or sizes.min() > _LARGE:
            scale = 1 / (usual if usual < _SMALL else sizes.min())
        if program.integer.any() and _unseen(program, program.cost, scale) > _UNSEEN * usual:
            scale = max(scale, min(_SMALL / sizes.min(), _LARGE / usual))
        scale = min(scale, 1e18 / sizes.max())
    least, most = _row_sizes(program)
    row_scale = np.where(most < _SMALL, 1 / most, np.where(least > _LARGE, 1 / least, 1.0))
    sign = program.sign
    return Units(sign * program.cost, sign * program.offset, _even(scale), _even(row_scale))


def finer_units(program: Program, point: Floats, attempt: int) -> Units:
    """Units that suit the neighbourhood of a point, for a model that the first ones failed.

    A huge cost that the point avoids is lowered, which can only lower the optimum. The bound thus
    holds for the model, and is as good if the cost is still avoided.
    """
    cost = program.sign * program.cost
    size = max(float(np.abs(cost) @ np.abs(point)), smallest(cost))
    avoided = point == np.where(cost > 0, program.lower, program.upper)
    cap = size * 1e3**attempt
    lowered = np.where(avoided, np.clip(cost, -cap, cap), cost)
    offset = program.sign * program.offset + float((cost - lowered) @ point)
    sizes = np.abs(lowered[lowered != 0])
    scale = min(max(1e3 / size, 1 / sizes.min()), 1e12 / sizes.max()) if len(sizes) else 1.0
    least, most = _row_sizes(program)
    row_scale = np.where(most < 1, 1 / most, np.where(least > 1, 1 / least, 1.0))
    return Units(lowered, offset, _even(scale), _even(row_scale))


def coarser_units(program: Program, units: Units) -> Units:
    """Units in which no cost is large, for a model on which HiGHS's simplex method broke down."""
    largest = float(np.abs(program.cost).max()) or 1.0
    return replace(units, scale=min(units.scale, _even(_LARGE / largest)))


def dual_bound(program: Program, cost: Floats, duals: Floats, point: Floats) -> float:
    """The least that cost . x can be under the model's constraints, by these duals.

    A reduced cost that is lost in the rounding of its own terms is charged at `point`.
    """
    side = np.where(duals > 0, program.row_lower, program.row_upper)
    duals, side = np.where(np.isfinite(side), [duals, side], 0.0)
    reduced = cost - duals @ program.matrix
    terms = np.abs(cost) + np.abs(duals) @ abs(program.matrix)
    usual = float(np.abs(cost) @ np.abs(point)) / max(float(np.abs(point).sum()), 1e-300)
    end = np.where(reduced > 0, program.lower, program.upper)
    usual = max(usual, smallest(cost) if cost.any() else float(terms.max()))
    noise = np.where(np.isfinite(end), 1e-14 * terms, 1e-9 * terms + 1e-11 * usual)
    end = np.where(np.abs(reduced) <= noise, point, end)
    if not np.isfinite(end).all():
        return -math.inf
    bound = float(duals @ side + reduced @ end)
    doubt = 4 * _EPSILON * float(np.abs(duals) @ np.abs(side) + terms @ np.abs(end))
    return bound if doubt <= 1e-9 * abs(bound) else bound - doubt


def smallest(cost: Floats) -> float:
    """The size of the smallest cost that is not 0; 1 if there is none."""
    least = float(np.abs(cost).min(where=cost != 0, initial=math.inf))
    return least if least < math.inf else 1.0


def _unseen(program: Program, cost: Floats, scale: float) -> float:
    """The most that the costs which HiGHS cannot see may add up to."""
    small = np.flatnonzero(np.abs(cost) * scale < _UNSEEN)
    width = program.upper[small] - program.lower[small]
    return float(np.abs(cost[small]) @ np.where(np.isinf(width), _FAR, width))


def _row_sizes(program: Program) -> tuple[Floats, Floats]:
    """Each row's smallest and largest coefficient in size; 1 for an empty row."""
    start, sizes = program.matrix.indptr, np.abs(program.matrix.data)
    (least, most), filled = np.ones((2, len(start) - 1)), np.diff(start) > 0
    least[filled] = np.minimum.reduceat(sizes, start[:-1][filled])
    most[filled] = np.maximum.reduceat(sizes, start[:-1][filled])
    return least, most


def _even(scale: Any) -> Any:
    """The power of two at or just below: scaling by it rounds nothing."""
    return np.ldexp(1.0, np.frexp(scale)[1] - 1)
