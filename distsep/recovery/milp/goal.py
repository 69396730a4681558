"""What recovery through blocks is asked for, and what it returns. All costs are minimised."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from distsep.core.answers import Mixture
from distsep.core.arrays import Floats


def _never() -> bool:
    return False


@dataclass(frozen=True)
class Goal:
    """One attempt at a plan."""

    prices: Floats  # (m,) the best known; they rank the candidate atoms
    scale: Floats  # (m,) what the rows' violations are measured against
    sign: float = 1.0  # `Problem.sign`: the blocks' costs are in the user's sense
    lower_bound: float = -math.inf
    target: float = -math.inf  # a plan that costs no more ends the search
    seconds: float = math.inf
    effort: int = 0  # raised by one on each retry, up to `MAX_EFFORT`
    incumbent: Mixture | None = None  # a feasible plan; what is returned is no worse
    seed: int = 0
    stop: Callable[[], bool] = _never  # polled; what it raises is raised by the search


@dataclass(frozen=True)
class Recovered:
    """The outcome of one attempt."""

    plan: Mixture | None  # one atom for each block, in their order
    bound: float | None = None  # finite, and only from branching on the whole model
    impossible: bool = False  # branching on the whole model showed that it has no plan
    exhausted: bool = False  # more effort would find nothing more
