"""Many blocks side by side in flat arrays, the form in which they are read and examined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from distsep.core.agents import Block
from distsep.core.arrays import Flags, Floats, Ints, offsets

# An eighth of the entries are examined at once, within these limits, to bound the memory it takes.
_CHUNK = 2**16, 2**18


@dataclass(frozen=True)
class Domains:
    """The blocks' own constraints. Rows and columns are sorted by block."""

    matrix: sparse.csr_array  # (k, n) block-diagonal
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    column_start: Ints  # (blocks + 1,)
    row_start: Ints  # (blocks + 1,)

    def __len__(self) -> int:
        return len(self.column_start) - 1

    @cached_property
    def column_block(self) -> Ints:
        return owners(self.column_start)

    @cached_property
    def row_block(self) -> Ints:
        return owners(self.row_start)

    @cached_property
    def entry_row(self) -> Ints:
        return owners(self.matrix.indptr)

    @cached_property
    def entry_block(self) -> Ints:
        return owners(self.matrix.indptr[self.row_start])

    def any_row(self, flags: Flags) -> Flags:
        """For each block, whether one of its rows is flagged."""
        return np.bincount(self.row_block[flags], minlength=len(self)) > 0

    def any_entry(self, flags: Flags) -> Flags:
        """For each block, whether one of its matrix's entries is flagged."""
        return np.bincount(self.entry_block[flags], minlength=len(self)) > 0

    def any_column(self, flags: Flags) -> Flags:
        """For each block, whether one of its columns is flagged."""
        return np.bincount(self.column_block[flags], minlength=len(self)) > 0

    def row_sums(self, values: Any) -> Floats:
        """For each row, the sum of a value of each of its entries."""
        return np.bincount(self.entry_row, values, len(self.row_lower)).astype(float, copy=False)

    def terms(self) -> tuple[Floats, Floats]:
        """The least and the most that each entry can add to its row."""
        value, at = self.matrix.data, self.matrix.indices
        one, other = value * self.lower[at], value * self.upper[at]
        return np.minimum(one, other), np.maximum(one, other)

    def with_rows(self, rows: Ints) -> "Domains":
        """These rows alone, in this order, which must still be by block."""
        return Domains(
            self.matrix[rows],
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower,
            self.upper,
            self.integer,
            self.column_start,
            offsets(np.bincount(self.row_block[rows], minlength=len(self))),
        )

    def only(self, blocks: Flags) -> "Domains":
        """The flagged blocks alone."""
        if blocks.all():
            return self
        rows, columns = (np.flatnonzero(blocks[b]) for b in (self.row_block, self.column_block))
        return Domains(
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            offsets(np.diff(self.column_start)[blocks]),
            offsets(np.diff(self.row_start)[blocks]),
        )


@dataclass(frozen=True)
class Derived(Block):
    """A block that stands for a problem in another form."""

    shown: int  # how many of its first variables are its decision
    sense: int  # 1 if it is to be minimised, and -1 if maximised


def wrong_question(rows: int, sense: int, weight: float, prices: Floats) -> str | None:
    """Why an agent with this many rows of usage, and this sense or 0, cannot answer."""
    if rows != len(prices):
        return f"its usage has {rows} rows, but the problem has {len(prices)}"
    if sense * np.copysign(1.0, weight) < 0:
        own, wanted = ("Maximize", True) if sense < 0 else ("Minimize", False)
        return f"its objective is {own}, so the Problem needs maximize={wanted}"
    return None


@dataclass(frozen=True)
class Stack:
    """Blocks with their costs and usage."""

    cost: Floats  # (n,)
    usage: sparse.csc_array  # (m, n)
    traits: Ints  # (blocks, 3) the rows of its usage, the size of its decision, and its sense or 0
    domains: Domains

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "Stack":
        def joined(name: str, kind: type = np.float64) -> Any:
            return np.concatenate([getattr(block, name) for block in blocks]).astype(kind)

        columns = offsets(np.array([len(block.cost) for block in blocks]))
        rows = offsets(np.array([len(block.row_lower) for block in blocks]))
        traits = np.array([_traits(block) for block in blocks])
        usage = _joined([block.usage.tocsc() for block in blocks])
        value, column, start = _joined([block.matrix.tocsr() for block in blocks])
        column = column + np.repeat(columns[:-1], np.diff(start[rows]))
        domains = Domains(
            sparse.csr_array((value, column, start), shape=(rows[-1], columns[-1])),
            **{name: joined(name) for name in ("row_lower", "row_upper", "lower", "upper")},
            integer=joined("integer", bool),
            column_start=columns,
            row_start=rows,
        )
        shape = traits[:, 0].max(), columns[-1]
        return cls(joined("cost"), sparse.csc_array(usage, shape=shape), traits, domains)

    def chunks(self) -> Iterator["Stack"]:
        """The blocks, some at a time."""
        own = self.domains
        entries = own.matrix.indptr[own.row_start], self.usage.indptr[own.column_start]
        for first, stop in _cuts(own.column_start + entries[0] + entries[1]):
            columns, rows = own.column_start[first : stop + 1], own.row_start[first : stop + 1]
            across, down = slice(columns[0], columns[-1]), slice(rows[0], rows[-1])
            value, column, start = _lines(own.matrix, down)
            shape = rows[-1] - rows[0], columns[-1] - columns[0]
            domains = Domains(
                sparse.csr_array((value, column - int(columns[0]), start), shape=shape),
                row_lower=own.row_lower[down],
                row_upper=own.row_upper[down],
                lower=own.lower[across],
                upper=own.upper[across],
                integer=own.integer[across],
                column_start=columns - columns[0],
                row_start=rows - rows[0],
            )
            usage = sparse.csc_array(_lines(self.usage, across), (self.usage.shape[0], shape[1]))
            yield Stack(self.cost[across], usage, self.traits[first:stop], domains)


def stacks_of(blocks: Sequence[Block]) -> Iterator[Stack]:
    """The blocks, some at a time."""
    sizes = np.array([len(b.cost) + b.matrix.nnz + b.usage.nnz for b in blocks], np.int64)
    return (Stack.of(blocks[first:stop]) for first, stop in _cuts(offsets(sizes)))


def owners(start: Any) -> Ints:
    """For each member of the consecutive runs that begin at `start`, the number of its run."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def _traits(block: Block) -> tuple[int, int, int]:
    derived = (block.shown, block.sense) if isinstance(block, Derived) else (len(block.cost), 0)
    return block.usage.shape[0], *derived


def _cuts(start: Ints) -> Iterator[tuple[int, int]]:
    firsts = np.flatnonzero(np.diff(start[:-1] // np.clip(start[-1] // 8, *_CHUNK), prepend=-1))
    return pairwise([*firsts.tolist(), len(start) - 1])


def _lines(matrix: Any, lines: slice) -> tuple[Floats, Any, Any]:
    """The compressed arrays of some rows of a CSR matrix, or of some columns of a CSC one."""
    start = matrix.indptr[lines.start : lines.stop + 1]
    entries = slice(start[0], start[-1])
    return matrix.data[entries], matrix.indices[entries], start - start[0]


def _joined(matrices: list[Any]) -> tuple[Floats, Any, Ints]:
    return (
        np.concatenate([matrix.data for matrix in matrices]).astype(np.float64),
        np.concatenate([matrix.indices for matrix in matrices]),
        offsets(np.concatenate([matrix.indptr[1:] - matrix.indptr[:-1] for matrix in matrices])),
    )
