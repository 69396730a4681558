"""Where the tables are: in a file, under a URL, or in many Parquet files."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from distsep.core.errors import InputError
from distsep.core.place import cause_of
from distsep.core.result_file import RESULT_FILE
from distsep.models.allocation.request import Request
from distsep.tables.formats import open_table
from distsep.tables.source import is_parquet, unpacking
from distsep.tables.table import Cells, Likeness, Table, tidy

_PARQUET_ENDINGS = (".parquet", ".parq", ".pq")
_CODED_BYTES = 4  # Text that takes less than this for each cell is stored as codes.


def open_file(location: str, request: Request, likeness: Likeness, is_options: bool) -> Table:
    """A table in any format, from a path or a URL."""
    if not _is_url(location):
        table = open_table(location, request, likeness, is_options)
        return _keeping_codes(table, Path(location)) if is_parquet(Path(location)) else table
    with _reading(location) as file:
        content = file.read()
    if content.startswith(b"PAR1"):
        from distsep.tables.parquet import parquet_table

        return _keeping_codes(parquet_table(content, location), content)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "table").write_bytes(content)
        try:
            return replace(open_table(copy, request, likeness, is_options), source=location)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), location)) from None


def parts_of(location: str, limits: str) -> list[str] | None:
    """The Parquet files of a folder, a glob or a URL, by name. None if it is one other file.

    The file of `limits`, and the choices of an earlier result, may lie among them.
    """
    pattern = bool(re.search(r"[*?[]", location)) and not location.startswith("http")
    if not _is_url(location):
        pattern = pattern and not Path(location).exists()
        if not (pattern or Path(location).is_dir()):
            return None
    import fsspec

    with _blaming(location):
        system, root = fsspec.url_to_fs(location)
        if not pattern and system.isfile(root):
            return [location] if root.lower().endswith(_PARQUET_ENDINGS) else None
        tops = system.glob(root) if pattern else [root]
        paths = {path for top in tops for path in system.find(top) if not _is_hidden(path, top)}
        results = [path.removesuffix(RESULT_FILE) for path in paths if path.endswith(RESULT_FILE)]
    written = tuple(
        f"{top}{name}/" for top in results for name in ("choices", "attempt", "previous")
    )
    named = {path for path in paths if path.lower().endswith(_PARQUET_ENDINGS)}
    paths = named or {path for path in paths if not Path(path).suffix}  # as some databases write
    files = [path for path in sorted(paths) if not path.startswith(written)]
    files = [system.unstrip_protocol(path) for path in files] if _is_url(location) else files
    files = [file for file in files if file not in (limits, Path(limits).absolute().as_posix())]
    if not files:
        raise InputError(f"{location}: no Parquet file is there, and only those are read in parts")
    return files


def _is_hidden(path: str, top: str) -> bool:
    """Spark and its like leave such as _SUCCESS and .part-0.crc beside the data."""
    names = [*path.removeprefix(top).split("/"), path.rpartition("/")[2]]
    return any(name.startswith((".", "_")) for name in names)


def header_of(location: str) -> Table:
    """A Parquet file's columns, without any of its lines."""
    import pyarrow.parquet as pq

    with _reading(location) as file, unpacking(location, pa.ArrowException):
        fields = pq.read_schema(file)
    names = [tidy(field.name) for field in fields if not pa.types.is_nested(field.type)]
    return Table(location, names, [], lambda _: Cells(np.zeros(0, np.int64), {}))


def _keeping_codes(table: Table, content: Path | bytes) -> Table:
    """Load a Parquet file's much repeated names as the codes that they are stored as."""
    import pyarrow.parquet as pq

    def where() -> Any:
        return content if isinstance(content, Path) else pa.BufferReader(content)

    def load(columns: list[int]) -> Cells:
        with unpacking(table.source, pa.ArrowException):
            names = _stored_as_codes(pq.read_metadata(where()))
            coded = {k: table.header[k] for k in columns if table.header[k] in names}
            with pq.ParquetFile(where(), read_dictionary=names) as file:
                (read := file.read(list(coded.values()))).validate(full=True)
        cells = table.load([k for k in columns if k not in coded])
        return replace(cells, columns=cells.columns | {k: read[name] for k, name in coded.items()})

    return replace(table, load=load)


def _stored_as_codes(metadata: Any) -> list[str]:
    if not metadata.num_rows:
        return []
    group = metadata.row_group(0)
    return [
        group.column(k).path_in_schema
        for k in range(group.num_columns)
        if metadata.schema.column(k).logical_type.type == "STRING"
        and group.column(k).total_uncompressed_size < _CODED_BYTES * group.num_rows
    ]


def _is_url(location: str) -> bool:
    return "://" in location


@contextmanager
def _reading(location: str) -> Iterator[IO[bytes]]:
    import fsspec

    with _blaming(location):
        system, path = fsspec.url_to_fs(location)
        with system.open(path, "rb") as file:
            yield file


@contextmanager
def _blaming(location: str) -> Iterator[None]:
    """Each store's client has errors of its own."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except FileNotFoundError:
        raise InputError(f"{location}: there is no such file") from None
    except Exception as error:
        raise InputError(f"{location} cannot be read: {cause_of(error)}") from None
