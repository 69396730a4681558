"""Each input of a run as a table, whether it is a file or a DataFrame."""

import os
from typing import TypeAlias

import pandas as pd
import pyarrow as pa

from distsep.core.errors import InputError
from distsep.models.charging.files.options import ReadOptions
from distsep.tables.formats import open_table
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
    insist, records = options.file == "sessions", options.last("records")
    return open_table(os.fspath(source), options, likeness, insist, records=records)
