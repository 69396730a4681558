"""A table whose header is known, whatever form its file had, and how that header is found."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from distsep.core.arrays import Ints

#: The header is looked for in this many rows, and columns are judged by as many below it.
HEAD_ROWS = 200
_WIDE_ROWS = 12

#: Counts the roles that a row's cells name.
Likeness = Callable[[Sequence[str]], int]

_VALUE = re.compile(r"[-+]?[\d.,]+$|.{0,12}?(\d+[-./]\d+[-./]\d+|\d:\d\d)")
_UNIT = re.compile(
    r"[(\[]?((\S{1,4} ?/ ?)?[km]?wh?|a|h|min|s|[-%€$£]|eur|utc|hh:mm(:ss)?)[)\]]?", re.I
)


@dataclass(frozen=True)
class Cells:
    """Some columns of all the rows below the header."""

    row: Ints  # (n,) as an editor or a spreadsheet counts
    columns: dict[int, pa.Array]  # by place in the header: text, numbers or times; maybe in chunks
    overlong: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # more cells than names


@dataclass(frozen=True)
class Table:
    source: str  # the file, for messages
    header: list[str]
    sample: list[list[str]]  # the first rows, as text
    load: Callable[[list[int]], Cells]
    title: str = ""  # the text above the header
    decimal: str | None = None  # the decimal mark that the format implies
    notes: list[str] = field(default_factory=list)

    def values(self, column: int) -> list[str]:
        """A column's sample, trimmed."""
        return [row[column].strip() if column < len(row) else "" for row in self.sample]

    def listing(self, columns: Iterable[int] | None = None) -> str:
        """Columns' names, for a message."""
        chosen = range(len(self.header)) if columns is None else columns
        return listing([self.header[k] for k in chosen if self.header[k]])


@dataclass(frozen=True)
class Heading:
    """Where the header is among a file's first rows."""

    merit: tuple[int, ...]  # higher for a likelier header; the first entry counts its roles
    names: list[str]
    title: str
    body: int  # how many rows lie above the first row of values


def find_heading(rows: Sequence[Sequence[str]], likeness: Likeness) -> Heading | None:
    """The row of words that names the most roles; of several, the widest and then the first."""
    merits = []
    for k, row in enumerate(rows[:HEAD_ROWS]):
        cells = [cell for cell in map(str.strip, row) if cell]
        values = sum(bool(_VALUE.match(cell)) for cell in cells)
        # A data frame's index has no name, so one name may do. A title starts in the first cell.
        named = len(cells) >= 2 or (len(row) == 2 and not row[0])
        # A wide table names its columns by numbers or times.
        if named and (4 * values < len(cells) or (k < _WIDE_ROWS and likeness(cells) >= 3)):
            merits.append((likeness(cells), -values, len(cells), -k))
    if not merits:
        return None
    at = -max(merits)[-1]
    names, body = [tidy(cell) for cell in rows[at]], at + 1
    below = [cell.strip() for cell in rows[body]] if body < len(rows) else []
    if set(below) - {"", "-"} and all(_UNIT.fullmatch(cell) for cell in below if cell):
        for k, unit in enumerate(below[: len(names)]):
            names[k] += f" [{unit.strip('()[]')}]" if unit.strip("-") else ""
        body += 1
    title = " ".join(cell for row in rows[:at] for cell in row if cell)
    return Heading(max(merits), names, title, body)


def tidy(name: str) -> str:
    """A header cell with single spaces, and without characters that cannot be seen."""
    return " ".join(re.sub("[\ufeff\u200b]", "", name).split())


def text_of(value: Any) -> str:
    """A typed cell of a workbook or of JSON as text that can be read in one way only."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)
        # Three decimals could be taken for a group of thousands.
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(value, dt.datetime):
        # A workbook's times are fractions of a day, so 10:00 may come as 09:59:59.999.
        moment = min(value, dt.datetime(9999, 1, 1)) + dt.timedelta(seconds=0.5)
        return (moment.time() if moment.year <= 1900 else moment).isoformat(timespec="seconds")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None or isinstance(value, list | dict) else str(value)


def listing(names: Sequence[str], most: int = 24) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def quoted(text: str) -> str:
    """A user's text in a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 80 else text[:77] + "...")
