"""A file of values in time: its columns of times, and the labels that part its rows into series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.arrays import Flags, Indices
from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.columns import Chooser, likeness_for
from distsep.models.charging.files.layouts import Layout, layout_of
from distsep.models.charging.files.opening import Source, opened
from distsep.models.charging.files.options import ReadOptions
from distsep.models.charging.files.time_columns import choose_time_columns
from distsep.models.charging.files.vocabulary import MENTIONS, VALUE, spaced, squashed
from distsep.tables.cells import Shapes, flags, is_blank, trimmed
from distsep.tables.faults import Faults
from distsep.tables.numbers import NumberReader, Numbers, is_number
from distsep.tables.wide import longest_of_several, melted, period_columns

#: Columns whose texts tell how good a value is, or which of two equal clock times it has.
_FLAGS = re.compile(r"quali|status|flag|valid|dst|repeat|time ?zone|\btz\b|note|comment|estim")
#: Figures about the series, such as a day's mean, which stand beside it in JSON.
_SUMMARY = re.compile(r"average|avg|mean|m(in|ax)(imum)?price")


@dataclass(frozen=True)
class Series:
    """An open file, with the columns of its times chosen."""

    what: str  # "price", "limit" or "load"
    chooser: Chooser
    faults: Faults
    layout: Layout
    zone: str | None  # the run's

    @classmethod
    def open(cls, source: Source, options: ReadOptions, what: str, zone: str | None) -> Self:
        named = likeness_for(options, (), ("time", what))

        def likeness(row: Sequence[str]) -> int:
            times = any(vocabulary.fits("time", c) or vocabulary.side_of(c) for c in row)
            names = [name for name in map(squashed, row) if not _SUMMARY.search(name)]
            values = any(MENTIONS[what].search(name) or VALUE.search(name) for name in names)
            return named(row) + times + values + 3 * bool(period_columns(row))

        table = melted(longest_of_several(opened(source, options, likeness)))
        if not table.sample:
            raise InputError(f"{table.source}: it has a header, but no {what}s")
        chooser = Chooser(table, options, list(table.notes))
        choose_time_columns(chooser, zoned=zone is not None)
        faults = Faults(table, table.load(list(range(len(table.header)))))
        layout = layout_of(table, what)
        if layout.name:
            chooser.notes.append(f"it has the layout of {layout.name}")
        return cls(what, chooser, faults, layout, zone)

    @property
    def header(self) -> list[str]:
        return self.chooser.table.header

    @cached_property
    def _times(self) -> pa.Array:
        """Each row's times as one text."""
        taken = self.chooser.taken
        return self._joined(
            [k for role in ("time", "interval", "end") for k in taken.get(role, ())]
        )

    @cached_property
    def time_code(self) -> Indices:
        """(n,) equal for rows whose times are written alike."""
        return self._times.dictionary_encode().indices.to_numpy()

    @cached_property
    def records(self) -> Flags:
        """(n,) the rows that may have a time, unlike a blank row, a total or a second header."""
        first = self._joined([self.chooser.taken["time"][0]])
        return flags(pc.match_substring_regex(first, r"\d"))

    def labels(self, roles: tuple[str, ...]) -> tuple[list[str], Indices]:
        """The names of the series that share the rows, and each row's among them, or -1.

        A name joins the cells of the columns of these roles, and of those that tell apart rows of
        the same time.
        """
        chooser = self.chooser
        known = {k for role in roles for k in chooser.ranked(role)[1]}
        columns = [
            k
            for k in chooser.free()
            if chooser.filled(k) and not chooser.numeric(k)
            if k in known or self._parts_rows(k)
        ]
        if not columns:
            return [""], np.where(self.records, 0, -1).astype(np.int32)
        texts = pc.if_else(self.records, self._joined(columns), None).dictionary_encode()
        names = [" ".join(dict.fromkeys(text.split())) for text in texts.dictionary.to_pylist()]
        return names, texts.indices.fill_null(-1).to_numpy()

    def _parts_rows(self, column: int) -> bool:
        if self.chooser.kind(column) != "text" or _FLAGS.search(spaced(self.header[column])):
            return False
        own = self._joined([column]).dictionary_encode().indices.to_numpy()[self.records]
        times = self.time_code[self.records].astype(np.int64)
        return len(np.unique(times << 32 | own)) > 1.3 * len(np.unique(times))

    def _joined(self, columns: list[int]) -> pa.Array:
        cells = self.faults.cells.columns
        return pc.binary_join_element_wise(*(trimmed(cells[k]) for k in columns), " ")

    def filled(self, column: int) -> Flags:
        """(n,) the rows in which a column is not blank."""
        shapes = Shapes.of(self.faults.cells.columns[column])
        return ~shapes.spread([is_blank(shape) for shape in shapes.shapes], bool)

    def has_numbers(self, column: int) -> bool:
        """A zone that was formed later has its first prices far down."""
        if self.chooser.filled(column):
            return self.chooser.numeric(column)
        return any(map(is_number, Shapes.of(self.faults.cells.columns[column]).shapes))

    def numbers(self, column: int, small: bool = False) -> Numbers:
        chooser = self.chooser
        reader = NumberReader(
            chooser.table, self.faults.cells, chooser.options.decimal, chooser.notes
        )
        return reader.read(column, small)


def matching(part: str, names: dict[int, str]) -> list[int]:
    """The names that are `part`, or else those that hold it as whole words, or else at all."""
    key, words = squashed(part), f" {spaced(part)} "
    return (
        [k for k, name in names.items() if name.casefold() == part.strip().casefold()]
        or [k for k, name in names.items() if key and words in f" {spaced(name)} "]
        or [k for k, name in names.items() if (key or part) in (squashed(name) if key else name)]
    )
