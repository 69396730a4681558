"""CSV files of millions of rows, formatted by a compiled kernel on all cores.

A row is some texts and then some numbers. The texts are escaped once, in a pool, and rows refer to
them by number: a schedule repeats each session's name and a few hundred times over and over.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from distsep.core.arrays import Floats, Ints, inlined, kernel

Bytes = NDArray[np.uint8]

#: One piece of a table: the pool's numbers of its texts (t, n), and its numbers (v, n).
Piece = tuple[Ints, Floats]

PIECE_ROWS = 16_384
THREADS = min(os.cpu_count() or 1, 4)
_DECIMALS = 9
_NUMBER_BYTES = 48
_TOO_LARGE = 1e30  # Written as a blank, like NaN and infinity.

_FORMULA = r"^([\t\r\n]|\s*[=+\-@＝＋－＠])"
_PLAIN_NUMBER = r"^[+\-]?[0-9]+(\.[0-9]+)?$"
_SEPARATORS = r'[,;"\t\r\n]'  # A spreadsheet may split at any of them.
_SUSPECT_FIRST = np.isin(np.arange(256), list(b"=+-@ \x0c\xef"))
_SUSPECT = b',;"\t\r\n'


class Pool(NamedTuple):
    """Text k is `data[start[k]:start[k + 1]]`, ready to stand in a cell."""

    data: Bytes
    start: Ints

    @classmethod
    def of(cls, *parts: pa.Array | Sequence[str]) -> "Pool":
        """The parts' texts, one part after another."""
        arrays = [_escaped(_large(part)) for part in parts]
        data, start = _buffers(pa.concat_arrays(arrays))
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

    def text(key: int) -> Bytes:
        codes, values = piece(key)
        out = np.empty(_text_bytes(pool.start, codes) + _NUMBER_BYTES * values.size, np.uint8)
        return out[: _format(pool.data, pool.start, codes, values, out)]

    with path.open("wb") as file, ThreadPoolExecutor(THREADS) as threads:
        file.write(",".join(header).encode() + b"\n")
        waiting: deque[Future[Bytes]] = deque()
        for key in keys:
            waiting.append(threads.submit(text, key))
            if len(waiting) > THREADS:
                file.write(waiting.popleft().result().data)
        for future in waiting:
            file.write(future.result().data)


def _large(texts: pa.Array | Sequence[str]) -> pa.Array:
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    array = texts if isinstance(texts, pa.Array) else pa.array(texts, pa.large_string())
    return array.cast(pa.large_string()).fill_null("")


def _buffers(texts: pa.Array) -> tuple[Bytes, Ints]:
    _, start, data = texts.buffers()
    offsets = np.frombuffer(start, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return np.frombuffer(data or b"", np.uint8), offsets


def _escaped(texts: pa.Array) -> pa.Array:
    """Put an apostrophe before what a spreadsheet would run, and quote what it would split."""
    data, start = _buffers(texts)
    if start[-1] == start[0]:
        return texts
    raw, first = data[start[0] : start[-1]].tobytes(), data[start[:-1].clip(max=start[-1] - 1)]
    if not (_SUSPECT_FIRST[first].any() or any(byte in raw for byte in _SUSPECT)):
        return texts
    formula = pc.and_not(
        pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _PLAIN_NUMBER)
    )
    texts = pc.if_else(formula, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)
    quote, nothing = (pa.scalar(text, pa.large_string()) for text in ('"', ""))
    quoted = pc.binary_join_element_wise(
        quote, pc.replace_substring(texts, '"', '""'), quote, nothing
    )
    return pc.if_else(pc.match_substring_regex(texts, _SEPARATORS), quoted, texts)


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
