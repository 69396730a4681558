"""A table of limits for sites and feeders: `site,limit_kw`, `feeder,limit_kw`, or both."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.columns import Chooser
from distsep.models.charging.files.opening import Source, opened
from distsep.models.charging.files.options import ENERGY_UNITS, ReadOptions
from distsep.models.charging.files.units import in_kw, title_unit
from distsep.models.charging.files.vocabulary import MENTIONS, squashed
from distsep.tables.cells import labels_of, trimmed
from distsep.tables.faults import Faults
from distsep.tables.numbers import NumberReader
from distsep.tables.table import quoted

_KINDS = ("site", "feeder")


@dataclass(frozen=True)
class SiteLimit:
    kind: str  # "site" or "feeder"
    name: str
    limit_kw: float


def read_site_limits(source: Source, options: ReadOptions) -> list[SiteLimit]:
    """Each row limits its feeder if it names one, and otherwise its site."""
    options = options.reading("site-limits")
    table = opened(
        source, options, lambda row: vocabulary.roles_named(row, _KINDS) + any(map(_is_limit, row))
    )
    # A column's number, or an empty name, speaks of the sessions' file unless it is aimed here.
    shared = {
        key: name for key, name in options.columns.items() if ":" in key or name.strip("0123456789")
    }
    chooser = Chooser(table, replace(options, columns=shared), [])
    column = _choose(chooser)
    faults = Faults(table, table.load(list(range(len(table.header)))))
    names = {
        kind: labels_of(faults.cells.columns[chooser.taken[kind][0]]).to_pylist()
        for kind in _KINDS
        if kind in chooser.taken
    }
    read = NumberReader(table, faults.cells, options.decimal, []).read(column)
    nameless = np.array([not any(row) for row in zip(*names.values(), strict=True)], bool)
    faults.pass_over(read.blank & nameless, [])
    unit = vocabulary.amount_unit(table.header[column]) or title_unit(table.title) or "kW"
    if unit in ENERGY_UNITS:
        raise InputError(f"{table.source}: its limits are in {unit}; give them in kW or amperes")
    if own := chooser.ranked("unit")[1]:
        coded = pc.utf8_lower(trimmed(faults.cells.columns[own[0]])).dictionary_encode()
        units = coded.dictionary.to_pylist()
        read = replace(read, units=tuple(units), unit=coded.indices.to_numpy())
    kw = in_kw(read, unit, column, chooser, faults)
    faults.add_values(~(kw >= 0), "limit", (column,), "is not a number from 0 up")
    if faults.count:
        raise faults.error()
    limits: dict[tuple[str, str], SiteLimit] = {}
    for k in np.flatnonzero(faults.good).tolist():
        where = f"{table.source}, row {faults.cells.row[k]}"
        given = [(kind, names[kind][k]) for kind in names if names[kind][k]]
        if not given:
            raise InputError(f"{where}: it names no {' or '.join(names)}")
        limit = SiteLimit(*given[-1], float(kw[k]))
        if limits.setdefault(given[-1], limit) != limit:
            raise InputError(f"{where}: the {limit.kind} {quoted(limit.name)} has a second limit")
    if not limits:
        raise InputError(f"{table.source}: it has a header, but no limits")
    return list(limits.values())


def _is_limit(name: str) -> bool:
    return bool(MENTIONS["limit"].search(squashed(name)) or vocabulary.amount_unit(name))


def _choose(chooser: Chooser) -> int:
    """Take the columns of names, and return that of the limits."""
    table = chooser.table
    for kind in _KINDS:
        chooser.one(kind)
    limits = list(
        chooser.named("limit") or [k for k in chooser.free() if _is_limit(table.header[k])]
    )
    if not chooser.taken and len(table.header) == 2 and len(limits) == 1:
        chooser.take("site", 1 - limits[0])
    if not chooser.taken or not limits:
        raise InputError(
            f"{table.source}: it needs a column site or feeder, and a column limit_kw. The header "
            f"has {table.listing()}"
        )
    return chooser.only("limit", limits)
