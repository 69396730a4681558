"""Each input of a run as a table, whether it is a file or a DataFrame."""

import os
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow as pa

from distsep.core.errors import InputError
from distsep.models.charging.files.options import ReadOptions
from distsep.tables.formats import open_table
from distsep.tables.source import is_parquet, unpacking
from distsep.tables.table import Likeness, Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | pa.Table


def opened(source: Source, options: ReadOptions, likeness: Likeness) -> Table:
    """The table of the file that `options` are for."""
    if isinstance(source, pd.DataFrame | pd.Series | pa.Table):
        from distsep.tables.frames import frame_table

        return frame_table(source, f"the table of {options.file}")
    if not isinstance(source, str | os.PathLike):
        name = options.file.replace("-", "_")
        raise InputError(f"{name} must be a path or a DataFrame, not {type(source).__name__}")
    if options.file == "sessions" and Path(source).is_dir():
        return _joined(os.fspath(source))
    insist, records = options.file == "sessions", options.last("records")
    return open_table(os.fspath(source), options, likeness, insist, records=records)


def parquet_files(folder: str) -> list[str]:
    """The Parquet files in a folder and below it, by name, without hidden ones such as _SUCCESS."""
    found = [
        path
        for path in sorted(Path(folder).rglob("*"))
        if not any(name.startswith((".", "_")) for name in path.relative_to(folder).parts)
        if is_parquet(path)
    ]
    if not found:
        raise InputError(f"{folder}: it is a folder, and holds no Parquet file")
    return [str(path.absolute()) for path in found]


def _joined(folder: str) -> Table:
    """A folder's files as one table, whose rows count on through them."""
    import pyarrow.parquet as pq

    from distsep.tables.frames import frame_table

    with unpacking(folder, pa.ArrowException):
        tables = [pq.ParquetFile(path).read() for path in parquet_files(folder)]
        joined = pa.concat_tables(tables, promote_options="permissive")
    return frame_table(joined.replace_schema_metadata(), folder)
