"""Prices, limits and loads: which column holds them, and in which unit."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.columns import Chooser, likeness_for
from distsep.models.charging.files.options import ENERGY_UNITS, PRICE_UNITS, ReadOptions
from distsep.models.charging.files.periods import choose_period_columns, read_periods
from distsep.models.charging.files.units import POWER_UNITS, in_unit
from distsep.models.charging.files.vocabulary import MENTIONS, squashed, words_of
from distsep.models.charging.records import Steps
from distsep.tables.cells import Shapes, trimmed
from distsep.tables.faults import Faults
from distsep.tables.formats import open_table
from distsep.tables.numbers import NumberReader, Numbers, is_number
from distsep.tables.table import listing, quoted

#: A typical price above this, in a column that names no unit, is unlikely to be per kWh.
_LIKELY_MOST = 3.0


@dataclass(frozen=True)
class _Series:
    """A file of values in time, with its columns chosen."""

    chooser: Chooser
    faults: Faults
    column: int
    numbers: Numbers

    @property
    def name(self) -> str:
        return self.chooser.table.header[self.column]

    def unit_text(self) -> str:
        """What a column of units says, if there is one."""
        columns = self.chooser.ranked("unit")[1]
        return " ".join(value for k in columns for value in self.chooser.filled(k)[:1])


def read_prices(path: Path | str, options: ReadOptions, zone: str | None) -> Steps:
    """Prices per kWh. `zone` is the run's, as `Sessions.zone` gives it."""
    series = _open(path, options, "price")
    steps = read_periods(series.chooser, series.faults, series.numbers, "price", zone)
    unit = options.price_unit or _price_unit(series, steps)
    if unit != "kWh":
        steps.notes.append(f"prices were converted from {unit if '/' in unit else f'per {unit}'}")
    return replace(steps, value=steps.value / PRICE_UNITS[unit])


def read_kw_series(path: Path | str, options: ReadOptions, zone: str | None, what: str) -> Steps:
    """A "limit" or a "load", in kW. A meter's energy in each period becomes its mean power."""
    series = _open(path, options, what)
    chooser, faults, read = series.chooser, series.faults, series.numbers
    named = f"{series.name} {series.unit_text()}"
    power = vocabulary.power_unit(named)
    energy = None if power else vocabulary.energy_unit(named)
    if not power and not energy and read.unit is None and squashed(series.name) != what:
        chooser.notes.append(f"the column {quoted(series.name)} names no unit, and was read in kW")
    sizes = ENERGY_UNITS if energy else POWER_UNITS
    value = in_unit(read, energy or power or "kW", sizes, series.column, faults)
    if what == "limit":
        faults.add_values(value < 0, what, (series.column,), "is negative")
    steps = read_periods(chooser, faults, replace(read, value=value), what, zone, bool(energy))
    if energy:
        steps.notes.append(f"the {energy} of each period were converted to kW")
        return replace(steps, value=steps.value * 3600 / (steps.end - steps.start).astype(np.int64))
    return steps


def _open(path: Path | str, options: ReadOptions, what: str) -> _Series:
    times = likeness_for(options, ("time",), ("time", what))
    table = open_table(
        path, options, lambda row: times(row) + any(MENTIONS[what].search(squashed(c)) for c in row)
    )
    chooser = Chooser(table, options, list(table.notes))
    if not table.sample:
        raise InputError(f"{table.source}: it has a header, but no {what}s")
    choose_period_columns(chooser)
    faults = Faults(table, table.load(list(range(len(table.header)))))
    part = options.price_column if what == "price" else None
    column = _value_column(chooser, faults, what, _keep_one_area(chooser, faults, what, part))
    chooser.take(what, column)
    small = what == "price" and vocabulary.price_unit(table.header[column]) in ("kWh", "ct/kWh")
    numbers = NumberReader(table, faults.cells, options.decimal, chooser.notes).read(column, small)
    return _Series(chooser, faults, column, numbers)


def _matching(part: str, names: dict[int, str]) -> list[int]:
    """The names that are `part`, or else those that hold it as whole words, or else at all."""
    key, words = squashed(part), f" {' '.join(words_of(part))} "
    return (
        [k for k, name in names.items() if name.casefold() == part.strip().casefold()]
        or [k for k, name in names.items() if key and words in f" {' '.join(words_of(name))} "]
        or [k for k, name in names.items() if (key or part) in (squashed(name) if key else name)]
    )


def _keep_one_area(chooser: Chooser, faults: Faults, what: str, part: str | None) -> str | None:
    """Where rows name their zones, keep those of one. Returns `part` unless that used it up."""
    columns = [k for k in chooser.ranked("area")[1] if chooser.kind(k) == "text"]
    if not columns:
        return part
    labels = pc.binary_join_element_wise(*(trimmed(faults.cells.columns[k]) for k in columns), " ")
    coded = labels.dictionary_encode()
    heading = " ".join(chooser.table.header[k] for k in columns)
    names = dict(enumerate(coded.dictionary.to_pylist()))
    names = {k: name for k, name in names.items() if name.strip() and name != heading}
    found = _matching(part, names) if part else []
    if len(names) > 1:
        if len(found) != 1:
            remedy = "Choose with --price-column" if what == "price" else "Keep the rows of one"
            raise InputError(
                f"{chooser.table.source}: it has {what}s for several zones: "
                f"{listing([names[k] for k in found or names])}. {remedy}"
            )
        faults.good &= coded.indices.to_numpy() == found[0]
        chooser.notes.append(f"the rows of {quoted(names[found[0]])} were taken")
    return None if found else part


def _value_column(chooser: Chooser, faults: Faults, what: str, part: str | None) -> int:
    if named := chooser.named(what):
        return named[0]
    table = chooser.table
    free = {k: table.header[k] for k in chooser.free() if not _is_other(table.header[k], what)}
    numeric = [k for k in free if _has_numbers(chooser, faults, k)]
    mentioned = [k for k in free if MENTIONS[what].search(squashed(free[k]))]
    plain = [k for k in free if re.fullmatch(f"{what}(kw)?", squashed(free[k]))]
    with_unit = [k for k in numeric if what != "price" and vocabulary.power_unit(free[k])]
    likely = plain or [k for k in mentioned if k in numeric] or with_unit or numeric or mentioned
    if part:
        found = _matching(part, free)
        # ENTSO-E names its one zone in a title, or as "BZN|NL" above an empty column.
        beside = [table.title, *(free[k] for k in free if "|" in free[k] and k not in numeric)]
        if (
            len(likely) != 1
            or set(found) & {*numeric}
            or not _matching(part, dict(enumerate(beside)))
        ):
            likely = [k for k in found if k in numeric] or found
            likely = [k for k in likely if k in mentioned] or likely
        if not likely:
            raise InputError(
                f"{table.source}: --price-column: no column's name holds {quoted(part)}. It has "
                f"{table.listing(numeric or free)}"
            )
    if not likely:
        raise chooser.missing(what)
    if len(likely) > 1 and what == "price":
        raise InputError(
            f"{table.source}: the prices may be in any of the columns {table.listing(likely)}. "
            "Choose with --price-column and a part of the name that only one of them has"
        )
    return chooser.only(what, likely)


def _is_other(name: str, what: str) -> bool:
    """Whether a name rules its column out: a price is no load, and a load no price."""
    if what == "price":
        return vocabulary.fits("power", name) or (
            vocabulary.fits("energy", name) and _is_bare(name)
        )
    return bool(vocabulary.energy_unit(name)) and not _is_bare(name)


def _is_bare(name: str) -> bool:
    """Whether a name speaks of no money, and of nothing per unit."""
    return not re.search(r"(/|per)\W*[km]wh|[€$£]|price|preis|eur", name.lower())


def _has_numbers(chooser: Chooser, faults: Faults, column: int) -> bool:
    """A zone that was formed later has its first prices far down."""
    if chooser.filled(column):
        return chooser.numeric(column)
    return any(map(is_number, Shapes.of(faults.cells.columns[column]).shapes))


def _price_unit(series: _Series, steps: Steps) -> str:
    table, in_cells = series.chooser.table, series.numbers.units
    units = {
        vocabulary.price_unit(f"{u} kWh" if u in ("ct", "c", "p", "øre", "öre") else u)
        for u in in_cells
    }
    if len(units - {None}) > 1:
        raise InputError(
            f"{table.source}: its prices are in several units: {listing(in_cells[1:])}"
        )
    in_title = re.findall(r"\S*\s*(?:/|per|pro)\s*[km]wh", table.title, re.IGNORECASE)
    for text in (*(units - {None}), series.name, series.unit_text(), *in_title):
        if text and (unit := vocabulary.price_unit(text)):
            return unit
    if any(squashed(name).startswith("deliverystart") for name in table.header):
        return "MWh"  # Nord Pool names only the currency.
    typical = float(np.median(np.abs(steps.value)))
    if squashed(series.name) != "price" and typical > _LIKELY_MOST:
        raise InputError(
            f"{table.source}: the column {quoted(series.name)} names no unit, and its typical "
            f"value is {typical:g}. Name it with --price-unit MWh, kWh or ct/kWh"
        )
    if squashed(series.name) != "price" or typical > _LIKELY_MOST:
        steps.notes.append("prices were read per kWh; --price-unit names another unit")
    return "kWh"
