"""Numbers in the units that their column or their own cells name."""

import re

import numpy as np

from distsep.core.arrays import Floats
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.columns import Chooser
from distsep.models.charging.files.options import POWER_UNITS
from distsep.tables.faults import Faults
from distsep.tables.numbers import Numbers

# A unit after a number belongs to that number, as in "Contract for 500 MWh".
_IN_TITLE = re.compile(r"(?<![\w/])(?<!\d )(?<!per )([km]wh?|wh)(?![\w/])", re.I)
_LETTER_IN_TITLE = re.compile(
    r"(?:[(\[]|\b(?:in|en) |\b(?i:unit|einheit|eenheid|enhet).*\s)([WA])\b"
)


def title_unit(title: str) -> str | None:
    """The unit of power, energy or current that a title names, if it names just one."""
    found = _IN_TITLE.findall(title) + _LETTER_IN_TITLE.findall(title[:2000])
    units = set(map(vocabulary.amount_unit, found))
    return units.pop() if len(units) == 1 else None


def in_kw(read: Numbers, unit: str, column: int, chooser: Chooser, faults: Faults) -> Floats:
    """Powers or currents in kW."""
    sizes = POWER_UNITS
    if unit == "A" or {"a", "amp", "amps"} & set(read.units):
        what = f"{chooser.table.source}: the column {chooser.table.listing([column])}"
        size = chooser.options.kw_per_ampere(what)
        sizes = sizes | dict.fromkeys(("A", "amp", "amps"), size)
        chooser.notes.append(f"amperes were converted at {1000 * size:.0f} W each")
    return in_unit(read, unit, sizes, column, faults)


def in_unit(
    read: Numbers, unit: str, sizes: dict[str, float], column: int, faults: Faults
) -> Floats:
    """The values in the unit of size 1. A cell such as "750 Wh" overrules its column's `unit`."""
    if read.unit is None:
        return scaled(read.value, sizes[unit])
    known = {name.lower(): size for name, size in sizes.items()} | {"": sizes[unit]}
    size = np.array([known.get(name, np.nan) for name in read.units])[read.unit]
    faults.add(
        np.isnan(size), lambda k: f"{faults.shown((column,), k)} is not in {', '.join(sizes)}"
    )
    return scaled(read.value, size)


def scaled(values: Floats, size: Floats | float) -> Floats:
    """Dividing by 1000 gives the same float as the figure written in kWh; times 0.001 does not."""
    if np.ndim(size) == 0 and size == 1:
        return values
    return np.where(np.equal(size, 1e-3), values / 1000, values * size)
