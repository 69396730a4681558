"""All blocks and the shared rows as one MILP, and the way between its points and atoms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from distsep.core.agents import Block
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Flags, Floats, Ints, offsets
from distsep.core.problem import Rows


@dataclass(frozen=True)
class Stacked:
    """A MILP in the n variables of all blocks. Its constraints end with the m shared rows."""

    first: Ints  # (blocks + 1,) where each block's variables start
    cost: Floats  # (n,) to be minimised
    usage: sparse.csc_array  # (m, n)
    matrix: sparse.csr_array  # (k + m, n)
    row_lower: Floats  # (k + m,)
    row_upper: Floats  # (k + m,)
    lower: Floats  # (n,)
    upper: Floats  # (n,)
    integer: Flags  # (n,)

    @classmethod
    def of(cls, blocks: Sequence[Block], rows: Rows, sign: float = 1.0) -> Self:
        """Stack the blocks. `sign` turns their costs into costs to minimise."""

        def joined(name: str) -> Floats:
            return np.concatenate([getattr(block, name) for block in blocks], dtype=np.float64)

        first = offsets(np.array([len(block.cost) for block in blocks]))
        own = _diagonal([block.matrix for block in blocks], first)
        columns = [block.usage.tocsc() for block in blocks]
        start = offsets(np.concatenate([np.diff(part.indptr) for part in columns]))
        entries = (
            np.concatenate([getattr(c, name) for c in columns]) for name in ("data", "indices")
        )
        usage = sparse.csc_array((*entries, start), (len(rows), first[-1]), np.float64)
        matrix = sparse.vstack([own, usage], format="csr")
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        integer, lower, upper = joined("integer") != 0, joined("lower"), joined("upper")
        return cls(
            first,
            sign * joined("cost"),
            usage,
            matrix,
            np.append(joined("row_lower"), np.where(rows.low < 0, rows.capacity, -np.inf)),
            np.append(joined("row_upper"), np.where(rows.high > 0, rows.capacity, np.inf)),
            np.where(integer, np.ceil(lower - 1e-9), lower),
            np.where(integer, np.floor(upper + 1e-9), upper),
            integer,
        )

    @cached_property
    def owner(self) -> Ints:
        """(n,) the block of each variable."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        """The sizes of the matrix's entries."""
        return abs(self.matrix)

    def spread(self, mixture: Mixture) -> sparse.csr_array:
        """(atoms, n) each atom's decision, at the place of its owner's variables."""
        atoms = mixture.atoms
        decided = atoms.start[1:] > atoms.split
        begin = np.where(decided, atoms.split, atoms.start[:-1])
        lengths = atoms.start[1:] - begin
        start = offsets(lengths)
        entry = np.arange(start[-1]) + np.repeat(begin - start[:-1], lengths)
        variable = atoms.index[entry] + np.repeat(self.first[mixture.owner], lengths)
        shape = len(atoms), len(self.cost)
        return sparse.csr_array((atoms.value[entry], variable, start), shape=shape)

    def point(self, mixture: Mixture) -> Floats:
        """(n,) the weighted average of each agent's decisions."""
        return self.spread(mixture).T @ mixture.weight

    def rounded(self, point: Floats) -> Floats:
        """The point within its bounds, with whole integers and no negative zeros."""
        return np.clip(np.where(self.integer, np.round(point), point), self.lower, self.upper) + 0.0

    def plan(self, point: Floats, decided: Flags) -> Mixture:
        """The point as atoms. Those of blocks that are not `decided` hold their usage alone."""
        shape = len(self.first) - 1, len(point)
        parts = sparse.csr_array((point, np.arange(len(point)), self.first), shape=shape)
        sizes, kept = np.diff(self.first) * decided, np.flatnonzero(point * decided[self.owner])
        places = self.owner[kept], kept - self.first[self.owner[kept]]
        decisions = sparse.csr_array((point[kept], places), (shape[0], sizes.max(initial=1)))
        usage = sparse.csr_array(parts @ self.usage.T)
        atoms = Answers.of_sparse(parts @ self.cost, usage, decisions, sizes)
        return Mixture.pure(np.arange(shape[0]), atoms)


def _diagonal(matrices: Sequence[sparse.csr_array], first: Ints) -> sparse.csr_array:
    """The block-diagonal matrix. SciPy's own takes ten times as long for many small blocks."""
    parts = [matrix.tocsr() for matrix in matrices]
    start = offsets(np.concatenate([np.diff(part.indptr) for part in parts]))
    index = np.concatenate([part.indices + first[k] for k, part in enumerate(parts)])
    value = np.concatenate([part.data for part in parts], dtype=np.float64)
    return sparse.csr_array((value, index, start), shape=(len(start) - 1, first[-1]))
