"""Rewrites many blocks' constraints at once, so that their shapes show. The domains stay the same.

Infinite bounds make NaN on the way, so callers silence NumPy's warnings.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from distsep.agents.blocks.stack import Domains
from distsep.core.arrays import Flags, Floats

_INFINITE = 1e20  # as for HiGHS
_DUST = 1e-13  # Numbers that differ by this share are taken to differ by rounding alone.
_NEARLY_WHOLE = 1e-9


def presolve(own: Domains) -> tuple[Domains, Flags]:
    """Simpler constraints, and which blocks were found to have no point.

    No row is left that has a fixed variable, has one variable only, or is parallel to another.
    """
    matrix = own.matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    names = "row_lower", "row_upper", "lower", "upper"
    limits: dict[str, Any] = {name: _with_infinity(getattr(own, name)) for name in names}
    own = _with_bounds(replace(own, matrix=matrix, **limits), limits["lower"], limits["upper"])
    for _ in range(3):  # A bound can fix a variable, which can leave another row with only one.
        own = _rows_as_bounds(_without_fixed(own))
    own = _merged(own)
    empty = np.diff(own.matrix.indptr) == 0
    broken = own.any_row(empty & ((own.row_lower > 0) | (own.row_upper < 0)))
    needed = ~empty & (np.isfinite(own.row_lower) | np.isfinite(own.row_upper))
    broken |= own.any_row(_crossed(own.row_lower, own.row_upper))
    own = _unit_rows(own if needed.all() else own.with_rows(np.flatnonzero(needed)))
    broken |= own.any_row(own.row_lower > own.row_upper)
    return own, broken | own.any_column(_crossed(own.lower, own.upper))


def with_implied_bounds(own: Domains) -> Domains:
    """Tighten the whole variables' bounds by what each row implies."""
    value, at = own.matrix.data, own.matrix.indices
    least, most = own.terms()
    ends = (
        _left_over(own, own.row_upper, least) / value,
        -_left_over(own, -own.row_lower, -most) / value,
    )
    lower, upper, chosen = own.lower.copy(), own.upper.copy(), own.integer[at]
    np.fmax.at(lower, at[chosen], np.where(value > 0, ends[1], ends[0])[chosen])
    np.fmin.at(upper, at[chosen], np.where(value > 0, ends[0], ends[1])[chosen])
    return _with_bounds(own, lower, upper)


def scaled(own: Domains, divisor: Floats) -> Domains:
    """Each row divided by a number, which may be negative."""
    matrix = own.matrix
    entries = matrix.data / divisor[own.entry_row], matrix.indices, matrix.indptr
    low, high = _divided(own.row_lower, own.row_upper, divisor)
    matrix = sparse.csr_array(entries, matrix.shape)
    return replace(own, matrix=matrix, row_lower=low, row_upper=high)


def _left_over(own: Domains, limit: Floats, least: Floats) -> Floats:
    """For each entry, its row's upper limit less the least that the other entries add."""
    row, endless = own.entry_row, np.isinf(least)
    finite = np.where(endless, 0.0, least)
    rounding = _DUST * own.row_sums(np.abs(finite))[row]
    left = (limit - own.row_sums(finite))[row] + finite + rounding
    return np.where(own.row_sums(endless)[row] > endless, np.inf, left)


def _with_infinity(limits: Floats) -> Floats:
    return np.where(np.abs(limits) >= _INFINITE, np.copysign(np.inf, limits), limits)


def _crossed(lower: Floats, upper: Floats) -> Flags:
    return ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)


def _divided(lower: Floats, upper: Floats, by: Floats) -> tuple[Floats, Floats]:
    return np.where(by > 0, lower, upper) / by + 0.0, np.where(by > 0, upper, lower) / by + 0.0


def _snapped(limits: Floats) -> Floats:
    """Limits, with those that are whole but for rounding made whole."""
    nearest = np.round(limits)
    return np.where(
        np.abs(limits - nearest) <= _NEARLY_WHOLE + _DUST * np.abs(limits), nearest, limits
    )


def _inward(lower: Floats, upper: Floats, whole: Flags) -> tuple[Floats, Floats]:
    """Limits that are rounded where only whole numbers count, and do not cross by mere rounding."""
    lower = np.where(whole, np.ceil(_snapped(lower)) + 0.0, lower)
    upper = np.where(whole, np.floor(_snapped(upper)), upper)
    touching = (lower > upper) & (lower - upper < _DUST * np.abs(upper))
    return np.where(touching, upper, lower), upper


def _with_bounds(own: Domains, lower: Floats, upper: Floats) -> Domains:
    lower, upper = _inward(lower, upper, own.integer)
    # Where two limits meet, rounding must not lead outside the bounds that were given.
    inside = np.maximum(own.lower, np.minimum(own.upper, upper))
    met = (lower == upper) & ~own.integer & (own.lower <= own.upper)
    return replace(own, lower=np.where(met, inside, lower), upper=np.where(met, inside, upper))


def _without_fixed(own: Domains) -> Domains:
    at = own.matrix.indices
    fixed = (own.lower == own.upper)[at]
    if not fixed.any():
        return own
    terms = np.where(fixed, own.matrix.data * own.lower[at], 0.0)
    shift, dust = own.row_sums(terms), _DUST * own.row_sums(np.abs(terms))
    low, high = (
        np.where(np.abs(limit - shift) <= dust, 0.0, limit - shift)
        for limit in (own.row_lower, own.row_upper)
    )
    matrix = own.matrix.copy()
    matrix.data[fixed] = 0.0
    matrix.eliminate_zeros()
    return replace(own, matrix=matrix, row_lower=low, row_upper=high)


def _rows_as_bounds(own: Domains) -> Domains:
    single = np.diff(own.matrix.indptr) == 1
    if not single.any():
        return own
    entry = own.matrix.indptr[:-1][single]
    low, high = _divided(own.row_lower[single], own.row_upper[single], own.matrix.data[entry])
    lower, upper = own.lower.copy(), own.upper.copy()
    np.maximum.at(lower, own.matrix.indices[entry], low)
    np.minimum.at(upper, own.matrix.indices[entry], high)
    return _with_bounds(own.with_rows(np.flatnonzero(~single)), lower, upper)


def _merged(own: Domains) -> Domains:
    """Join the rows that are multiples of each other, as a sum's two limits often are."""
    matrix, sizes = own.matrix, np.diff(own.matrix.indptr)
    lead = np.append(matrix.data, 1.0)[matrix.indptr[:-1]]
    alike = scaled(own, lead)
    place = np.arange(matrix.shape[1]) - own.column_start[own.column_block]
    key = np.where(sizes > 0, alike.matrix @ np.sqrt(place + np.pi), np.nan)
    order = np.lexsort((key.astype(np.float32), own.row_block))
    close = np.abs(np.diff(key[order])) <= 1e-9 * np.abs(key[order[1:]])
    pairs = np.flatnonzero(close & (np.diff(own.row_block[order]) == 0))
    if not len(pairs):
        return own
    one, other = alike.matrix[order[pairs]], alike.matrix[order[pairs + 1]]
    same = (abs(one - other) > 1e-15 * abs(one)).sum(axis=1) == 0
    repeat = np.zeros(len(order), bool)
    repeat[pairs[same] + 1] = True
    firsts = np.flatnonzero(~repeat)
    rows = order[firsts]
    low = np.maximum.reduceat(alike.row_lower[order], firsts)
    high = np.minimum.reduceat(alike.row_upper[order], firsts)
    low, high = _divided(*_inward(low, high, np.zeros(len(rows), bool)), 1 / lead[rows])
    row_lower, row_upper = own.row_lower.copy(), own.row_upper.copy()
    joined = np.diff(firsts, append=len(order)) > 1
    row_lower[rows[joined]], row_upper[rows[joined]] = low[joined], high[joined]
    return replace(own, row_lower=row_lower, row_upper=row_upper).with_rows(np.sort(rows))


def _unit_rows(own: Domains) -> Domains:
    """Make coefficients of one size 1 and -1, and round the limits of sums that are whole."""
    value, at = own.matrix.data, own.matrix.indices
    lead = value[own.matrix.indptr[:-1]]
    even = own.row_sums(np.abs(value) != np.abs(lead)[own.entry_row]) == 0
    own = scaled(own, np.where(even, lead, 1.0))
    value = own.matrix.data
    whole = own.row_sums(~own.integer[at] | (value != np.round(value))) == 0
    low, high = _inward(own.row_lower, own.row_upper, whole)
    return replace(own, row_lower=low, row_upper=high)
