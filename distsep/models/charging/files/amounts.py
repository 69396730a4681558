"""Each session's energy and power, and what its battery holds."""

import re

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.columns import Chooser
from distsep.models.charging.files.options import ENERGY_UNITS
from distsep.models.charging.files.units import in_kw, in_unit
from distsep.tables.faults import Faults
from distsep.tables.numbers import NumberReader, Numbers

#: A typical session above this many kWh, or kW, is more likely in Wh or W.
_LIKELY_MOST = 500

_STORED = {
    "battery": "battery's size",
    "initial": "charge on arrival",
    "delivered": "energy delivered",
}

#: Columns in kWh that do not hold a session's energy.
_NO_ENERGY = re.compile(
    r"/|per\b|per[ _]?k|price|preis|prijs|pris|cost|fee|tarif|\brate|meter|z[aä]hler|start|stop"
    r"|\bend|batter|capacit|initial|soc|solar|green|loss"
)


def choose_amount_columns(chooser: Chooser, delivered: bool) -> None:
    """Take the columns of the energy, or of a meter's two readings, and of the power."""
    header = chooser.table.header
    if delivered:
        _choose_delivered(chooser)
    if chooser.one("energy", lambda k: chooser.numeric(k) and "/" not in header[k]) is None:
        chooser.taken["energy"] = _unusual_energy(chooser)
    if chooser.one("power", chooser.numeric) is None and chooser.options.power_kw is None:
        raise chooser.missing("power", "Give the chargers' power with --power-kw KW, or name it")


def _choose_delivered(chooser: Chooser) -> None:
    """A lone column such as "kWhDelivered" is the session's energy, and not a part of it."""
    asked = chooser.named("energy") or ()
    energies = {k for group in chooser.ranked("energy") for k in group} | {*asked}
    column = chooser.one("delivered", lambda k: k not in asked and chooser.kind(k) != "text")
    if column is not None and "delivered" not in chooser.followed and energies <= {column}:
        del chooser.taken["delivered"]


def _unusual_energy(chooser: Chooser) -> tuple[int, ...]:
    header = chooser.table.header
    numeric = [k for k in chooser.free() if chooser.numeric(k)]
    with_unit = [k for k in numeric if vocabulary.energy_unit(header[k])]
    readings = [
        [k for k in numeric if vocabulary.fits(role, header[k]) and _is_reading(header[k])]
        for role in ("last reading", "first reading")
    ]
    if chooser.options.column("energy") is None:
        if likely := [k for k in with_unit if not _NO_ENERGY.search(header[k].lower())]:
            return (chooser.only("energy", likely),)
        if all(len(columns) == 1 for columns in readings):
            return readings[0][0], readings[1][0]
        # The right name over the wrong content, whose rows can then be blamed.
        if named := [k for k in chooser.ranked("energy")[1] if "/" not in header[k]]:
            return (chooser.only("energy", named),)
    raise chooser.missing("energy")


def _is_reading(name: str) -> bool:
    return not vocabulary.fits("arrival", name) and not vocabulary.fits("departure", name)


def read_amounts(chooser: Chooser, faults: Faults, numbers: NumberReader) -> dict[str, Floats]:
    """The fields of `Sessions` that are in kWh and kW. Faulty rows are blamed."""
    energy, power = _energy(chooser, faults, numbers), _power(chooser, faults, numbers)
    faults.add((power == 0) & (energy > 0), lambda _: "the power is 0, but the energy is not")
    stored = (role for role in _STORED if role in chooser.taken)
    return {"energy_kwh": energy, "power_kw": power} | {
        f"{role}_kwh": _stored(role, chooser, faults, numbers) for role in stored
    }


def _amount(what: str, column: int, faults: Faults, numbers: NumberReader, small: bool) -> Numbers:
    """A column of numbers that may be blank, but not negative."""
    read = numbers.read(column, small)
    faults.add_values(np.isnan(read.value) & ~read.blank, what, (column,), "is not a number")
    if what != _STORED["delivered"]:  # A vehicle may have fed back more than it has drawn.
        faults.add_values(read.value < 0, what, (column,), "is negative")
    return read


def _energy(chooser: Chooser, faults: Faults, numbers: NumberReader) -> Floats:
    columns, parts, unitless = chooser.taken["energy"], [], False
    what = "energy" if len(columns) == 1 else "meter reading"
    for column in columns:
        unit = chooser.options.energy_unit or vocabulary.energy_unit(chooser.table.header[column])
        read = _amount(what, column, faults, numbers, small=unit != "Wh" and len(columns) == 1)
        faults.add(read.blank, lambda _: f"it has no {what}")
        parts.append(in_unit(read, unit or "kWh", ENERGY_UNITS, column, faults))
        unitless |= unit is None and read.unit is None
    # Rounding removes what the subtraction of large readings adds.
    kwh = parts[0] if len(parts) == 1 else np.round(parts[0] - parts[1], 6)
    faults.add(kwh < 0, lambda _: "the meter's last reading is below its first")
    if unitless:
        advice = "Say which with --energy-unit Wh or --energy-unit kWh"
        _assume_unit("energy", kwh, chooser, faults, advice)
    return kwh


def _power(chooser: Chooser, faults: Faults, numbers: NumberReader) -> Floats:
    default = chooser.options.power_kw
    if "power" not in chooser.taken:
        return np.full(len(faults.good), default, np.float64)
    (column,) = chooser.taken["power"]
    unit = vocabulary.amount_unit(chooser.table.header[column])
    unit = None if unit in ENERGY_UNITS else unit
    read = _amount("power", column, faults, numbers, small=unit != "W")
    kw = in_kw(read, unit or "kW", column, chooser, faults)
    if unit is None and read.unit is None:
        advice = "Add (W) or (kW) to its name, or give --column power= and --power-kw KW"
        _assume_unit("power", kw, chooser, faults, advice)
    if default is None:
        faults.add(read.blank, lambda _: "it has no power; --power-kw gives one to such rows")
        return kw
    chooser.notes.append(
        "the file's powers come before --power-kw, which fills blanks; --column power= ignores them"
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
    """A column of `_STORED` in kWh; NaN where the file is silent."""
    (column,) = chooser.taken[role]
    usual = chooser.options.energy_unit if role == "delivered" else None
    unit = vocabulary.energy_unit(chooser.table.header[column]) or usual or "kWh"
    read = _amount(_STORED[role], column, faults, numbers, small=unit != "Wh")
    return in_unit(read, unit, ENERGY_UNITS, column, faults)
