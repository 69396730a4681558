"""A file's bytes: unpacked, within the limits on size, and as UTF-8 if they are text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distsep.core.errors import InputError

MOST_BYTES = 2 * 10**9
MOST_ROWS = 20_000_000

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGED = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]


def check_size(source: object, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{source}: it is larger than the limit of {MOST_BYTES / 1e9:g} GB")


def check_rows(source: object, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{source}: it has {rows:,} rows, and the limit is {MOST_ROWS:,}")


def is_parquet(path: Path) -> bool:
    """Whether this is a Parquet file on disk, which is then read in parts. A pipe is left alone."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def read_bytes(path: Path) -> bytes:
    """The file's content, out of its gzip, bzip2, xz or zip wrapping. A workbook stays whole."""
    with path.open("rb") as file:
        data = file.read() if path.is_file() else _bounded(file, path)
    with unpacking(path):
        for magic, unpack in _PACKED.items():
            if data.startswith(magic):
                return _bounded(unpack(io.BytesIO(data)), path)
        return _unzipped(data, path) if data.startswith(b"PK\x03\x04") else data


@contextmanager
def unpacking(source: object, *more: type[Exception]) -> Iterator[None]:
    """Blame the file for whatever a library raises on its bytes."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGED + more as error:
        raise InputError(f"{source}: it is damaged, cut off or locked ({error})") from None


def _bounded(stream: Any, path: Path) -> bytes:
    buffer = io.BytesIO()
    while part := stream.read(2**24):
        buffer.write(part)
        check_size(f"{path}, unpacked", buffer.tell())
    return buffer.getvalue()


def _unzipped(data: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(f"{path}, unpacked", sum(entry.file_size for entry in archive.infolist()))
        names = archive.namelist()
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return data
        names = [name for name in names if not re.search(r"^__MACOSX|(^|/)\.|/$", name)]
        if len(names) != 1:
            raise InputError(
                f"{path}: the archive holds {len(names)} files; unpack the one to read"
            )
        return archive.read(names[0])


def as_utf8(data: bytes, source: str, encoding: str | None) -> tuple[bytes, list[str]]:
    """Text as UTF-8, and a note if its encoding had to be assumed.

    `encoding` serves all files of a run, so it yields to one that is plainly Unicode.
    """
    if wide := _wide_encoding(data):
        return _recoded(data, wide, source), []
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in data:
        data = data.rstrip(b"\0")
        if b"\0" in data:
            raise InputError(f"{source}: it is not CSV, Excel, Parquet or JSON, or it is damaged")
    if data.isascii() or _is_utf8(data):
        return data, []
    if encoding is not None:
        return _recoded(data, encoding, source), []
    if (mended := _mended(data)) is not None:
        return mended, ["some bytes are not UTF-8, and were read as cp1252; see --encoding"]
    assumed = _code_page(data)
    note = f"the text is not UTF-8, and was read as {assumed}; --encoding names another"
    return _recoded(data, assumed, source, errors="replace"), [note]


def _wide_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[0:400:2], data[1:400:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return name
    return None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), 2**20):
            decoder.decode(data[start : start + 2**20], final=start + 2**20 >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _mended(data: bytes) -> bytes | None:
    """UTF-8 with a few stray bytes, as from pasted rows. None if most of the text is not UTF-8."""
    stray = re.compile("[\udc80-\udcff]")
    head = data[: 2**20].decode(errors="surrogateescape")
    if 2 * len(stray.findall(head)) >= len(re.findall("[^\0-\x7f]", head)) > 0:
        return None
    western = bytes(range(256)).decode("cp1252", "replace")
    text = data.decode(errors="surrogateescape")
    return stray.sub(lambda found: western[ord(found[0]) - 0xDC00], text).encode()


def _code_page(data: bytes) -> str:
    """Western, unless whole words are beyond ASCII. Detectors confuse the Latin code pages."""
    lines = [line for line in data[: 2**20].splitlines() if re.search(rb"[\x80-\xff]{4}", line)]
    if lines:
        from charset_normalizer import from_bytes

        if best := from_bytes(b"\n".join(lines[:200]), cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding
    return "cp1252"


def _recoded(data: bytes, encoding: str, source: str, errors: str = "strict") -> bytes:
    try:
        text = data.decode(encoding, errors).removeprefix("\ufeff").encode()
    except UnicodeError as error:
        raise InputError(f"{source}: it is not {encoding} text, or is cut off ({error})") from None
    check_size(source, len(text))
    return text
