"""Reading a model file as text, and writing a solution as CSV."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from distsep.core.errors import InputError
from distsep.core.result import Result

MOST_BYTES = 2**31

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, most: int | None = None) -> str:
    """A file's text, or about its first `most` bytes, unzipped, with "\\n" ending each line."""
    try:
        with path.open("rb") as file:
            stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            buffer = io.BytesIO()
            while buffer.tell() < (most or MOST_BYTES) and (part := stream.read(most or 2**24)):
                buffer.write(part)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip file is damaged or cut off") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if buffer.tell() >= MOST_BYTES:
        raise InputError(f"{path}: it is past the limit of {MOST_BYTES >> 30} GB, unzipped")
    text = _decoded(buffer.getvalue(), whole=most is None)
    if "\0" in text:
        raise InputError(f"{path}: it is not a text file")
    text = text.removesuffix("\x1a")  # DOS ended files with Ctrl-Z.
    if not text.strip():
        raise InputError(f"{path}: it is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").replace("−", "-")


def _decoded(raw: bytes, whole: bool) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    try:
        return codecs.getincrementaldecoder(marked)().decode(raw, final=whole)
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def solution_file(result: Result, folder: Path) -> Path | None:
    """Where a result's point goes. One that is not feasible is never named a solution."""
    if result.feasible:
        return folder / "solution.csv"
    return folder / "attempt.csv" if result.status == "no_solution" and result.decisions else None


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """`write_table`, for a table that is made row by row."""
    from distsep.tables.writer import write_table

    columns = list(zip(*rows, strict=True)) or [()] * len(header)
    write_table(path, dict(zip(header, columns, strict=True)))


def write_rows(result: Result, folder: Path) -> None:
    """Write `rows.csv`: each shared row's usage, capacity and price."""
    from distsep.tables.writer import write_table

    numbers = {"usage": result.usage, "capacity": result.capacity, "price": result.prices}
    write_table(folder / "rows.csv", {"row": result.row_names, **numbers})
