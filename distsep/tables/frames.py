"""A pandas or Arrow table in memory, read as a file's table is. Its rows count from 1."""

import numpy as np
import pandas as pd
import pyarrow as pa

from distsep.tables.cells import as_text
from distsep.tables.parquet import plain_column
from distsep.tables.source import check_rows
from distsep.tables.table import HEAD_ROWS, Cells, Table, text_of, tidy


def frame_table(frame: pd.DataFrame | pd.Series | pa.Table, source: str) -> Table:
    """An index that has a name, or holds more than whole numbers, counts as a column."""
    if isinstance(frame, pa.Table):
        frame = frame.to_pandas()
    table = pd.DataFrame(frame)
    check_rows(source, len(table))
    names, data = list(table.columns), [table.iloc[:, k] for k in range(table.shape[1])]
    for level in reversed(range(table.index.nlevels)):
        index = table.index.get_level_values(level)
        unnamed = index.name is None
        if index.name not in names and not (unnamed and pd.api.types.is_integer_dtype(index)):
            names.insert(0, "" if unnamed else index.name)
            data.insert(0, index.to_series())

    def load(columns: list[int]) -> Cells:
        return Cells(np.arange(len(table)) + 1, {k: _column(data[k]) for k in columns})

    head = [as_text(_column(column.iloc[:HEAD_ROWS])).to_pylist() for column in data]
    sample = [list(row) for row in zip(*head, strict=True)]
    return Table(source, [tidy(str(name)) for name in names], sample, load, decimal=".")


def _column(values: pd.Series) -> pa.Array:
    try:
        array = pa.array(values, from_pandas=True)
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        # Arrow would give times with different offsets the first one's, and periods a number.
        faithful = not (values.dtype == object and pa.types.is_timestamp(array.type))
        if faithful and not isinstance(array.type, pa.BaseExtensionType):
            return plain_column(array)
    except (pa.ArrowException, OverflowError):  # cells of several types
        pass
    blank = values.isna().tolist()
    texts = ["" if none else _text(value) for value, none in zip(values, blank, strict=True)]
    return pa.array(texts, pa.string())


def _text(value: object) -> str:
    return text_of(value) if isinstance(value, float) else str(value)
