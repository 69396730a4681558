"""The table of limits: `row, capacity`, and perhaps `sense`."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distsep.core.arrays import Floats, Indices, Ints
from distsep.core.errors import InputError
from distsep.models.allocation.request import Request
from distsep.models.allocation.sheet import Sheet, opened
from distsep.tables.cells import as_text, trimmed
from distsep.tables.labels import Labels
from distsep.tables.table import quoted

_SPELLINGS = {
    "<=": "<= =< ≤ < l le leq max maximum atmost upper",
    ">=": ">= => ≥ > g ge geq min minimum atleast lower",
    "=": "= == e eq equal equals exact exactly",
}
_SENSES = {word: sense for sense, words in _SPELLINGS.items() for word in words.split()}


@dataclass(frozen=True)
class Limits:
    source: str
    names: list[str]
    capacity: Floats  # (m,) infinite where a row has no limit
    senses: list[str]
    place: Ints  # (m,) of each row's line among the table's
    column: int  # the place of the names' column
    title: str  # and its name
    account: list[str]

    def find(self, names: Sequence[str]) -> Indices:
        """Each name's row, or -1. A name that no row has exactly may differ as `_loose` allows."""
        exact = {name: j for j, name in enumerate(self.names)}
        rows = [exact[x] if x in exact else self._by_loose.get(_loose(x), -1) for x in names]
        return np.array(rows, np.int32)

    @cached_property
    def _by_loose(self) -> dict[str, int]:
        counts = Counter(loose := [_loose(name) for name in self.names])
        return {name: j for j, name in enumerate(loose) if counts[name] == 1}

    def lacks(self, name: str) -> str:
        """That there is no such row, and which may have been meant."""
        near = [own for own in self.names if own.lstrip("0") == name.lstrip("0")]
        near = near or difflib.get_close_matches(name[:80], self.names[:10_000], 1, 0.8)
        hint = f", which has {quoted(near[0])}" if near else ""
        return f"the row {quoted(name)} is not in {self.source}{hint}"


def _loose(name: str) -> str:
    """Without what programs change in a name: case, spaces, a first apostrophe, the ".0" of 7.0."""
    name = " ".join(unicodedata.normalize("NFC", name).casefold().split()).removeprefix("'")
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", name)


def read_limits(given: Any, request: Request) -> Limits:
    """Read and check a file or a DataFrame of limits."""
    # The capacity counts twice, which tells this sheet of a workbook from that of the options.
    sheet = Sheet(
        opened(given, "limits", ("row", "capacity", "capacity", "sense"), request), request
    )
    row, capacity, sense = _choose(sheet)
    sheet.load()
    labels, read = Labels.of(sheet.cells.columns[row]), sheet.numbers(capacity)
    values = read.value
    sheet.pass_over(np.isnan(values) & (read.blank | sheet.repeats_header(capacity)))
    if not sheet.good.any():
        raise InputError(f"{sheet.table.source}: it has a header, but no limits")
    sheet.refuse(labels.code < 0, lambda _: "it names no row")
    sheet.refuse(read.blank, lambda k: f"the row {quoted(sheet.text(row, k))} has no capacity")
    sheet.refuse_values(np.isnan(values), "capacity", capacity, "is not a number")
    senses = np.full(len(values), "<=")
    if sense is not None:
        senses = np.array([_sense(x) for x in trimmed(sheet.cells.columns[sense]).to_pylist()])
        sheet.refuse_values(senses == "", "sense", sense, "is not <=, >= or =")
    impossible = np.isinf(values) & (senses != np.where(values > 0, "<=", ">="))
    sheet.refuse(impossible, lambda k: f"no usage can be {senses[k]} {values[k]}")

    place = np.flatnonzero(sheet.good)
    first = np.zeros(len(labels.names) + 1, np.int64)
    first[labels.code[place[::-1]]] = place[::-1]
    sheet.refuse(
        first[labels.code] != np.arange(len(values)),
        lambda k: (
            f"the row {quoted(sheet.text(row, k))} is repeated from line "
            f"{sheet.cells.row[first[labels.code[k]]]}"
        ),
    )
    return Limits(
        sheet.table.source,
        as_text(labels.names).take(labels.code[place]).to_pylist(),
        values[place],
        senses[place].tolist(),
        place,
        row,
        sheet.table.header[row],
        sheet.account(f"{len(place):,} row{'s' * (len(place) != 1)}"),
    )


def _sense(text: str) -> str:
    """ "<=", ">=" or "=", or "" for what is none of them. An empty cell means "<="."""
    return _SENSES.get(re.sub(r"""[\s'"_]""", "", text.lower()) or "<=", "")


def _choose(sheet: Sheet) -> tuple[int, int, int | None]:
    capacity = sheet.take("capacity", sheet.find("capacity"))
    if (row := sheet.find("row", insist=False)) is not None:
        sheet.take("row", row)
    sense = sheet.find("sense")
    if sense is None and "sense" not in sheet.request.columns:
        # Under whatever name: to overlook a ">=" would plan another problem.
        filled = {k: sheet.filled(k) for k in sheet.free()}
        signs = (
            k for k, cells in filled.items() if any(len(x) != 1 or x in "<>=≤≥" for x in cells)
        )
        sense = next((k for k in signs if all(map(_sense, filled[k]))), None)
    if sense is not None:
        sheet.take("sense", sense)
    if row is None:
        others = [k for k in sheet.free() if sheet.filled(k)]
        others = [k for k in others if sheet.table.header[k]] or others
        row = sheet.take("row", others[0] if len(others) == 1 else None)
    return row, capacity, sense
