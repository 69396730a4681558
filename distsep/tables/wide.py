"""Wide tables, which have a column for each period of the day, as tables with a row for each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from distsep.tables.cells import Shapes, as_text, is_blank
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
