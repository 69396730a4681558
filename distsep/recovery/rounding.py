"""One atom for each agent: its heaviest, or in a convex domain the average of all."""

import numpy as np

from distsep.core.answers import Mixture
from distsep.recovery.final_point import averaged
from distsep.shard.oracle import Oracle


def rounded(mixture: Mixture, oracle: Oracle) -> Mixture:
    """A plan near a mixture whose owners ascend. It need not meet the rows."""
    runs = mixture.runs()
    heaviest = np.lexsort((-mixture.weight, mixture.owner))[runs[:-1]]
    blended = oracle.convex()[mixture.owner[heaviest]] & (np.diff(runs) > 1)
    whole = heaviest[~blended]
    plan = Mixture.pure(mixture.owner[whole], mixture.atoms.take(whole))
    if not blended.any():
        return plan
    means = averaged(mixture.take(np.flatnonzero(np.repeat(blended, np.diff(runs)))), oracle)
    plan = Mixture.join([plan, means])
    return plan.take(np.argsort(plan.owner))
