"""Directions of prices that may prove a problem infeasible. Each costs a sweep to try."""

import numpy as np

from distsep.arrays import Floats


def suspect_ray(passes: int, prices: Floats, push: Floats, unit: Floats) -> Floats | None:
    """The ray to try after so many passes in which the violation has not halved, if any.

    If there is no plan, the prices grow along `push`, the violation times rho, which tends to a
    proof. Equal weights on the dearest rows are often one much sooner, and easier to read.
    """
    if passes < 2 or (passes > 12 and passes % 4 > 1):
        return None
    if passes % 2:
        return push
    return _dearest(prices if passes % 4 == 2 else push, unit)


def _dearest(prices: Floats, unit: Floats) -> Floats:
    """Weight 1 / unit on the rows above the widest step in the ranking of their prices."""
    size = np.abs(prices) * unit
    ranked = np.append(0.0, np.sort(size))
    level = ranked[np.argmax(np.diff(ranked))]
    return np.sign(prices) * (size > level) * (unit.max() / unit)
