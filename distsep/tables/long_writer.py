"""`write_table` for long tables and Parquet: Arrow makes the text, a piece on each core."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.tables.escapes import FORMULA, PLAIN_NUMBER, SEPARATORS, escape

PIECE_ROWS = 16_384
THREADS = min(os.cpu_count() or 1, 4)

_SUSPECT_FIRST = np.isin(np.arange(256), list(b"=+-@ \x0c\xef"))
_SUSPECT = b',;"\t\r\n'
_TEXT = pa.large_string()


def write_long_table(path: Path, columns: Mapping[str, Any]) -> None:
    table = pa.table({str(name): _arrow(column) for name, column in columns.items()})
    if path.suffix == ".parquet":
        import pyarrow.parquet as pq

        return pq.write_table(table, path)

    def lines(begin: int) -> Any:
        *cells, last = (_cells(column) for column in table.slice(begin, PIECE_ROWS).columns)
        data, start = buffers(_joined(",", *cells, _joined("\n", last, _scalar(""))))
        return data[start[0] : start[-1]].data

    write_lines(path, table.column_names, lines, range(0, len(table), PIECE_ROWS))


def write_lines(
    path: Path, header: Sequence[str], lines: Callable[[int], Any], keys: Iterable[int]
) -> None:
    """Write the header, then the bytes `lines(key)` for each key. A few are made side by side."""
    with path.open("wb") as file, ThreadPoolExecutor(THREADS) as threads:
        file.write(",".join(map(escape, header)).encode() + b"\n")
        waiting: deque[Future[Any]] = deque()
        for key in keys:
            waiting.append(threads.submit(lines, key))
            if len(waiting) > THREADS:
                file.write(waiting.popleft().result())
        for future in waiting:
            file.write(future.result())


def escaped(column: Any) -> pa.Array:
    """`escape`, for a whole column."""
    texts = _whole(_arrow(column)).cast(_TEXT).fill_null("")
    data, start = buffers(texts)
    if start[-1] == start[0]:
        return texts
    raw, first = data[start[0] : start[-1]].tobytes(), data[start[:-1].clip(max=start[-1] - 1)]
    if not (_SUSPECT_FIRST[first].any() or any(byte in raw for byte in _SUSPECT)):
        return texts
    formula = pc.and_not(
        pc.match_substring_regex(texts, FORMULA),
        pc.match_substring_regex(texts, f"^{PLAIN_NUMBER}$"),
    )
    texts = pc.if_else(formula, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)
    quoted = _joined("", _scalar('"'), pc.replace_substring(texts, '"', '""'), _scalar('"'))
    return pc.if_else(pc.match_substring_regex(texts, SEPARATORS), quoted, texts)


def buffers(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of large strings, and where each starts in them and the last one ends."""
    _, start, data = texts.buffers()
    offsets = np.frombuffer(start, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return np.frombuffer(data or b"", np.uint8), offsets


def _arrow(column: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    try:
        return pa.array(column)
    except (pa.ArrowException, UnicodeError, OverflowError):  # mixed kinds, or broken text
        return pa.array(
            [None if x is None else str(x).encode(errors="replace") for x in column], _TEXT
        )


def _whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _cells(column: pa.ChunkedArray) -> pa.Array:
    if pa.types.is_boolean(column.type):
        return pc.if_else(_whole(column), _scalar("True"), _scalar("False")).fill_null("")
    if not pa.types.is_floating(column.type):
        return escaped(column)
    values = column.to_numpy()
    whole = (np.abs(values) < 1e15) & (values == np.trunc(values))
    texts = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(_TEXT)
    if whole.all():
        return texts
    return pc.if_else(whole, texts, pa.array(values, from_pandas=True).cast(_TEXT)).fill_null("")


def _joined(separator: str, *texts: Any) -> pa.Array:
    return pc.binary_join_element_wise(*texts, _scalar(separator))


def _scalar(text: str) -> pa.Scalar:
    return pa.scalar(text, _TEXT)
