"""Wide tables as long ones: a column for each period of the day, or tables side by side."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.tables.cells import Shapes, as_text, is_blank, trimmed
from distsep.tables.table import HEAD_ROWS, Cells, Table

_FEWEST = 23  # the hours of the shortest day
_NUMBERED = re.compile(r"([^\W\d]{0,12}[ .]?)(\d{1,3})(?:q(\d))?\s?h?", re.I)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?|\d\d?(:\d\d)?\s?[-–]\s?\d\d?(:\d\d)?", re.I)


def period_columns(header: Sequence[str]) -> dict[int, str]:
    """The columns that are named for the periods of a day, each with its number or its time."""
    names = [name.strip() for name in header]
    clocks = {k: name for k, name in enumerate(names) if _CLOCK.fullmatch(name)}
    if len(set(clocks.values())) >= _FEWEST:
        return clocks
    found = {k: match for k, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    # "H2Q1" is the first quarter of the second hour.
    numbers = {k: 4 * int(m[2]) - 4 + int(m[3]) if m[3] else int(m[2]) for k, m in found.items()}
    if len(numbers) < _FEWEST or min(numbers.values()) > 1:
        return {}
    counting = all(b == a + 1 for a, b in pairwise(numbers.values()))
    return {k: str(number) for k, number in numbers.items()} if counting else {}


def melted(table: Table) -> Table:
    """A wide table with a row for each filled cell of its periods. Another comes back as it is."""
    if not (periods := period_columns(table.header)):
        return table
    others = [k for k in range(len(table.header)) if k not in periods]
    wide = table.load(list(range(len(table.header))))
    count = len(wide.row)
    values = pa.concat_arrays([as_text(wide.columns[k]) for k in periods])
    shapes = Shapes.of(values)
    filled = ~shapes.spread([is_blank(shape) for shape in shapes.shapes], bool)
    row, period = np.nonzero(filled.reshape(len(periods), count).T)
    columns = [as_text(wide.columns[k]).take(row) for k in others]
    columns += [pa.array(list(periods.values())).take(period), values.take(period * count + row)]
    overlong = np.flatnonzero(np.isin(row, wide.overlong))

    def load(chosen: list[int]) -> Cells:
        return Cells(wide.row[row], {k: columns[k] for k in chosen}, overlong)

    numbered = _NUMBERED.fullmatch(table.header[next(iter(periods))].strip())
    prefix = numbered[1].strip(" ._") if numbered else ""
    header = [*(table.header[k] for k in others), f"period {prefix}".strip(), "value"]
    head = [column[:HEAD_ROWS].to_pylist() for column in columns]
    return replace(
        table,
        header=header,
        sample=[list(cells) for cells in zip(*head, strict=True)],
        load=load,
        notes=[*table.notes, f"its {len(periods)} columns of periods were read across each row"],
    )


def longest_of_several(table: Table) -> Table:
    """Of tables with the same header side by side, the one with the most rows, if there is one.

    Some meters list their days beside their quarter hours. Another table comes back as it is.
    """
    header = table.header[: max((k + 1 for k, name in enumerate(table.header) if name), default=0)]
    widths = (k for k in range(2, len(header)) if header == header[:k] * (len(header) // k))
    if (width := next(widths, None)) is None:
        return table
    firsts = list(range(0, len(header), width))
    cells = table.load(firsts).columns
    counts = [np.count_nonzero(pc.binary_length(trimmed(cells[k])).to_numpy()) for k in firsts]
    if counts.count(max(counts)) > 1:
        return table
    first = firsts[int(np.argmax(counts))]

    def load(chosen: list[int]) -> Cells:
        own = table.load([first + k for k in chosen])
        return replace(own, columns={k: own.columns[first + k] for k in chosen})

    sample = [row[first : first + width] for row in table.sample]
    notes = [*table.notes, f"of {len(firsts)} tables side by side, the longest was read"]
    return replace(table, header=header[:width], sample=sample, load=load, notes=notes)
