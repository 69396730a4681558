"""The grid search for a method's dual step."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from distsep.compare.trace import Point

#: The grid has this many steps to a doubling, so neighbours differ by 9%.
FINENESS = 8

_FIRST_REACH = 2  # doublings to each side
_FURTHEST = 20


class _Score(NamedTuple):
    """Smaller is better. A step that missed the target is judged by how near it came."""

    calls: float
    error: float


def best_step(
    attempt: Callable[[float, int | None], Sequence[Point]],
    centre: float,
    target: float,
    column: str = "error",
) -> float:
    """The step that brings a column of the points down to the target in the fewest oracle calls.

    `attempt(step, calls)` runs the method, until so many calls if that is given. The search
    doubles and halves the step until the best has two worse ones on each side, then closes in.
    """
    scores: dict[int, _Score] = {}
    calls: int | None = None

    def try_out(place: int) -> None:
        nonlocal calls
        points = attempt(centre * 2 ** (place / FINENESS), calls)
        reached = [point.oracle_calls for point in points if getattr(point, column) <= target]
        least = min((getattr(point, column) for point in points), default=math.inf)
        scores[place] = _Score(min(reached, default=math.inf), least)
        # No later step needs more calls to prove itself than the best so far, or the first, got.
        if reached or (points and calls is None):
            calls = min(reached, default=points[-1].oracle_calls)

    try_out(0)
    stride = FINENESS
    while stride:
        best = min(scores, key=scores.__getitem__)
        reach = _FIRST_REACH if stride == FINENESS else 1
        around = [best + side * k * stride for k in range(1, reach + 1) for side in (-1, 1)]
        untried = [at for at in around if at not in scores and abs(at) <= _FURTHEST * FINENESS]
        if untried:
            try_out(untried[0])
        else:
            stride //= 2
    return centre * 2 ** (min(scores, key=scores.__getitem__) / FINENESS)
