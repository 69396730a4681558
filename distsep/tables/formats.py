"""Opening a file as a table. Its content tells its format; its name does not matter."""

import re
from pathlib import Path
from typing import Protocol

from distsep.core.errors import InputError
from distsep.tables.delimited import delimited_table
from distsep.tables.json_records import json_table
from distsep.tables.source import as_utf8, check_size, is_parquet, read_bytes
from distsep.tables.table import Likeness, Table

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Hints(Protocol):
    """What a user may say about a file's form."""

    @property
    def sheet(self) -> str | None: ...
    @property
    def encoding(self) -> str | None: ...


def open_table(
    path: Path | str,
    options: Hints,
    likeness: Likeness,
    sessions: bool = False,
    *,
    records: str | None = None,
) -> Table:
    """Find a file's header. `--sheet` binds the `sessions`, and only settles ties in the others.

    `records` is the path of the records in a JSON file.
    """
    source, file = str(path), Path(path)
    try:
        check_size(source, file.stat().st_size)
        content = file if is_parquet(file) else read_bytes(file)
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from None
    if isinstance(content, Path) or content.startswith(b"PAR1"):
        from distsep.tables.parquet import parquet_table

        return parquet_table(content, source)
    if content.startswith(_WORKBOOKS):
        from distsep.tables.workbook import workbook_table

        return workbook_table(content, source, likeness, options.sheet, insist=sessions)
    if content.startswith(b"%PDF"):
        raise InputError(f"{source}: it is a PDF; export the table as CSV or Excel")
    text, notes = as_utf8(content, source, options.encoding)
    if not re.search(rb"[^\s\x1a]", text):
        raise InputError(f"{source}: it is empty")
    if re.match(rb"\s*(\{|\[\s*[\[\]{])", text):
        return json_table(text, source, likeness, notes, records)
    if re.match(rb"\s*<[?!a-zA-Z]", text):
        raise InputError(f"{source}: it is XML or a web page; export the table as CSV or Excel")
    return delimited_table(text, source, likeness, notes)
