"""Finds a model's blocks and coupling rows from its matrix alone.

A guess at the coupling rows is judged by the connected parts that the other rows leave. The
guesses are few: the rows above some length, and the rows of one kind. Each takes linear time, and
none depends on the names or on the order of rows and columns.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from distsep.core.arrays import Flags, Ints
from distsep.models.linear.program import Program

#: In place of a block's number.
MASTER, LINKING = -1, -2

_MOST_COUPLING = 0.75  # of the rows
_LARGEST_BLOCK = 0.6  # of the columns
_MOST_LINKING = 0.1  # of the columns
_NEARLY = 1.25  # A guess whose score is within this factor of the best one's is as good.
_EXCELLENT = 0.1  # With a score below this, larger blocks are not tried.
_GOOD = 0.25  # With a score below this, linking variables are not tried.
_RARE = 0.1  # A size is odd if fewer than this share of the blocks have it.
_SMALL_BLOCK = 400  # columns. A smaller block is no better.
_WIDE = 20  # With so many columns for each row, single variables are worth taking as agents.


@dataclass(frozen=True)
class Split:
    """Where each part of a program goes."""

    rows: Ints  # a block's number, or MASTER
    columns: Ints  # a block's number, MASTER, or LINKING for one that blocks share


@dataclass(frozen=True)
class _Guess:
    split: Split
    coupling: Flags
    sizes: Ints  # the columns of each block
    score: float  # near 0 for few coupling rows and many small blocks
    knapsacks: bool  # whether most own rows weigh whole variables, which makes the bound stronger

    @property
    def merit(self) -> tuple[float, ...]:
        """Decides among guesses that score nearly alike. A coupling row that is taken for a block's
        own merges a few blocks, and an own row that is taken to couple splits some: either way,
        some blocks then have odd sizes."""
        loose = self.sizes.sum() < len(self.split.columns)
        odd = np.unique(self.sizes, return_counts=True)[1] < _RARE * len(self.sizes)
        return (
            -(odd.sum() + loose),
            self.knapsacks,
            -max(self.sizes.max(), _SMALL_BLOCK),
            -self.score,
        )

    def outdoes(self, coupling: Flags, share: float) -> bool:
        """Whether another guess, at which this share of the rows couple, is not worth a try."""
        if share / 2 > _NEARLY * self.score:
            return True
        finest = len(self.sizes) == np.count_nonzero(self.split.rows >= 0)
        return self.score < _EXCELLENT and bool(finest or (coupling <= self.coupling).all())


def find_split(program: Program) -> Split | None:
    """The best decomposition among the guesses, with blocks numbered from 1; None if all fail."""
    best = _best_guess(program)
    if best is None or best.score > _GOOD:
        uses = np.bincount(program.matrix.indices, minlength=len(program.cost))
        for most in _gaps(uses, _MOST_LINKING)[:2]:
            guess = _best_guess(_without(program, uses > most), int((uses > most).sum()))
            if guess and (best is None or _NEARLY * guess.score < best.score):
                columns = np.where(uses > most, LINKING, guess.split.columns)
                best = replace(guess, split=Split(guess.split.rows, columns))
    if best is not None:
        return _completed(program, best.split)
    height, width = program.matrix.shape
    if width >= _WIDE * max(int((np.diff(program.matrix.indptr) > 1).sum()), 1):
        return _completed(program, Split(np.full(height, MASTER), np.full(width, MASTER)))
    return None


def in_order(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """A stable order of keys below `count`, and where each key starts in it, in linear time."""
    entries = np.ones(len(keys), bool), keys.astype(np.int32), np.arange(len(keys) + 1, dtype="i4")
    turned = sparse.csr_array(entries, shape=(len(keys), count)).tocsc()
    return turned.indices.astype(np.int64), turned.indptr.astype(np.int64)


def _best_guess(program: Program, linking: int = 0) -> _Guess | None:
    """Each of the `linking` variables, which are left out, costs a coupling row in each block."""
    matrix = program.matrix
    length = np.diff(matrix.indptr)
    # A row with one entry is a bound, and ties nothing together.
    ties = program.limited & (length > 1)
    unit = _reduced(np.logical_and, np.abs(matrix.data) == 1, matrix.indptr, True)
    whole, guesses = bool(program.integer.any()), list[_Guess]()
    for coupling in _couplings(program, ties, unit):
        share = coupling.sum() / max(int(ties.sum()), 1)
        if share > _MOST_COUPLING or any(x.outdoes(coupling, share) for x in guesses):
            continue
        own = ties & ~coupling
        split, sizes = _parts(matrix, own)
        width, blocks = matrix.shape[1], len(sizes)
        apart = blocks > 1 and sizes.max() <= _LARGEST_BLOCK * width and sizes.sum() >= width / 2
        if apart and coupling.sum() <= max(3 * blocks, own.sum() / 2):
            share = (coupling.sum() + linking * blocks) / (ties.sum() + linking * blocks)
            score = share / 2 + math.sqrt(np.square(sizes).sum()) / width
            knapsacks = whole and unit[own].mean() < 0.5
            guesses.append(_Guess(split, coupling, sizes, score, knapsacks))
    best = min((guess.score for guess in guesses), default=math.inf)
    near = [guess for guess in guesses if guess.score <= _NEARLY * best]
    return max(near, key=lambda guess: guess.merit, default=None)


def _couplings(program: Program, ties: Flags, unit: Flags) -> Iterator[Flags]:
    """The different guesses at which rows couple, the likeliest first."""
    length = np.where(ties, np.diff(program.matrix.indptr), 0)
    equal = program.row_lower == program.row_upper
    kind = unit + 2 * equal + 4 * ((program.row_lower == 0) | (program.row_upper == 0))
    kinds = [unit, ~unit, equal, ~equal, *(kind == k for k in range(8))]
    gaps = _gaps(length[ties], _MOST_COUPLING)[:4]
    shares = np.quantile(length[ties], [0.8, 0.95, 0.99]).tolist() if len(gaps) == 4 else []
    longest = length > gaps[0] if gaps else False
    guesses = [length > most for most in (*gaps, math.inf, *shares)]
    guesses += [*kinds, *(rows | longest for rows in kinds)]
    yield from {(rows & ties).tobytes(): rows & ties for rows in guesses}.values()


def _gaps(counts: Ints, share: float) -> list[int]:
    """The counts that at most this share exceed, first those farthest below the next one."""
    often = np.bincount(counts)
    found = np.flatnonzero(often[1:]) + 1
    above = len(counts) - np.cumsum(often)[found[:-1]]
    order = np.argsort(found[:-1] / found[1:], kind="stable")
    return found[order[above[order] <= share * len(counts)]].tolist()


def _parts(matrix: sparse.csr_array, own: Flags) -> tuple[Split, Ints]:
    """The connected parts of these rows, and the number of columns in each."""
    (height, width), rows = matrix.shape, np.flatnonzero(own)
    chosen, count = matrix[rows], len(rows)
    row = np.repeat(np.arange(count, dtype=np.int32), np.diff(chosen.indptr))
    # Rows that share a column are all joined to one of them, the column's home.
    home = np.full(width, -1, np.int32)
    home[columns := chosen.indices.astype(np.intp)] = row
    joined = home.take(columns)
    part = np.arange(count)
    if len(edges := np.flatnonzero(joined != row)):
        from scipy.sparse.csgraph import connected_components

        entries = np.ones(len(edges)), joined[edges], np.searchsorted(edges, chosen.indptr)
        count, part = connected_components(sparse.csr_array(entries, (count, count)), False)
    split = Split(np.full(height, MASTER), np.append(part + 1, MASTER).take(home))
    split.rows[rows] = part + 1
    return split, np.bincount(split.columns - MASTER, minlength=count + 2)[2:]


def _without(program: Program, columns: Flags) -> Program:
    matrix = program.matrix.copy()
    matrix.data[columns[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    return replace(program, matrix=matrix)


def _completed(program: Program, split: Split) -> Split:
    """Place the rows that lie within one block, and the linking variables that link nothing."""
    rows, columns, matrix = split.rows.copy(), split.columns.copy(), program.matrix
    rest = np.flatnonzero((rows == MASTER) & program.limited)
    others, linking = matrix[rest], columns == LINKING
    placed = _without(replace(program, matrix=others), linking).matrix if linking.any() else others
    # A row on one variable that is in no block makes a block of it.
    alone = placed.indices[placed.indptr[:-1][np.diff(placed.indptr) == 1]]
    alone = np.unique(alone[columns[alone] == MASTER])
    columns[alone] = columns.max(initial=0) + 1 + np.arange(len(alone))
    places = columns.astype(np.int32).take(placed.indices)
    least, most = (_reduced(f, places, placed.indptr, MASTER) for f in (np.minimum, np.maximum))
    rows[rest] = np.where(least == most, least, MASTER)
    if linking.any():
        own = np.flatnonzero(rows >= 0)
        uses = matrix[own][:, np.flatnonzero(linking)].tocsc()
        places = rows[own[uses.indices]]
        least, most = (_reduced(f, places, uses.indptr, MASTER) for f in (np.minimum, np.maximum))
        columns[linking] = np.where(least == most, least, LINKING)
    return Split(rows, columns)


def _reduced(function: np.ufunc, values: np.ndarray, start: Ints, empty: int) -> np.ndarray:
    """A reduction of each run of values."""
    out, filled = np.full(len(start) - 1, empty, values.dtype), np.diff(start) > 0
    out[filled] = function.reduceat(values, start[:-1][filled])
    return out
