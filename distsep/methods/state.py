"""All that the default method remembers between steps, beside the record and the shards' atoms."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from distsep.core import tuning
from distsep.core.arrays import Floats


@dataclass
class State:
    """Arrays are (m,), and are replaced, never changed."""

    centre: Floats  # p, the prices that the agents' answers are judged at
    usage: Floats  # of the mixtures
    rho: Floats  # at a stiffness of 1, at which a whole crowd's move changes a price by its unit
    boost: Floats  # of each row's rho, while its price travels
    moved: Floats  # the centre, in the last step
    radius: Floats  # of the master's box, in price units
    cost: float = math.nan
    mode: str = ""  # "passes" or "master"; empty before the first step
    passes: int = 0  # in this mode

    distance: float = math.inf  # an estimate, as a cost, of how far the mixtures are from the best
    least_distance: float = math.inf
    stalled: int = 0  # steps since `least_distance` fell
    dual: float = -math.inf  # at the centre when that last made progress, without oracles' errors
    least_excess: float = math.inf
    violated: int = 0  # steps since `least_excess` halved

    # The passes
    crowd: float = 0.0  # see `Scales.typical_crowd`
    stiffness: float = 1.0
    drift: float = 0.0  # the length of the centre's path, in the largest row
    lazy: float = 0.0  # a slope no steeper than this is not worth a step

    # The master LP
    suspect_radius: float = 0.0  # a box this wide that still binds suggests that there is no plan
    proof_rounds: int = -1  # that were spent on a proof of that; -1 unless one is being sought

    # The attempts at a plan
    effort: int = 0  # of the next
    tried_at: float = math.inf  # `distance` at the last
    tried_pass: int = -1  # `Record.passes` at the last
    tried_work: float = 0.0  # the work until then
    exhausted: str = ""  # why no further attempt is worth making

    @classmethod
    def empty(cls, rows: int) -> Self:
        """The state before the first step."""
        centre, usage, rho, moved, radius = np.zeros((5, rows))
        return cls(centre, usage, rho, np.ones(rows), moved, radius)

    def take(self, totals: list[Floats]) -> None:
        """Take in the shards' totals."""
        total = np.sum(totals, axis=0)
        self.usage, self.cost = total[:-1], float(total[-1])

    def judge(self, distance: float) -> None:
        """Note a step's distance, and whether that is progress."""
        self.distance = distance
        if distance < tuning.PROGRESS * self.least_distance:
            self.least_distance, self.stalled = distance, 0
        else:
            self.stalled += 1
