"""Recovery for convex agents: stage 2 on the core alone, with the capacities a little tighter.

Its violation falls geometrically, so the true capacities soon hold. Rows that are equalities, or
that leave no room for a margin, may need `blend` afterwards.
"""

import time

import numpy as np

from distsep.core.arrays import Ints
from distsep.recovery.aim import Aim
from distsep.shard.frank_wolfe import Round, batch_size, improve, recount
from distsep.shard.shard import Shard

_MARGIN_COST = 0.25  # of what the tolerance leaves
_WIDEST_MARGIN = 0.1  # units


def squeeze(core: Shard, agents: Ints, aim: Aim, passes: int) -> None:
    """Move these convex agents of the core until the rows hold. The others stand still."""
    rows, totals = core.rows, recount(core)
    if aim.met(rows, totals[-1], totals[:-1]):
        return
    own = core.mixture(agents)
    worth = aim.worth(own)
    users = np.bincount(own.atoms.usage(len(rows)).indices, minlength=len(rows))
    rho = worth / (aim.unit**2 * (1 + 0.5 * (users + users.mean()) * len(agents) / len(own.owner)))
    spare = aim.target - totals[-1] - aim.prices @ (totals[:-1] - rows.capacity)
    spare = np.clip(spare, 0.1 * aim.allowed, aim.allowed)
    margin = min(_MARGIN_COST * spare / (np.abs(aim.prices) @ aim.unit + worth), _WIDEST_MARGIN)
    side = (rows.high > 0).astype(float) - (rows.low < 0)
    capacity = rows.capacity - side * margin * aim.unit
    centre, batch = aim.prices, batch_size(len(core))
    core.safe[:] = np.inf
    for turn in range(passes):
        core.safe[agents] = 0
        raw = centre + rho * (totals[:-1] - capacity)
        totals = improve(core, Round(centre, raw, rho, 0.0, 0.0, batch, 0, 1, turn)).totals
        enough = totals[-1] <= aim.target or 2 * turn > passes
        if (enough and aim.holds(rows, totals[:-1])) or time.monotonic() > aim.deadline:
            return
        centre = rows.project(centre + rho * (totals[:-1] - capacity))
        rho = 1.2 * rho if turn < 40 else rho
