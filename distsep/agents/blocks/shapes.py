"""Finds the shape of many blocks at once, and puts each in the form that its solver takes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distsep.agents.blocks import layout as at
from distsep.agents.blocks import paths
from distsep.agents.blocks.presolve import presolve, scaled, with_implied_bounds
from distsep.agents.blocks.stack import Domains
from distsep.core.arrays import Flags, Floats, Ints

#: What a user is told that each shape is.
KINDS = {
    at.BOX: "box",
    at.CHOICE: "choice",
    at.COUNT: "count",
    at.ONE_ROW: "knapsack",
    at.TABLE: "knapsack",
    at.SEARCH: "knapsack",
    at.CHAIN: "storage chain",
    at.SIMPLEX: "small LP",
    at.LP: "LP",
    at.MILP: "MILP",
}

# Past these sizes the next solver in line is as quick.
_MOST_COUNT_CELLS, _MOST_TABLE_CELLS, _MOST_TABLEAU_CELLS = 20_000, 4_000_000, 30_000

Ragged = tuple[Any, Ints]  # values, and where each block's start


class Found(NamedTuple):
    """Some blocks, ready for their solvers."""

    blocks: Ints  # their numbers
    domains: Domains
    shape: Ints
    cells: Any  # the size of each one's table
    scale: Ragged  # for the simplex: the unit of each column and then of each row
    link: Ragged  # for a chain: the column that each row shares with the next, or -1
    caps: Ragged  # for a chain: 2 * column for a lower bound that is made up, plus 1 for an upper


def recognise(given: Domains) -> list[Found]:
    """Each block, under the first shape that fits it."""
    with np.errstate(all="ignore"):
        own, broken = presolve(given)
        found, left = [], ~broken
        for finder in (_boxes, _counts, _chains, _running_sums, _knapsacks, _small_lps):
            if not left.any():
                break
            numbers = np.flatnonzero(left)
            for each in finder(own.only(left)):
                found.append(each._replace(blocks=numbers[each.blocks]))
                left[numbers[each.blocks]] = False
    rest = given.with_rows(np.zeros(0, np.int64))
    general = np.where(given.any_column(given.integer), at.MILP, at.LP)
    return [*found, *_plain(rest, left | broken, general)]


def _plain(own: Domains, fits: Flags, shape: Any, cells: Any = 0) -> Iterator[Found]:
    if fits.any():
        none = np.zeros(0), np.zeros(fits.sum() + 1, np.int64)
        shape, cells = (np.broadcast_to(each, len(fits))[fits] for each in (shape, cells))
        yield Found(np.flatnonzero(fits), own.only(fits), shape, cells, none, none, none)


def _fractional(values: Floats) -> Flags:
    return values != np.round(values)


def _of_row(own: Domains, values: Any) -> Floats:
    """For each block of one row, that row's value."""
    return np.append(values, 0.0)[own.row_start[:-1]]


def _boxes(own: Domains) -> Iterator[Found]:
    return _plain(own, np.diff(own.row_start) == 0, at.BOX)


def _counts(own: Domains) -> Iterator[Found]:
    """Variables between 0 and 1, of which a whole number between two limits is taken."""
    column, sizes = own.matrix.indices, np.diff(own.matrix.indptr)
    low, high = np.maximum(own.row_lower, 0), np.minimum(own.row_upper, sizes)
    upper = np.minimum(own.upper[column], np.maximum(high, 1)[own.entry_row])
    odd = (own.matrix.data != 1) | (own.lower[column] != 0) | (upper != 1)
    fits = (np.diff(own.row_start) == 1) & ~own.any_entry(odd)
    fits &= ~own.any_row(_fractional(low) | _fractional(high) | (low > high))
    most, cells = _of_row(own, high), _of_row(own, (high + 1) * sizes)
    fits &= (most <= 1) | (cells <= _MOST_COUNT_CELLS)
    own = replace(own, row_lower=low, row_upper=high)
    return _plain(own, fits, np.where(most <= 1, at.CHOICE, at.COUNT), cells)


def _relaxable(own: Domains) -> Flags:
    """Which blocks have no whole variable in a row, or only whole vertices if they are chains."""
    column = own.matrix.indices
    odd = (np.abs(own.matrix.data) != 1) | (_fractional(own.lower) | _fractional(own.upper))[column]
    uneven = own.any_row(_fractional(own.row_lower) | _fractional(own.row_upper))
    return ~own.any_entry(own.integer[column]) | ~(own.any_entry(odd) | uneven)


def _chains(own: Domains) -> Iterator[Found]:
    """Rows in a line, each of which shares one variable with the next."""
    shared = np.bincount(own.matrix.indices, minlength=len(own.lower))
    fits = _relaxable(own) & ~own.any_column(shared > 2)
    fits &= ~own.any_row(own.row_sums(shared[own.matrix.indices] == 2) > 2)
    if fits.any():
        chain = paths.lined_up(own.only(fits))
        capped = chain.capped[chain.fits[chain.domains.column_block]]
        for each in _plain(chain.domains, chain.fits, at.CHAIN):
            rows, blocks = each.domains.row_start, np.flatnonzero(fits)[each.blocks]
            yield each._replace(
                blocks=blocks,
                shape=np.where(np.diff(rows) == 1, at.ONE_ROW, at.CHAIN),
                link=(chain.link[chain.fits[chain.domains.row_block]], rows),
                caps=paths.listed(capped, each.domains),
            )


def _running_sums(own: Domains) -> Iterator[Found]:
    """Chains whose state is not a variable, but a sum that grows from row to row."""
    fits = paths.nested(own) & _relaxable(own)
    if fits.any():
        stated, exact = paths.with_states(own.only(fits))
        for each in _chains(stated.only(exact)) if exact.any() else ():
            yield each._replace(blocks=np.flatnonzero(fits)[exact][each.blocks])


def _knapsacks(own: Domains) -> Iterator[Found]:
    """Whole variables in one row. The row is turned so that its upper limit is one that counts."""
    fits = (np.diff(own.row_start) == 1) & ~own.any_entry(~own.integer[own.matrix.indices])
    if not fits.any():
        return
    own = with_implied_bounds(own)
    own = scaled(own, np.where(own.row_upper >= own.row_sums(own.terms()[1]), -1.0, 1.0))
    value, column = own.matrix.data, own.matrix.indices
    steps, least = (own.upper - own.lower)[column], own.row_sums(own.terms()[0])
    fits &= ~own.any_entry(~((steps >= 0) & (steps < 2**52)))
    room = np.minimum(own.row_upper - least, own.row_sums(steps * np.abs(value)))
    cells = _of_row(own, (room + 1) * np.maximum(own.row_sums(np.frexp(steps)[1]), 1))
    table = ~own.any_entry(_fractional(value)) & (cells > 0) & (cells <= _MOST_TABLE_CELLS)
    table &= ~own.any_row(own.row_sums(np.abs(own.terms()[0])) > 2**52)
    fits &= table | ~own.any_row(own.row_lower > least)
    yield from _plain(own, fits, np.where(table, at.TABLE, at.SEARCH), np.where(table, cells, 0))


def _small_lps(own: Domains) -> Iterator[Found]:
    """LPs, and flows or assignments in whole numbers, whose vertices the solver checks."""
    cells = np.diff(own.row_start) * np.diff(own.column_start)
    network = ~own.any_column(np.bincount(own.matrix.indices, minlength=len(own.lower)) > 2)
    fits = ~own.any_entry(own.integer[own.matrix.indices]) | (network & _relaxable(own))
    fits &= cells <= _MOST_TABLEAU_CELLS
    for each in _plain(own, fits, at.SIMPLEX, cells):
        yield each._replace(scale=_units(each.domains))


def _units(own: Domains) -> Ragged:
    """Powers of two for the columns and rows, in which the coefficients lie near 1."""
    column, row = own.matrix.indices, own.entry_row
    size, width = np.log2(np.abs(own.matrix.data)), len(own.lower)
    counts = np.maximum(np.bincount(column, minlength=width), 1), np.diff(own.matrix.indptr)
    across = np.zeros(width)
    for _ in range(4):
        down = own.row_sums(size + across[column]) / counts[1]
        across = np.bincount(column, down[row] - size, width) / counts[0]
    exponents = np.insert(across, own.column_start[1:][own.row_block], down)
    return np.exp2(np.round(exponents)), own.column_start + own.row_start
