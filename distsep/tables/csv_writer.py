"""The writer's fast way for millions of rows whose numbers may be rounded to nine decimals.

A row is some texts and then some numbers. The texts are escaped once, in a pool, and rows refer to
them by number: a schedule repeats each session's name and a few hundred times over and over.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from distsep.core.arrays import Floats, Ints, inlined, kernel
from distsep.tables.long_writer import PIECE_ROWS, buffers, escaped, write_lines
from distsep.tables.long_writer import THREADS as THREADS

Bytes = NDArray[np.uint8]

#: One piece of a table: the pool's numbers of its texts (t, n), and its numbers (v, n).
Piece = tuple[Ints, Floats]

_DECIMALS = 9
_NUMBER_BYTES = 48
_TOO_LARGE = 1e30  # Written as a blank, like NaN and infinity.
_FEW_ROWS = 4_096  # Python writes a table this short sooner than the kernel is compiled.


class Pool(NamedTuple):
    """Text k is `data[start[k]:start[k + 1]]`, ready to stand in a cell."""

    data: Bytes
    start: Ints

    @classmethod
    def of(cls, *parts: pa.Array | Sequence[str]) -> "Pool":
        """The parts' texts, one part after another."""
        data, start = buffers(pa.concat_arrays([escaped(part) for part in parts]))
        return cls(data.copy(), start.copy())


def write_table(
    path: Path, texts: Mapping[str, pa.Array | Sequence[str]], numbers: Mapping[str, Floats]
) -> None:
    """Write whole columns."""
    count = len(next(iter(texts.values())))

    def piece(begin: int) -> Piece:
        end = min(begin + PIECE_ROWS, count)
        codes = np.arange(begin, end) + count * np.arange(len(texts))[:, None]
        values = np.array([column[begin:end] for column in numbers.values()], np.float64)
        return codes, values.reshape(len(numbers), end - begin)

    pool = Pool.of(*texts.values())
    write_pieces(path, [*texts, *numbers], pool, piece, range(0, count, PIECE_ROWS))


def write_pieces(
    path: Path, header: list[str], pool: Pool, piece: Callable[[int], Piece], keys: Iterable[int]
) -> None:
    """Write `piece(key)` for each key, in order. Only a few pieces are in memory at a time."""
    keys = list(keys)

    def lines(key: int) -> Any:
        codes, values = piece(key)
        if len(keys) == 1 and codes.shape[1] <= _FEW_ROWS:
            return _few_lines(pool, codes, values)
        out = np.empty(_text_bytes(pool.start, codes) + _NUMBER_BYTES * values.size, np.uint8)
        return out[: _format(pool.data, pool.start, codes, values, out)].data

    write_lines(path, header, lines, keys)


def _few_lines(pool: Pool, codes: Ints, values: Floats) -> bytes:
    """What `_format` writes."""

    def number(value: float) -> bytes:
        text = b"%.*f" % (_DECIMALS, round(value, _DECIMALS) + 0.0)
        return text.rstrip(b"0").rstrip(b".") if abs(value) < _TOO_LARGE else b""

    data, start = pool.data.tobytes(), pool.start.tolist()
    columns = [[data[start[k] : start[k + 1]] for k in column] for column in codes.tolist()]
    columns += [list(map(number, column)) for column in values.tolist()]
    return b"".join(b",".join(row) + b"\n" for row in zip(*columns, strict=True))


@kernel
def _text_bytes(start: Ints, codes: Ints) -> int:
    total = 0
    for column in range(codes.shape[0]):
        for code in codes[column]:
            total += start[code + 1] - start[code] + 1
    return total


@inlined
def _put_digits(out: Bytes, at: int, number: int, count: int) -> int:
    """Write a number with this many digits, and return where it ends."""
    rest = np.uint64(number)
    for k in range(count - 1, -1, -1):
        tens = rest // np.uint64(10)
        out[np.uint64(at + k)] = np.uint64(48) + rest - tens * np.uint64(10)
        rest = tens
    return at + count


@inlined
def _put_number(out: Bytes, at: int, value: float) -> int:
    """Write a number rounded to `_DECIMALS`, without trailing zeros, and return where it ends."""
    size, zeros = abs(value), 0
    if not size < _TOO_LARGE:
        return at
    while size >= 1e18:
        size, zeros = size / 10, zeros + 1
    whole = int(size)
    fraction = int((size - whole) * 10.0**_DECIMALS + 0.5)
    if fraction == 10**_DECIMALS:
        whole, fraction = whole + 1, 0
    if value < 0 and (whole or fraction):
        out[at] = ord("-")
        at += 1
    digits, power = 1, 10
    while whole >= power:
        digits, power = digits + 1, power * 10
    at = _put_digits(out, _put_digits(out, at, whole, digits), 0, zeros)
    if fraction:
        out[at] = ord(".")
        if fraction % 10 ** (_DECIMALS - 3):
            at = _put_digits(out, at + 1, fraction, _DECIMALS)
        else:
            at = _put_digits(out, at + 1, fraction // 10 ** (_DECIMALS - 3), 3)
        while out[at - 1] == ord("0"):
            at -= 1
    return at


@kernel
def _format(data: Bytes, start: Ints, codes: Ints, values: Floats, out: Bytes) -> int:
    at = 0
    for row in range(codes.shape[1]):
        for column in range(codes.shape[0]):
            begin, end = start[codes[column, row]], start[codes[column, row] + 1]
            source, target = np.uint64(begin), np.uint64(at)
            for k in range(np.uint64(end - begin)):
                out[target + k] = data[source + k]
            at += end - begin + 1
            out[at - 1] = ord(",")
        for column in range(values.shape[0]):
            at = _put_number(out, at, values[column, row]) + 1
            out[at - 1] = ord(",")
        out[at - 1] = ord("\n")
    return at
