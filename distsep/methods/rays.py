"""Directions of prices that may prove a problem infeasible. Each costs a sweep to try."""

import numpy as np

from distsep.core.arrays import Floats


def suspect_ray(passes: int, prices: Floats, push: Floats, unit: Floats) -> Floats:
    """The ray to try after so many passes in which the violation has not halved, or zeros.

    If there is no plan, the prices grow along `push`, the violation times rho, which tends to a
    proof. Equal weights on the dearest or the violated rows are often one much sooner, and they
    are easier to read.
    """
    if passes < 2 or (passes > 12 and passes % 2) or not push.any():
        return np.zeros(len(prices))
    turn = (passes - 2 if passes <= 12 else passes // 2) % 3
    if turn == 0:
        return _dearest(prices, unit)
    if turn == 1:
        size = np.abs(push) * unit
        return _level_set(push, unit, 0.1 * np.median(size[size > 0]))
    return push


def _dearest(prices: Floats, unit: Floats) -> Floats:
    """Equal weights on the rows above the widest step in the ranking of their prices."""
    ranked = np.append(0.0, np.sort(np.abs(prices) * unit))
    return _level_set(prices, unit, ranked[np.argmax(np.diff(ranked))])


def _level_set(prices: Floats, unit: Floats, level: float) -> Floats:
    return np.sign(prices) * (np.abs(prices) * unit > level) * (unit.max() / unit)
