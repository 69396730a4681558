"""How every table is written: as CSV that a spreadsheet will not run or split, or as Parquet."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distsep.tables.escapes import escape

_FEW_CELLS = 200_000  # Python writes this many sooner than Arrow and pandas are imported.


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """Write columns of equal length, as Parquet if the name ends so, and otherwise as CSV.

    A column is a list, or an array of NumPy, pandas or Arrow; a DataFrame serves as `columns`. In
    CSV, floats keep every digit, whole ones lose their ".0", and NaN and None are blank.
    """
    given = [column for _, column in columns.items()]
    few = sum(map(len, given)) <= _FEW_CELLS and all(map(_is_plain, given))
    if not few or path.suffix == ".parquet":
        from distsep.tables.long_writer import write_long_table

        return write_long_table(path, columns)
    lists = (x.tolist() if isinstance(x, np.ndarray) else x for x in given)
    rows = [columns, *zip(*lists, strict=True)]
    text = "".join(",".join(map(_cell, row)) + "\n" for row in rows)
    path.write_bytes(text.encode(errors="replace"))


def _is_plain(column: Any) -> bool:
    return (
        column.dtype.kind in "biufU"
        if isinstance(column, np.ndarray)
        else type(column) in (list, tuple)
    )


def _cell(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return "" if value is None else escape(str(value))
    if float(value).is_integer() and abs(float(value)) < 1e15:
        return str(int(value))
    return "" if math.isnan(value) else repr(float(value))
