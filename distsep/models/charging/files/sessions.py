"""Charging sessions from an operator's export."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distsep.arrays import Floats
from distsep.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.cells import as_text, first_holders, trimmed
from distsep.models.charging.files.columns import Chooser, likeness_for
from distsep.models.charging.files.faults import Faults, rows_text
from distsep.models.charging.files.formats import open_table
from distsep.models.charging.files.numbers import NumberReader, Numbers
from distsep.models.charging.files.options import ENERGY_UNITS, SESSION_ROLES, ReadOptions
from distsep.models.charging.files.stays import choose_stay_columns, read_stays
from distsep.models.charging.files.units import POWER_UNITS, in_unit
from distsep.models.charging.records import Sessions

#: A typical session above this many kWh, or kW, is more likely in Wh or W.
_LIKELY_MOST = 500

_NO_ENERGY = re.compile(
    r"/|per|price|preis|prijs|pris|cost|fee|tarif|rate|meter|zahler|start|stop|end|batter|capacit"
    r"|initial|soc|solar|green|loss"
)


def read_sessions(
    path: Path | str,
    options: ReadOptions,
    wanted: Sequence[str] = (),
    row_groups: Sequence[int] | None = None,
) -> Sessions:
    """Read and check a file of sessions.

    `wanted` may ask for "site", "feeder", "battery" and "initial", which are None if the file lacks
    them. `row_groups` reads a part of a Parquet file, whose ids are checked within that part only.
    """
    likeness = likeness_for(options, ("session", "arrival", "departure", "energy"), SESSION_ROLES)
    table = open_table(path, options, likeness, sessions=True, row_groups=row_groups)
    chooser = Chooser(table, options, notes := list(table.notes))
    _choose(chooser, wanted)
    # The first column is where a row of totals says what it is.
    cells = table.load(sorted({0, *(k for columns in chooser.taken.values() for k in columns)}))
    if not len(cells.row):
        raise InputError(f"{table.source}: it has a header, but no sessions")
    faults, numbers = Faults(table, cells), NumberReader(table, cells, options.decimal, notes)
    stays = read_stays(chooser, faults, numbers)
    amounts = {
        "energy_kwh": _energy(chooser, faults, numbers),
        "power_kw": _power(chooser, faults, numbers),
    }
    faults.add(
        (amounts["power_kw"] == 0) & (amounts["energy_kwh"] > 0),
        lambda _: "the power is 0, so its energy cannot be delivered",
    )
    for role in ("battery", "initial"):
        if role in chooser.taken:
            amounts[f"{role}_kwh"] = _stored(role, chooser, faults, numbers)
    names = _names(chooser, faults)
    skipped = _skipped(names, faults, options)
    kept = slice(None) if faults.good.all() else faults.good
    texts = {"names": names} | {
        role: trimmed(cells.columns[chooser.taken[role][0]])
        for role in ("site", "feeder")
        if role in chooser.taken
    }
    return Sessions(
        source=table.source,
        row=cells.row[kept],
        arrival=stays.arrival[kept].view("datetime64[s]"),
        departure=stays.departure[kept].view("datetime64[s]"),
        zone=stays.zone,
        columns=chooser.account(),
        notes=notes,
        skipped=skipped,
        **{name: np.require(values[kept], requirements="W") for name, values in amounts.items()},
        **{
            name: text if kept is not faults.good else text.filter(kept)
            for name, text in texts.items()
        },
    )


def _choose(chooser: Chooser, wanted: Sequence[str]) -> None:
    choose_stay_columns(chooser)
    for role in wanted:
        chooser.one(role, chooser.numeric if role in ("battery", "initial") else lambda _: True)
    if chooser.one("energy", lambda k: _holds_energy(chooser, k)) is None:
        header = chooser.table.header
        with_unit = [k for k in chooser.free() if vocabulary.energy_unit(header[k])]
        likely = [k for k in with_unit if not _NO_ENERGY.search(header[k].lower())]
        likely = [k for k in likely if chooser.numeric(k)] or chooser.ranked("energy")[1]
        likely = [k for k in likely if "/" not in header[k]]
        if not likely or chooser.named("energy") == ():
            raise chooser.missing("energy")
        chooser.take("energy", chooser.only("energy", likely))
    if chooser.one("power", chooser.numeric) is None and chooser.options.power_kw is None:
        raise chooser.missing("power", "Give the chargers' power with --power-kw KW, or name it")
    if (named := chooser.named("session")) is not None:
        chooser.take("session", named[0] if named else None)
    else:
        # Any of several ids serves, since an id changes no plan.
        ids = (k for group in chooser.ranked("session") for k in group)
        chooser.take("session", next((k for k in ids if chooser.kind(k) != "blank"), None))
    chooser.taken = dict(sorted(chooser.taken.items(), key=lambda item: item[0] != "session"))


def _holds_energy(chooser: Chooser, column: int) -> bool:
    return chooser.numeric(column) and "/" not in chooser.table.header[column]


def _amount(what: str, column: int, faults: Faults, numbers: NumberReader, small: bool) -> Numbers:
    """A column of numbers that may be blank, but not negative."""
    read = numbers.read(column, small)
    for where, fault in (
        (np.isnan(read.value) & ~read.blank, "is not a number"),
        (read.value < 0, "is negative"),
    ):
        faults.add(where, lambda k, f=fault: f"the {what} {faults.shown((column,), k)} {f}")  # type: ignore[misc]
    return read


def _energy(chooser: Chooser, faults: Faults, numbers: NumberReader) -> Floats:
    (column,) = chooser.taken["energy"]
    unit = chooser.options.energy_unit or vocabulary.energy_unit(chooser.table.header[column])
    read = _amount("energy", column, faults, numbers, small=unit != "Wh")
    faults.add(read.blank, lambda _: "it has no energy")
    kwh = in_unit(read, unit or "kWh", ENERGY_UNITS, column, faults)
    if unit is None and read.unit is None:
        _assume_unit("energy", kwh, chooser, faults, "Say which with --energy-unit Wh or kWh")
    return kwh


def _power(chooser: Chooser, faults: Faults, numbers: NumberReader) -> Floats:
    default = chooser.options.power_kw
    if "power" not in chooser.taken:
        return np.full(len(faults.good), default, np.float64)
    (column,) = chooser.taken["power"]
    unit = vocabulary.power_unit(chooser.table.header[column])
    read = _amount("power", column, faults, numbers, small=unit != "W")
    kw = in_unit(read, unit or "kW", POWER_UNITS, column, faults)
    if unit is None and read.unit is None:
        advice = "Add (W) or (kW) to its name, or give --column power= and --power-kw KW"
        _assume_unit("power", kw, chooser, faults, advice)
    if default is None:
        faults.add(read.blank, lambda _: "it has no power; --power-kw gives one to such rows")
        return kw
    chooser.notes.append(
        f"--power-kw holds for the {int((read.blank & faults.good).sum()):,} rows that give no "
        "power; with --column power= it holds for all"
    )
    return np.where(read.blank, default, kw)


def _assume_unit(role: str, values: Floats, chooser: Chooser, faults: Faults, advice: str) -> None:
    name, unit = chooser.table.listing(chooser.taken[role]), "kWh" if role == "energy" else "kW"
    used = values[faults.good & (values > 0)]
    if len(used) and (typical := float(np.median(used))) > _LIKELY_MOST:
        raise InputError(
            f"{chooser.table.source}: the column {name} names no unit, and its typical value, "
            f"{typical:,.0f}, may be in {unit[1:]} or in {unit}. {advice}"
        )
    chooser.notes.append(f"the column {name} names no unit, and was read in {unit}")


def _stored(role: str, chooser: Chooser, faults: Faults, numbers: NumberReader) -> Floats:
    """The kWh that a battery holds when full, or on arrival; NaN where the file is silent."""
    (column,) = chooser.taken[role]
    unit = vocabulary.energy_unit(chooser.table.header[column]) or "kWh"
    what = "battery's size" if role == "battery" else "charge on arrival"
    read = _amount(what, column, faults, numbers, small=unit != "Wh")
    return in_unit(read, unit, ENERGY_UNITS, column, faults)


def _names(chooser: Chooser, faults: Faults) -> pa.Array:
    """Each row's id. Where the file has none, a row's number stands in."""
    row = faults.cells.row
    if "session" not in chooser.taken:
        chooser.notes.append("no column holds an id, so each session is named by its row")
        return as_text(pa.array(row))
    (column,) = chooser.taken["session"]
    names = trimmed(faults.cells.columns[column])
    empty = pc.binary_length(names).to_numpy() == 0
    if (empty & faults.good).any():
        numbered = pc.binary_join_element_wise("row ", as_text(pa.array(row)), "")
        names = pc.if_else(empty, numbered, names)
        chooser.notes.append(
            f"the row's number stands in for the id in {rows_text(row[empty & faults.good])}"
        )
    places = np.flatnonzero(faults.good)
    holders = first_holders(names if len(places) == len(row) else names.take(places))
    if holders is None:
        return names
    if not _is_surely_an_id(chooser, column):
        del chooser.taken["session"]
        chooser.notes.append(
            f"{chooser.table.listing([column])} repeats, so each session is named by its row"
        )
        return as_text(pa.array(row))
    first = np.arange(len(row))
    first[places] = places[holders]
    faults.add(
        first != np.arange(len(row)),
        lambda k: (
            f"the id {faults.shown((column,), k)} is repeated from row {row[first[k]]}; "
            "--column session= names sessions by their rows instead"
        ),
    )
    return names


def _is_surely_an_id(chooser: Chooser, column: int) -> bool:
    """A column such as "Vehicle" names the sessions only as long as it does not repeat."""
    name = chooser.table.header[column]
    sure = any(pattern.fits(name) for pattern in vocabulary.NAMES["session"][:2])
    return sure or "session" in chooser.options.columns


def _skipped(names: pa.Array, faults: Faults, options: ReadOptions) -> pd.DataFrame:
    """The faulty rows, if the run may go on without them."""
    if not faults.good.any():
        if faults.count:
            raise faults.error("No row can be planned")
        raise InputError(f"{faults.table.source}: it has a header, but no sessions")
    if faults.count and not options.skip_bad_rows:
        raise faults.error("--skip-bad-rows plans the other rows, and lists these in skipped.csv")
    places, reasons = faults.listed()
    listed = names.take(places).to_pylist()
    return pd.DataFrame({"row": faults.cells.row[places], "session": listed, "reason": reasons})
