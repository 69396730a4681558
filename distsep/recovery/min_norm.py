"""The Carathéodory reduction by Wolfe's min-norm point method, as in the paper's experiment.

An atom of agent i is the point (usage, cost, e_i). The mixture's mean lies in the convex hull of
n agents' points, so the hull's nearest point to it is the mean itself. Wolfe's method finds that
point on affinely independent atoms, at most n + m + 1, which leaves at most m + 1 agents mixed.
It runs on a window of about 2 (m + 1) agents, from which those that become pure drop out.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Ints, compiled, offsets
from distsep.recovery.caratheodory import reduce_exact, varying_points

#: A window takes time m^3, so a mixture that varies in more rows is reduced exactly.
MAX_ROWS = 300

_ARRIVED = 1e-13  # The distance at which the search ends. Points have entries of at most 1.
_ACCEPTED = 1e-9  # A window that ends further away keeps its weights.
_LEAST_WINDOW = 8


class _Corral(NamedTuple):
    """Wolfe's name for the points in use. With a 1 put in front of each, they are Q R."""

    atom: Ints
    weight: Floats
    q: Floats  # an orthonormal vector in each row
    r: Floats


def reduce_min_norm(mixture: Mixture, rows: int) -> Mixture:
    """The same agents on fewer atoms, with nearly the same cost and usage."""
    mixture = mixture.reweighted(mixture.weight)
    counts = np.diff(mixture.runs())
    chosen = np.flatnonzero(np.repeat(counts > 1, counts))
    if not len(chosen):
        return mixture
    mixed = mixture.take(chosen)
    points = varying_points(mixed, rows)
    if not 0 < points.shape[1] <= MAX_ROWS + 1:
        return reduce_exact(mixture, rows)
    weight = np.array(mixture.weight)
    weight[chosen] = _slide_window(points, mixed)
    reduced = mixture.reweighted(weight)
    # Rounding may have stopped the method short in the last window.
    return reduced if reduced.mixed_agents() <= rows + 1 else reduce_exact(reduced, rows)


def _slide_window(points: sparse.csr_array, mixed: Mixture) -> Floats:
    weight, runs = np.array(mixed.weight), mixed.runs()
    width, agents = max(points.shape[1], _LEAST_WINDOW), len(runs) - 1
    carried = np.zeros(0, np.int64)
    for first in range(0, agents, width):
        atoms = np.concatenate([carried, np.arange(runs[first], runs[min(first + width, agents)])])
        agent = np.cumsum(np.diff(mixed.owner[atoms], prepend=-1) != 0) - 1
        weight[atoms] = _window_weights(points[atoms].toarray(), agent, weight[atoms])
        used = weight[atoms] > 0
        counts = np.bincount(agent, used)
        # More than `width` stay mixed only if the window failed. The earliest are then left so.
        still = np.flatnonzero(counts > 1)[-width:]
        carried = atoms[used & np.isin(agent, still)]
    return weight


def _window_weights(points: Floats, agent: Ints, weight: Floats) -> Floats:
    agents = agent[-1] + 1
    target = weight @ points
    found = _min_norm_point(points - target / agents, agent, offsets(np.bincount(agent)))
    sums = np.bincount(agent, found)
    if not sums.all():
        return weight
    found /= sums[agent]
    return found if np.abs(found @ points - target).max() <= _ACCEPTED else weight


@compiled
def _min_norm_point(points: Floats, agent: Ints, runs: Ints) -> Floats:
    """The weights of the least point in the hull of the (points[k], e_agent[k] - 1 / n)."""
    agents, width = len(runs) - 1, points.shape[1]
    size = 1 + width + agents
    corral = _Corral(
        np.zeros(size, np.int64), np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    )
    count, atom, lifted, last = 0, 0, np.zeros(size), np.inf
    while count < size:
        lifted[0] = 1.0
        for j in range(width):
            lifted[1 + j] = points[atom, j]
        for i in range(agents):
            lifted[1 + width + i] = (i == agent[atom]) - 1.0 / agents
        if not _admit(corral, count, atom, lifted):
            break
        count = _minor_cycles(corral, count + 1)
        nearest, distance = _nearest(corral, count)
        if distance <= _ARRIVED or distance >= last:
            break
        last = distance
        slopes = points @ nearest[1 : 1 + width]
        for k in range(len(slopes)):
            slopes[k] += nearest[1 + width + agent[k]]
            if slopes[k] < slopes[atom] or k == 0:
                atom = k
    weight = np.zeros(len(agent))
    for c in range(count):
        weight[corral.atom[c]] = corral.weight[c]
    return weight


@compiled
def _admit(corral: _Corral, count: int, atom: int, lifted: Floats) -> bool:
    """Add a point without weight, unless it lies in the corral's affine hull."""
    for c in range(count):
        corral.r[c, count] = 0.0
    _orthogonalise(corral.q, count, lifted, corral.r[:, count])
    length = np.sqrt(lifted @ lifted)
    if length <= 1e-11:
        return False
    for j in range(len(lifted)):
        corral.q[count, j] = lifted[j] / length
    corral.r[count, count], corral.atom[count], corral.weight[count] = length, atom, 0.0
    return True


@compiled
def _orthogonalise(q: Floats, count: int, vector: Floats, taken: Floats) -> None:
    """Take the parts along `q[:count]` out of the vector. Twice, since once leaves rounding."""
    for _ in range(2 if count else 0):
        along = q[:count] @ vector
        for c in range(count):
            taken[c] += along[c]
            for j in range(len(vector)):
                vector[j] -= along[c] * q[c, j]


@compiled
def _nearest(corral: _Corral, count: int) -> tuple[Floats, float]:
    """The direction of the affine hull's least point, from place 1 on, and nearly its length."""
    vector = np.zeros(len(corral.q))
    vector[0] = -1.0
    _orthogonalise(corral.q, count, vector, np.zeros(len(vector))[::-1])
    return vector, float(np.sqrt(vector @ vector))


@compiled
def _minor_cycles(corral: _Corral, count: int) -> int:
    """Move toward the affine hull's least point, dropping points until it is in the convex hull."""
    weight, affine = corral.weight, np.zeros(count)
    while True:
        total = 0.0
        for c in range(count - 1, -1, -1):
            rest = corral.q[c, 0]
            for later in range(c + 1, count):
                rest -= corral.r[c, later] * affine[later]
            affine[c] = rest / corral.r[c, c]
            total += affine[c]
        step, leaving = 1.0, -1
        for c in range(count):
            affine[c] /= total
            if affine[c] <= 0 and weight[c] <= step * (weight[c] - affine[c]):
                step, leaving = weight[c] / max(weight[c] - affine[c], 1e-300), c
        for c in range(count):
            weight[c] = max(weight[c] + step * (affine[c] - weight[c]), 0.0)
        if leaving < 0:
            return count
        _dismiss(corral, count, leaving)
        count -= 1


@compiled
def _dismiss(corral: _Corral, count: int, leaving: int) -> None:
    """Drop a point, and make R triangular again by rotations."""
    q, r = corral.q, corral.r
    for c in range(leaving, count - 1):
        corral.atom[c], corral.weight[c] = corral.atom[c + 1], corral.weight[c + 1]
        for row in range(c + 2):
            r[row, c] = r[row, c + 1]
    for c in range(leaving, count - 1):
        length = np.hypot(r[c, c], r[c + 1, c])
        cos, sin = r[c, c] / length, r[c + 1, c] / length
        for upper, lower in ((r[c, c : count - 1], r[c + 1, c : count - 1]), (q[c], q[c + 1])):
            for j in range(len(upper)):
                upper[j], lower[j] = (
                    cos * upper[j] + sin * lower[j],
                    cos * lower[j] - sin * upper[j],
                )
