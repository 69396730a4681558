"""Columns of text, worked on without a Python loop over their rows.

A cell's *shape* is its text with every digit made 0. A million cells have a handful of shapes, so
Python can study each shape at leisure, and NumPy then reads the digits from known places.
"""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from distsep.core.arrays import Flags, Indices, Ints

_BLANKS = frozenset(
    ["", "-", "--", "–", "—", "na", "n/a", "#n/a", "n/e", "nan", "nat", "null", "none", "\\n"]
)
#: Where large columns go. The solver can reuse what this pool frees, unlike Arrow's own.
POOL = pa.system_memory_pool()

_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_UNSEEN = " \t\r\n\xa0\u202f\u200b\ufeff"


def is_blank(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return text.strip(_UNSEEN).lower() in _BLANKS


def shape_of(text: str) -> str:
    return text.encode(errors="replace").translate(_ZEROS).decode()


def as_text(column: pa.Array) -> pa.Array:
    """Any column as one array of strings, with "" for no value."""
    text = column.cast(pa.string())
    if isinstance(text, pa.ChunkedArray):
        text = pa.concat_arrays([pa.array([], pa.string()), *text.chunks], POOL)
    return text.fill_null("") if text.null_count else text


def trimmed(column: pa.Array) -> pa.Array:
    text = as_text(column)
    data, _ = _buffers(text)
    if not len(data) or (data.min() > ord(" ") and data.max() < 128):
        return text
    return pc.utf8_trim(text, _UNSEEN)


def labels_of(column: pa.Array) -> pa.Array:
    """Names that another file refers to: trimmed, and with each accent spelled in one way."""
    coded = trimmed(column).dictionary_encode()
    names = [unicodedata.normalize("NFC", name) for name in coded.dictionary.to_pylist()]
    return pa.array(names, pa.string()).take(coded.indices)


def flags(column: pa.Array) -> Flags:
    return column.to_numpy(zero_copy_only=False)


def quick_cast(column: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """The column as this type, if Arrow can read every cell of it."""
    try:
        column[:100].cast(kind)  # Failing on every cell of a long column is slow.
        return pc.cast(column, kind, memory_pool=POOL)
    except pa.ArrowInvalid:
        return None


def _buffers(text: pa.Array) -> tuple[NDArray[np.uint8], Indices]:
    """All the cells' bytes, and where each cell starts in them and the last one ends."""
    if not len(text):
        return np.zeros(0, np.uint8), np.zeros(1, np.int32)
    _, offsets, data = text.buffers()
    start = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    return np.frombuffer(data or b"", np.uint8, start[-1]), start


@dataclass(frozen=True)
class Shapes:
    """A column's cells, grouped by shape."""

    text: pa.Array
    shapes: list[str]
    code: Indices  # (n,) each cell's shape

    @classmethod
    def of(cls, column: pa.Array) -> Self:
        text = as_text(column)
        data, start = _buffers(text)
        zeroed = pa.py_buffer(data.tobytes().translate(_ZEROS))
        coded = pa.StringArray.from_buffers(len(text), pa.py_buffer(start), zeroed)
        coded = coded.dictionary_encode()
        return cls(text, coded.dictionary.to_pylist(), coded.indices.to_numpy())

    def spread(self, values: list, kind: type) -> NDArray:
        """(n,) from a value for each shape."""
        return np.array(values, kind)[self.code]

    def groups(self, chosen: list[bool]) -> Iterator[tuple[int, "Digits"]]:
        """The number and the cells of each chosen shape."""
        data, start = _buffers(self.text)
        narrow = self.code.astype(np.uint16) if len(chosen) < 2**16 else self.code
        order = np.argsort(narrow, kind="stable")
        bounds = np.append(0, np.cumsum(np.bincount(self.code, minlength=len(chosen))))
        for k in np.flatnonzero(chosen).tolist():
            rows = order[bounds[k] : bounds[k + 1]]
            yield k, Digits(rows, data, start[rows].astype(np.int64))


@dataclass(frozen=True)
class Digits:
    """Cells of one shape."""

    rows: Ints
    data: NDArray[np.uint8]
    start: Ints

    def number(self, span: tuple[int, int] | None) -> Ints:
        """The whole number in these bytes of each cell, or 0 without a span."""
        value = np.zeros(len(self.rows), np.int64)
        for place in range(*span) if span else ():
            value *= 10
            value += self.data[place:].take(self.start) & 15
        return value


def first_holders(text: pa.Array) -> Ints | None:
    """(n,) the first cell with the same text as each, or None if all cells differ."""
    if _surely_distinct(text):
        return None
    coded = text.dictionary_encode()
    if len(coded.dictionary) == len(text):
        return None
    code = coded.indices.to_numpy()
    return np.unique(code, return_index=True)[1][code]


def _surely_distinct(text: pa.Array) -> bool:
    """Sort hashes of the cells' first 64 bytes: several times faster than a hash table."""
    data, start = _buffers(text)
    padded = np.concatenate([data, np.zeros(72, np.uint8)])
    words = np.ndarray(len(data) + 64, "<u8", padded, strides=(1,))
    masks = np.array([2 ** (8 * size) - 1 for size in range(9)], np.uint64)
    length, begin = np.diff(start), start[:-1].astype(np.int64)
    key = np.zeros(len(text), np.uint64)
    for place in range(0, min(int(length.max(initial=0)), 64), 8):
        key ^= key >> np.uint64(29)
        key *= np.uint64(0x9E3779B97F4A7C15)
        key += words[place:][begin] & masks.take(length - place, mode="clip")
    key.sort()
    return not (key[1:] == key[:-1]).any()
