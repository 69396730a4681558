"""Convex piecewise-linear functions of a unit's output, for the oracle. Nothing here allocates.

A function is the first n entries of an array of `POINT`, by rising x. Each point holds the slope
to its right.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from distsep.core.arrays import inlined, kernel
from distsep.models.unit_commitment.system import ROUNDING

POINT = np.dtype([(name, np.float64) for name in ("x", "y", "slope")])

Curve = NDArray[Any]


@inlined
def put(f: Curve, k: int, x: float, y: float, slope: float) -> None:
    """Set point k."""
    point = f[k]
    point.x, point.y, point.slope = x, y, slope


@inlined
def _at(point: Any, x: float) -> float:
    return point.y + point.slope * (x - point.x)


@inlined
def lowest(f: Curve, n: int) -> int:
    """The first point at which the function is least."""
    k = 0
    while k < n - 1 and f[k].slope < 0:
        k += 1
    return k


@kernel
def add_headroom(f: Curve, n: int, price: float, ramp: float, cap: float, out: Curve) -> int:
    """x -> f(x) + price * min(cap, x + ramp), for a price <= 0. Returns its number of points."""
    knee, count = cap - ramp, 0
    for k in range(n):
        x, slope = f[k].x, f[k].slope
        put(out, count, x, f[k].y + price * min(cap, x + ramp), slope + price * (x < knee))
        count += 1
        if price < 0 and k + 1 < n and x < knee < f[k + 1].x:
            put(out, count, knee, _at(f[k], knee) + price * cap, slope)
            count += 1
    return count


@kernel
def widen(f: Curve, n: int, down: float, up: float) -> float:
    """Make f into x -> the least f(q) with q - down <= x <= q + up, which has n + 1 points.

    Returns where f was least.
    """
    best = lowest(f, n)
    where = f[best].x
    for k in range(n - 1, best - 1, -1):
        put(f, k + 1, f[k].x + up, f[k].y, f[k].slope)
    for k in range(best + 1):
        f[k].x -= down
    f[best].slope = 0.0
    return where


@kernel
def add(f: Curve, n: int, g: Curve, m: int, top: float, out: Curve) -> int:
    """f + g where f is defined, within 0..top. Returns its number of points, or 0 if nowhere."""
    x, end = max(f[0].x, 0.0), min(f[n - 1].x, top)
    if x > end + ROUNDING:
        return 0
    x = min(x, max(end, 0.0))
    i = j = count = 0
    while True:
        while i < n - 2 and f[i + 1].x <= x:
            i += 1
        while j < m - 2 and g[j + 1].x <= x:
            j += 1
        put(out, count, x, _at(f[i], x) + _at(g[j], x), f[i].slope + g[j].slope)
        count += 1
        if x >= end:
            return count
        x = min(f[i + 1].x if i < n - 2 else end, g[j + 1].x if j < m - 2 else end, end)


@kernel
def lies_below(f: Curve, n: int, g: Curve, m: int) -> bool:
    """Whether f is defined, and no greater than g, wherever g is defined."""
    if f[0].x > g[0].x or f[n - 1].x < g[m - 1].x:
        return False
    i = 0
    for j in range(m):  # f is convex and g is straight between its points, so these suffice.
        while i < n - 2 and f[i + 1].x <= g[j].x:
            i += 1
        if _at(f[i], g[j].x) > g[j].y:
            return False
    return True
