"""What is wrong with a table's rows. A row keeps the first fault that is found in it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.arrays import Flags, Ints
from distsep.core.errors import InputError
from distsep.tables.cells import Shapes, as_text, flags, is_blank, trimmed
from distsep.tables.table import Cells, Table, quoted

Reason = Callable[[int], str]

_REMARK = (
    r"(?i)^(#|(grand |sub)?totals?\b|sum(me|ma)?\b|gesamt|totaal|totalt|totale\b|average\b|"
    r"mittelwert|\(?\d+ (rows|records|sessions)\b)"
)


@dataclass
class Faults:
    table: Table
    cells: Cells
    good: Flags = field(init=False)  # (n,) the rows that hold a record, and no fault so far
    _found: list[tuple[Ints, Reason]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.good = np.ones(len(self.cells.row), bool)

    def pass_over(self, undated: Flags, notes: list[str]) -> None:
        """Of the rows without any date, drop those that hold no record. Then blame overlong rows.

        Those are blank rows, totals, comments, a repeated header, and a closing sentence.
        """
        if len(rows := np.flatnonzero(undated)):
            columns = {k: trimmed(cells.take(rows)) for k, cells in self.cells.columns.items()}
            filled = sum((~_blank(cells)).astype(int) for cells in columns.values())
            remark = np.logical_or.reduce([_matches(cells, _REMARK) for cells in columns.values()])
            remark |= sum(_equals(cells, self.table.header[k]) for k, cells in columns.items()) >= 2
            if not undated.all() and 0 in columns:
                closing = rows > np.flatnonzero(~undated)[-1]
                remark |= closing & (filled == 1) & _matches(columns[0], r"\pL\pL\S* \S|^[-=*_`]+$")
            self.good[rows[remark | (filled == 0)]] = False
            if len(passed := self.cells.row[rows[remark]]):
                notes.append(f"totals, remarks or headers were passed over in {rows_text(passed)}")
        overlong = np.zeros(len(self.good), bool)
        overlong[self.cells.overlong] = True
        width = len(self.table.header)
        self.add(
            overlong,
            lambda _: (
                f"it has more than the header's {width} cells; a value that holds the "
                "separator needs quotation marks"
            ),
        )

    def add(self, where: Flags, reason: Reason) -> None:
        if where.any():
            self._found.append((np.flatnonzero(where & self.good), reason))
            self.good &= ~where

    def add_values(self, where: Flags, what: str, columns: tuple[int, ...], fault: str) -> None:
        """Blame rows for what they hold in these columns."""
        self.add(where, lambda k: f"the {what} {self.shown(columns, k)} {fault}")

    def text(self, column: int, k: int) -> str:
        return as_text(self.cells.columns[column].slice(k, 1))[0].as_py().strip()

    def shown(self, columns: tuple[int, ...], k: int) -> str:
        """A row's value in a column or two, for a message."""
        value = quoted(" ".join(self.text(column, k) for column in columns).strip())
        return f"{value} (column {self.table.listing(columns) or columns[0] + 1})"

    @property
    def count(self) -> int:
        return sum(len(rows) for rows, _ in self._found)

    def listed(self) -> tuple[Ints, list[str]]:
        """The places of the faulty rows, in the file's order, and their faults."""
        found = sorted((k, reason(k)) for rows, reason in self._found for k in rows.tolist())
        return np.array([k for k, _ in found], np.int64), [reason for _, reason in found]

    def error(self, advice: str = "") -> InputError:
        """The first faulty row's error."""
        firsts = ((int(rows[0]), reason) for rows, reason in self._found if len(rows))
        k, reason = min(firsts, key=lambda first: first[0])
        more = f". In all, {self.count:,} rows have a fault" if self.count > 1 else ""
        return InputError(
            f"{self.table.source}, row {self.cells.row[k]}: {reason(k)}{more}"
            + (f". {advice}" if advice else "")
        )


def rows_text(rows: Ints) -> str:
    """Such as "row 7", or "12 rows, the first of them row 7"."""
    first = f"row {rows[0]}"
    return first if len(rows) == 1 else f"{len(rows):,} rows, the first of them {first}"


def _blank(cells: pa.Array) -> Flags:
    shapes = Shapes.of(cells)
    return shapes.spread([is_blank(shape) for shape in shapes.shapes], bool)


def _matches(cells: pa.Array, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(cells, pattern))


def _equals(cells: pa.Array, name: str) -> Ints:
    return (flags(pc.equal(cells, name)) & bool(name)).astype(np.int64)
