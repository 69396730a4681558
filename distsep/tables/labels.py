"""A column of names as numbers. The work on text is done once for each distinct name."""

import unicodedata
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.arrays import Indices
from distsep.tables.cells import as_text, flags, trimmed

_MOST_SORTED = 2_000_000  # More texts than this stay in the file's order: sorting takes seconds.


@dataclass(frozen=True)
class Labels:
    """The names are sorted, so that their numbers depend on neither the lines' order nor on whether
    the file holds 7 as a number or as text. Text is trimmed, and "007" is another name than "7"."""

    code: Indices  # (n,) each cell's place among the names; -1 where it is empty
    names: pa.Array

    @classmethod
    def of(cls, column: pa.Array | pa.ChunkedArray) -> Self:
        code, raw = _coded(column)
        names = _whole_if_possible(raw) if pa.types.is_floating(raw.type) else raw
        names = _tidied(raw) if pa.types.is_string(raw.type) else names
        merged, names = (np.arange(len(raw)), raw) if names.equals(raw) else _coded(names)
        order = _order(names)
        rank = np.full(len(names) + 1, -1, np.int32)
        rank[order] = np.arange(len(names))
        return cls(np.append(rank[merged], np.int32(-1))[code], names.take(order))

    def lookalikes(self) -> Indices | None:
        """A number for each name, which those share that differ only in letter case, in the width
        of their letters or by a final point. None if there are no such names."""
        if not pa.types.is_string(self.names.type):
            return None
        loose = pc.utf8_rtrim(pc.utf8_lower(self.names), ".")
        if not pc.all(pc.string_is_ascii(loose)).as_py():
            loose = pc.utf8_normalize(loose, "NFKC")
        if loose.equals(self.names):
            return None
        kind, distinct = _coded(loose)
        return kind if len(distinct) < len(kind) else None

    def text(self, code: int) -> str:
        return "" if code < 0 else as_text(self.names.slice(int(code), 1))[0].as_py()


def _coded(column: pa.Array | pa.ChunkedArray) -> tuple[Indices, pa.Array]:
    """Each cell's place among the distinct values, or -1 for null, and those values."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(pa.dictionary(pa.int32(), pa.string()))
    elif pa.types.is_integer(column.type) and len(column) and not column.null_count:
        values = column.to_numpy()
        if values.min() >= 0 and values.max() < 4 * len(values):  # A table is quicker than hashing.
            present = np.zeros(int(values.max()) + 1, bool)
            present[values] = True
            place = np.cumsum(present, dtype=np.int32) - 1
            return place[values], pa.array(np.flatnonzero(present), column.type)
    coded = column.dictionary_encode()
    coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
    code = coded.indices.fill_null(-1) if coded.null_count else coded.indices
    return code.to_numpy(), coded.dictionary


def _whole_if_possible(names: pa.Array) -> pa.Array:
    """Pandas makes floats of whole numbers as soon as one cell is empty."""
    names = pa.array(names.to_numpy(zero_copy_only=False), from_pandas=True)
    try:
        return names.cast(pa.int64())
    except pa.ArrowInvalid:
        return names


def _tidied(names: pa.Array) -> pa.Array:
    """Trimmed, with each accent spelled in one way, and null where nothing is left."""
    names = trimmed(names)
    if (accented := ~flags(pc.string_is_ascii(names))).any():
        spelled = [unicodedata.normalize("NFC", x) for x in names.filter(accented).to_pylist()]
        names = pc.replace_with_mask(names, pa.array(accented), pa.array(spelled, names.type))
    empty = pc.equal(names, "")
    return pc.if_else(empty, None, names) if pc.any(empty).as_py() else names


def _order(names: pa.Array) -> np.ndarray:
    if pa.types.is_string(names.type):
        if len(names) > _MOST_SORTED:
            return np.arange(len(names))
        if pc.any(digits := pc.ascii_is_decimal(names)).as_py():
            padded = pc.binary_join_element_wise(pc.ascii_lpad(names, 20, "0"), names, "")
            names = pc.if_else(digits, padded, names)
    return pc.sort_indices(names).to_numpy()
