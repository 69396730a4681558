"""Parquet files. Their rows count from 1."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from distsep.core.errors import InputError
from distsep.tables.cells import as_text
from distsep.tables.source import check_rows, unpacking
from distsep.tables.table import HEAD_ROWS, Cells, Table, tidy


def parquet_table(content: Path | bytes, source: str) -> Table:
    """Only the columns that are asked for are read."""
    with _opened(content, source) as file:
        check_rows(source, count := file.metadata.num_rows)
        names = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        if len(set(names)) < len(names):
            raise InputError(f"{source}: two of its columns have the same name")
        head = next(file.iter_batches(HEAD_ROWS, columns=names), None) if count else None
        texts = (
            []
            if head is None
            else [as_text(plain_column(head[name])).to_pylist() for name in names]
        )

    def load(columns: list[int]) -> Cells:
        with _opened(content, source) as file:
            table = file.read([names[k] for k in columns])
            table.validate(full=True)  # Nothing else checks that its text is UTF-8.
            cells = {k: plain_column(table[names[k]].combine_chunks()) for k in columns}
        return Cells(np.arange(count) + 1, cells)

    sample = [list(row) for row in zip(*texts, strict=True)]
    return Table(source, [tidy(name) for name in names], sample, load, decimal=".")


@contextmanager
def _opened(content: Path | bytes, source: str) -> Iterator[pq.ParquetFile]:
    where = content if isinstance(content, Path) else pa.BufferReader(content)
    with unpacking(source, pa.ArrowException), pq.ParquetFile(where) as file:
        yield file


def plain_column(column: pa.Array) -> pa.Array:
    """Timestamps, doubles and integers as they are, and all else as text."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_float64(kind) or pa.types.is_integer(kind):
        return column
    if pa.types.is_duration(kind):
        seconds = column.cast(pa.duration("s"), safe=False).cast(pa.int64())
        return pc.binary_join_element_wise(as_text(seconds), "s", "")
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of text, a single-precision 7.2 stays 7.2 and does not become 7.1999998.
        return column.cast(pa.string()).cast(pa.float64())
    try:
        return as_text(column)
    except pa.ArrowException:  # bytes that are no text, such as a UUID
        return pa.array([v.hex() if isinstance(v, bytes) else str(v) for v in column.to_pylist()])
