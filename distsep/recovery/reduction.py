"""The Carathéodory reduction: the same usage at no more cost, with at most m + 1 mixed agents."""

import math
import time
from dataclasses import replace

import numpy as np

from distsep.core import tuning
from distsep.core.answers import Mixture
from distsep.core.problem import Rows
from distsep.recovery.caratheodory import reduce_exact, varying_points
from distsep.recovery.restricted import Restricted
from distsep.shard.shard import largest_usage

_SLICE = 2000  # agents
_UNWATCHED = 4e8  # agents times rows squared, up to which elimination takes a fraction of a second


def reduce(mixture: Mixture, rows: int, kind: str, seconds: float | None = None) -> Mixture:
    """By the reduction that `Settings.reduction` names, or with many rows by a sparse LP.

    With a limit of `seconds`, the LP is tried only where it takes few pivots, and the mixture stays
    as it is if that does not end in time.
    """
    if rows > tuning.DENSE_ROWS and len(mixture.owner):
        mixture = mixture.reweighted(mixture.weight)
        if varying_points(mixture, rows).shape[1] > tuning.DENSE_ROWS:
            if seconds is None:
                return _to_vertex(mixture, rows, math.inf)
            spare = len(mixture.owner) - (len(mixture.runs()) - 1)
            if not rows < spare <= tuning.REDUCING_PIVOTS:
                return mixture
            return _to_vertex(mixture, rows, seconds, tuning.REDUCING_PIVOTS)
    if kind == "min-norm":
        from distsep.recovery.min_norm import reduce_min_norm

        return reduce_min_norm(mixture, rows)
    runs = mixture.runs()
    if seconds is None or len(runs) * min(rows, tuning.DENSE_ROWS) ** 2 < _UNWATCHED:
        return reduce_exact(mixture, rows)
    # In slices, so that the clock is seen. Those left mixed in one go on into the next.
    end, done, carried = time.monotonic() + seconds, [], mixture.take(runs[:0])
    for some in np.split(np.arange(runs[-1]), runs[_SLICE:-1:_SLICE]):
        part = Mixture.join([carried, mixture.take(some)])
        part = reduce_exact(part, rows) if time.monotonic() < end else part
        counts = np.diff(part.runs())
        mixed = np.repeat(counts > 1, counts) & (time.monotonic() < end)
        done.append(part.take(np.flatnonzero(~mixed)))
        carried = part.take(np.flatnonzero(mixed))
    whole = Mixture.join([*done, carried])
    return whole.take(np.argsort(whole.owner, kind="stable"))


def _to_vertex(mixture: Mixture, rows: int, seconds: float, pivots: int | None = None) -> Mixture:
    runs, usage = mixture.runs(), mixture.atoms.usage(rows)
    unit, free = largest_usage(usage), np.full(rows, np.inf)
    unit[unit == 0] = 1.0
    position = np.repeat(np.arange(len(runs) - 1), np.diff(runs))
    same = Rows(usage.T @ mixture.weight, -free, free)
    lp = Restricted(replace(mixture, owner=position), same, unit)
    steep = 1e6 * (float(np.ptp(mixture.atoms.cost)) or 1.0) / unit
    solved = lp.solve(np.zeros(rows), steep, seconds, pivots)
    held = solved and (np.abs(lp.totals()[1] - same.capacity) <= 1e-8 * unit).all()
    return mixture.reweighted(lp.weight) if held else mixture
