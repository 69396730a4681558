"""Puts the rows of storage chains in order, for many blocks at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from distsep.agents.blocks.stack import Domains, owners
from distsep.core.arrays import Flags, Floats, Ints, offsets

_MOST_DOUBLINGS = 400  # How far the rows' units may drift along a chain, well short of overflow.

# A bound may stand for infinity if it is so far apart from the usual amounts, or so large.
_APART, _LARGE = 1e4, 1e6


class Chains(NamedTuple):
    """Blocks whose rows are in order along their chains. A block may have several chains."""

    domains: Domains
    fits: Flags  # (blocks,) whether it is a chain after all
    link: Ints  # (rows,) the column that a row shares with the next, within its block, or -1
    capped: Flags  # (columns, 2) whether its lower and its upper bound are made up


def lined_up(own: Domains) -> Chains:
    """Order blocks in which a column has at most two rows, and a row at most two such columns."""
    by_column = own.matrix.tocsc()
    shared, height = np.diff(by_column.indptr), len(own.row_lower)
    links = np.flatnonzero(shared == 2)
    pair = by_column.indptr[links] + np.arange(2)[:, None]
    rows, sizes = by_column.indices[pair], np.log2(np.abs(by_column.data[pair]))
    order, start, looped = _walk(rows, height)
    place, path = _inverse(order), owners(start)

    # The solver multiplies each row by a factor, with which a state has one unit all along.
    drift, ends = np.zeros(height), place[rows]
    drift[ends.max(axis=0)] = (sizes[0] - sizes[1]) * np.sign(ends[1] - ends[0])
    drift = np.cumsum(drift)
    drift = (drift - drift[start[path]])[place]
    own, capped = _capped(own, shared == 1, np.exp2(drift), path[place])

    least, most = own.terms()
    low = np.clip(own.row_sums(least), own.row_lower, own.row_upper)
    high = np.clip(own.row_sums(most), low, own.row_upper)
    own = replace(own, row_lower=low, row_upper=high)
    fits = ~own.any_row(looped | (np.abs(drift) > _MOST_DOUBLINGS) | ~np.isfinite(high - low))

    # It is most exact if the amounts grow along the way, as they do for a store that leaks.
    terms = np.where((shared == 1)[own.matrix.indices], np.maximum(-least, most), 0.0)
    amount = (drift + np.log2(own.row_sums(terms) + np.maximum(-low, high)))[order]
    known, steps = np.isfinite(amount), np.arange(height)
    middle = np.bincount(path, steps * known) / np.bincount(path, known)
    trend = np.bincount(path, np.where(known, amount * (steps - middle[path]), 0.0))
    order = order[np.where(trend[path] < 0, start[path] + start[path + 1] - 1 - steps, steps)]

    link = np.full(height, -1)
    link[_inverse(order)[rows].min(axis=0)] = links - own.column_start[own.column_block[links]]
    return Chains(own.with_rows(order), fits, link, capped)


def listed(capped: Flags, own: Domains) -> tuple[Ints, Ints]:
    """The made-up bounds as a list for each block."""
    which = np.flatnonzero(capped)
    block = own.column_block[which // 2]
    return which - 2 * own.column_start[block], offsets(np.bincount(block, minlength=len(own)))


def nested(own: Domains) -> Flags:
    """Which blocks have several rows, and a row that holds every variable of the others."""
    used = np.bincount(own.column_block[np.unique(own.matrix.indices)], minlength=len(own))
    sizes = np.diff(own.matrix.indptr)
    return own.any_row(sizes == used[own.row_block]) & own.any_row(sizes < used[own.row_block])


def with_states(own: Domains) -> tuple[Domains, Flags]:
    """Give each row a variable for its sum, and take the next shorter row out of it.

    The new variables follow a block's own. Also returns the blocks in which each row was indeed a
    multiple of the one before, with further variables.
    """
    own = own.with_rows(np.lexsort((np.diff(own.matrix.indptr), own.row_block)))
    matrix, (height, width) = own.matrix, own.matrix.shape
    later = np.flatnonzero(np.diff(own.row_block) == 0) + 1
    first = matrix.indptr[later - 1]
    ratio = matrix[later, matrix.indices[first]] / matrix.data[first]
    step = sparse.eye_array(height) - sparse.csr_array((ratio, (later, later - 1)), (height,) * 2)
    rest = step @ matrix
    rest = rest.multiply(abs(rest) > 1e-14 * abs(matrix)).tocsr()
    rest.eliminate_zeros()
    exact = ~own.any_column(np.bincount(rest.indices, minlength=width) > 1)
    order = np.argsort(np.r_[own.column_block, own.row_block], kind="stable")
    whole = sparse.hstack([rest, -step], format="csr")[:, order]
    whole.eliminate_zeros()
    stated = Domains(
        whole,
        *(np.zeros(height), np.zeros(height)),
        *(np.r_[own.lower, own.row_lower][order], np.r_[own.upper, own.row_upper][order]),
        np.r_[own.integer, np.zeros(height, bool)][order],
        *(own.column_start + own.row_start, own.row_start),
    )
    return stated, exact


def _inverse(order: Ints) -> Ints:
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return place


def _capped(own: Domains, inputs: Flags, factor: Floats, path: Ints) -> tuple[Domains, Flags]:
    """Replace the inputs' bounds that are infinite, or so huge that they stand for infinity.

    Each gets twice what the other numbers of its row, or of its whole chain, could ask of it. An
    answer that touches no such bound is optimal without them too, and the solver checks that.
    """
    at, row, size = own.matrix.indices, own.entry_row, np.abs(own.matrix.data)
    bounds = np.abs([own.lower, own.upper])[:, at]
    terms, limits = size * bounds, np.abs([own.row_lower, own.row_upper])
    limits = np.where(np.isfinite(limits), limits, 0.0).max(axis=0)
    logs = np.log2(np.r_[(terms * factor[row]).ravel(), limits * factor])
    known, where = np.isfinite(logs), np.r_[path[row], path[row], path]
    usual = np.exp2(np.bincount(where, np.where(known, logs, 0)) / np.bincount(where, known))
    huge = terms > (_APART * usual[path] / factor)[row]
    if huge.any():  # Where a store leaks fast, the amounts grow that much by themselves.
        least = np.where(limits > 0, limits, np.inf)
        np.minimum.at(least, row, np.where(terms > 0, terms, np.inf).min(axis=0))
        huge &= (terms > _APART * least[row]) | (bounds >= _LARGE)
    endless = huge | np.isinf(bounds)
    if not endless.any():
        return own, np.zeros((len(inputs), 2), bool)
    near = own.row_sums(np.where(endless, 0.0, terms).max(axis=0)) + limits
    far = np.bincount(path, near * factor)[path] / factor
    open_ended = own.row_sums(endless.any(axis=0) & ~inputs[at]) > 0
    cap = np.full((2, len(inputs)), np.inf)
    reach = 2 * np.where(open_ended | (near == 0), far, near)[row] / size
    cap[:, at] = np.where(endless & inputs[at], np.where(reach > 0, reach, 1.0), np.inf)
    nearest = np.clip(0.0, own.lower, own.upper)
    lower, upper = np.maximum(own.lower, nearest - cap[0]), np.minimum(own.upper, nearest + cap[1])
    return replace(own, lower=lower, upper=upper), np.c_[lower > own.lower, upper < own.upper]


def _walk(pairs: Ints, count: int) -> tuple[Ints, Ints, Flags]:
    """Walk along the paths that these (2, links) pairs of rows form.

    Returns the rows in order, where each path starts among them, and which rows lie on a loop.
    """
    rows = np.arange(count)
    if not pairs.size:
        return rows, np.arange(count + 1), np.zeros(count, bool)
    graph = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    paths, path = csgraph.connected_components(graph, directed=False)
    is_end = np.bincount(pairs.ravel(), minlength=count) < 2
    head = np.full(paths, 2 * count)
    np.minimum.at(head, path, np.where(is_end, rows, rows + count))
    heads = np.sort(head % count)
    # One more node leads to every head, so that one search finds each row's depth.
    ends = np.c_[pairs, [np.full(paths, count), heads]]
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count + 1, count + 1))
    reached = csgraph.breadth_first_order(graph, count, False, return_predecessors=False)[1:]
    order = reached[np.argsort((head % count)[path[reached]], kind="stable")]
    return order, offsets(np.bincount(path)[path[heads]]), (head >= count)[path]
