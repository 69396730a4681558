"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from distsep.core.errors import InputError
from distsep.tables.source import unpacking
from distsep.tables.table import (
    HEAD_ROWS,
    Cells,
    Heading,
    Likeness,
    Table,
    find_heading,
    listing,
    quoted,
    text_of,
)

MOST_CELLS = 100_000_000


def workbook_table(
    data: bytes, source: str, likeness: Likeness, sheet: str | None, insist: bool
) -> Table:
    """The sheet with the likeliest header. `sheet` settles a tie, or with `insist` overrules."""
    with unpacking(source, CalamineError):
        _check_extent(data, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        asked = [name for name in names if sheet and name.strip().lower() == sheet.strip().lower()]
        if insist and sheet and not asked:
            raise InputError(f"{source}: it has no sheet {quoted(sheet)}, but {listing(names)}")
        sheets = {name: book.get_sheet_by_name(name) for name in (insist and asked) or names}
    heads = {name: _head(content) for name, content in sheets.items()}
    headings = {name: h for name, head in heads.items() if (h := find_heading(head, likeness))}
    name = _likeliest(headings, asked, source)
    heading = headings[name]

    def load(columns: list[int]) -> Cells:
        rows = sheets[name].to_python(skip_empty_area=False)[heading.body :]
        cells = {k: pa.array([text_of(row[k]) for row in rows], pa.string()) for k in columns}
        return Cells(np.arange(len(rows)) + heading.body + 1, cells)

    sample = [row for row in heads[name][heading.body :] if any(row)]
    notes = [f"the sheet {quoted(name)} was read; --sheet takes another"] if len(names) > 1 else []
    return Table(source, heading.names, sample, load, heading.title, notes=notes)


def _head(sheet: Any) -> list[list[str]]:
    rows = sheet.to_python(skip_empty_area=False, nrows=2 * HEAD_ROWS) if sheet.height else []
    return [[text_of(cell) for cell in row] for row in rows]


def _likeliest(headings: dict[str, Heading], asked: list[str], source: str) -> str:
    if not headings:
        raise InputError(f"{source}: no sheet has a header: a row that names the columns")
    most = max(heading.merit[0] for heading in headings.values())
    best = [name for name, heading in headings.items() if heading.merit[0] == most]
    best = [name for name in best if name in asked] or best
    if len(best) > 1:
        raise InputError(
            f"{source}: the sheets {listing(best)} are equally likely; choose with --sheet NAME"
        )
    return best[0]


def _check_extent(data: bytes, source: str) -> None:
    """A sheet is held as a full rectangle, so one stray cell far out could exhaust memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            with archive.open(name) as file:
                corner = re.search(rb'dimension ref="(?:\w+:)?([A-Z]+)(\d+)"', file.read(4096))
            if corner is None:
                continue
            width = sum((code - 64) * 26**k for k, code in enumerate(reversed(corner[1])))
            if width * int(corner[2]) > MOST_CELLS:
                raise InputError(
                    f"{source}: a sheet reaches to the cell {(corner[1] + corner[2]).decode()}, "
                    f"and the limit is {MOST_CELLS:,} cells. Delete stray cells, or save it as CSV"
                )
