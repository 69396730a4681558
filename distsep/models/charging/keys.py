"""Keys by which a warm start knows on/off vehicles again, even if the horizon has moved."""

import numpy as np

from distsep.core.arrays import Floats, Keys, compiled, inlined


@inlined
def _stirred(key: np.uint64, word: np.uint64) -> np.uint64:
    """Take one more word into a key, so that each bit of either changes half of the result's."""
    x = key * np.uint64(0x9E3779B97F4A7C15) + word
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@compiled
def vehicle_keys(
    vehicles: np.ndarray, slot_cost: Floats, extra_rows: np.ndarray, no_row: int, rows: Keys
) -> Keys:
    """A key of each vehicle's own data, and of the cost and the rows of each slot of its stay."""
    costs, sums = slot_cost.view(np.uint64), np.zeros(len(slot_cost) + 1, np.uint64)
    for j in range(len(slot_cost)):
        sums[j + 1] = sums[j] + _stirred(rows[j], costs[j])
    keys = np.empty(len(vehicles), np.uint64)
    for i in range(len(vehicles)):
        vehicle = vehicles[i]
        key = _stirred(sums[vehicle.stop] - sums[vehicle.first], np.uint64(vehicle.least))
        key = _stirred(key, np.uint64(vehicle.most))
        key = _stirred(key, np.float64(vehicle.power).view(np.uint64))
        key = _stirred(key, np.float64(vehicle.offset).view(np.uint64))
        for shift in extra_rows[i]:
            if shift != no_row:
                for j in range(vehicle.first, vehicle.stop):
                    key = _stirred(_stirred(key, rows[j]), rows[shift + j])
        keys[i] = key
    return keys
