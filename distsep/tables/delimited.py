"""CSV and its relatives. Arrow reads a regular file, and Python's csv module any other."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from distsep.core.errors import InputError
from distsep.tables.cells import POOL
from distsep.tables.source import check_rows
from distsep.tables.table import (
    HEAD_ROWS,
    Cells,
    Heading,
    Likeness,
    Table,
    find_heading,
    quoted,
)

_SEPARATORS = ",;\t|"
_HEAD_BYTES = 2**20
_BATCH_ROWS = 50_000


def delimited_table(data: bytes, source: str, likeness: Likeness, notes: list[str]) -> Table:
    """The table in UTF-8 text, with the separator that gives the likeliest header."""
    if data.endswith(b"\x1a"):  # the end-of-file mark of DOS
        data = data[:-1]
    if b"\r\r\n" in data[:_HEAD_BYTES]:  # Windows line ends, written in text mode
        data = data.replace(b"\r\r\n", b"\n")
    line_count = _count_lines(data)
    check_rows(source, line_count - 1)
    lines = data[:_HEAD_BYTES].splitlines(keepends=True)[: 2 * HEAD_ROWS]
    head = [line.decode(errors="ignore") for line in lines]
    found = [split for mark in _SEPARATORS if (split := _split(head, mark, likeness))]
    if not found:
        if _is_wrapped(head):
            return delimited_table(_unwrapped(data), source, likeness, notes)
        first = next((line.strip() for line in head if line.strip()), "")
        raise InputError(
            f"{source}: it has no header: a row that names two or more columns, with commas, "
            f"semicolons or tabs between them. It starts with {quoted(first)}"
        )
    separator, heading, rows, ends = max(found, key=lambda split: split[1].merit)
    sample = [row for row in rows[heading.body :] if any(row)][:HEAD_ROWS]
    above = ends[heading.body - 1]
    body = _Body(
        source=source,
        data=data,
        start=sum(map(len, lines[:above])),
        line_count=line_count - above,
        first_row=heading.body + 1,
        separator=separator,
        named=len(heading.names),
        width=Counter(map(len, sample)).most_common(1)[0][0] if sample else 0,
    )
    decimal = "." if separator == "," else None
    return Table(source, heading.names, sample, body.load, heading.title, decimal, notes)


def _count_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    end = ord("\n" if b"\n" in data[:_HEAD_BYTES] else "\r")
    parts = (codes[k : k + 2**18] for k in range(0, len(codes), 2**18))
    return sum(int(np.count_nonzero(part == end)) for part in parts) + (data[-1] != end)


def _split(
    head: list[str], separator: str, likeness: Likeness
) -> tuple[str, Heading, list[list[str]], list[int]] | None:
    """The first rows under this separator, their header, and the line on which each ends."""
    reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # Loading the rows will meet it again, and name its row.
    heading = find_heading(rows, likeness)
    return None if heading is None else (separator, heading, rows, ends)


def _is_wrapped(head: list[str]) -> bool:
    """Whether each line is one quoted cell, as when a spreadsheet did not know the separator."""
    lines = [line.strip() for line in head[:5] if line.strip()]
    return bool(lines) and all(re.fullmatch(r'"[^"]*[,;\t].*"', line) for line in lines)


def _unwrapped(data: bytes) -> bytes:
    return re.sub(rb'(?m)^[ \t]*"(.*)"[ \t]*\r?$', rb"\1", data).replace(b'""', b'"').lstrip(b'"')


@dataclass(frozen=True)
class _Body:
    """The text below the header."""

    source: str
    data: bytes
    start: int
    line_count: int
    first_row: int
    separator: str
    named: int  # cells in the header
    width: int  # cells in most rows

    def load(self, columns: list[int]) -> Cells:
        lines, size = self._foot()
        cut = len(self.data) - size
        upper = self._regular(columns, cut, self.line_count - lines)
        if upper is None or not lines:
            return upper or self._irregular(columns)
        count = len(upper.row)
        foot = replace(self, start=cut, first_row=self.first_row + count)._irregular(columns)
        whole = {
            k: pa.chunked_array(upper.columns[k].chunks + foot.columns[k].chunks) for k in columns
        }
        return Cells(np.append(upper.row, foot.row), whole, foot.overlong + count)

    def _foot(self) -> tuple[int, int]:
        """The lines and bytes of a ragged ending, such as a total, which must not slow the rest."""
        lines = self.data[max(self.start, len(self.data) - 2**12) :].splitlines(keepends=True)[1:]
        mark = self.separator.encode()
        ragged = [k for k, line in enumerate(lines) if line.count(mark) != self.width - 1]
        if not ragged or any(line.count(b'"') % 2 for line in lines):  # A cell may span lines.
            return 0, 0
        return len(lines) - ragged[0], sum(map(len, lines[ragged[0] :]))

    def _regular(self, columns: list[int], end: int, line_count: int) -> Cells | None:
        """The cells before the byte `end`, if each row is one line and all are equally wide."""
        quotes = self.data.find(b'"', self.start) >= 0
        if max(columns) >= self.width or (quotes and f'{self.separator} "'.encode() in self.data):
            return None
        unnamed = range(self.named, self.width)
        taken = [str(k) for k in (*columns, *unnamed)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(self.data).slice(self.start, end - self.start)),
                pyarrow.csv.ReadOptions(column_names=[str(k) for k in range(self.width)]),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(taken, pa.string()),
                    include_columns=taken,
                ),
                memory_pool=POOL,
            )
        except pa.ArrowInvalid:
            return None
        if quotes and len(table) != line_count:
            return None
        if any(pc.max(pc.binary_length(table[str(k)])).as_py() for k in unnamed):
            return None
        row = np.arange(self.first_row, self.first_row + len(table))
        return Cells(row, {k: table[str(k)] for k in columns})

    def _irregular(self, columns: list[int]) -> Cells:
        parts: dict[int, list[pa.Array]] = {k: [] for k in columns}
        overlong: list[int] = []
        rows, count = self._rows(overlong), 0
        while batch := list(islice(rows, _BATCH_ROWS)):
            count += len(batch)
            for k in columns:
                parts[k].append(pa.array([row[k] for row in batch], pa.string()))
        whole = {k: pa.chunked_array(parts[k], pa.string()) for k in columns}
        return Cells(np.arange(count) + self.first_row, whole, np.array(overlong, np.int64))

    def _rows(self, overlong: list[int]) -> Iterator[tuple[str, ...]]:
        """Each row, at least as wide as the header. The places of wider ones go in `overlong`."""
        stream = io.BytesIO(self.data)
        stream.seek(self.start)
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        place, line = -1, 0
        try:
            for place, row in enumerate(reader):
                line += 1
                if reader.line_num > line:
                    line = reader.line_num
                    if any(map(self._holds_rows, row)):
                        raise self._open_quote(place)
                if len(row) < self.named:
                    row += [""] * (self.named - len(row))
                elif len(row) > self.named and "".join(row[self.named :]).strip():
                    overlong.append(place)
                yield tuple(row)
        except csv.Error:
            raise self._open_quote(place + 1) from None

    def _holds_rows(self, cell: str) -> bool:
        """Whether a cell of several lines has swallowed the rows below it."""
        least = max(self.width - 1, 1)
        return any(line.count(self.separator) >= least for line in cell.splitlines()[1:])

    def _open_quote(self, place: int) -> InputError:
        return InputError(
            f"{self.source}, row {self.first_row + place}: a quotation mark is not closed, or a "
            f"cell has more than {csv.field_size_limit():,} characters"
        )
