"""Numbers in the units that their column or their own cells name."""

import numpy as np

from distsep.core.arrays import Floats
from distsep.tables.faults import Faults
from distsep.tables.numbers import Numbers

#: How many kW each unit is.
POWER_UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3}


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
    return np.where(np.less(size, 1), values / np.rint(1 / np.minimum(size, 1)), values * size)
