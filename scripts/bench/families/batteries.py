"""SIZE homes with a battery or a heat pump, each an LP over 96 quarter hours, under one limit."""

from typing import Any

import numpy as np
from scipy import sparse

from scripts.bench.blocks import Blocks
from scripts.bench.case import Case
from scripts.bench.whole import Whole

SLOTS, HOURS = 96, 0.25

_ONE, _BACK = sparse.eye_array(SLOTS, format="csr"), sparse.eye_array(SLOTS, k=-1, format="csr")
_NONE = sparse.csr_array((SLOTS, SLOTS))


def make(size: int, seed: int, *, feeders: int = 0) -> Case:
    """Each of the `feeders` has a limit too. The substation's rows come first."""
    rng, hour = np.random.default_rng(seed), np.arange(SLOTS) * HOURS
    peak = np.exp(-((hour - 18.5) ** 2) / 6) + 0.5 * np.exp(-((hour - 8) ** 2) / 4)
    tariff = 0.15 + 0.25 * peak + rng.normal(0, 0.01, SLOTS)
    outside = 3 + 4 * np.sin((hour - 9) * np.pi / 12)
    # Kinds alternate within a feeder, since one with heat pumps alone would be overloaded.
    stores = (i // feeders % 2 == 0 if feeders else rng.random() < 0.5 for i in range(size))
    homes = [_battery(rng, tariff) if each else _heat_pump(rng, tariff, outside) for each in stores]
    room = 1.2 - 0.7 * peak  # kW for each home that the base load leaves
    capacity, places = size * room, [_ONE]
    if feeders:
        sizes = np.bincount(np.arange(size) % feeders, minlength=feeders)
        capacity = np.r_[capacity, np.outer(sizes * rng.uniform(0.9, 1.4, feeders), room).ravel()]
        tiers = np.c_[np.ones(feeders), np.eye(feeders)]
        places = [sparse.kron(tier[:, None], _ONE, "csr") for tier in tiers]
    usage = [sparse.csc_array(places[i % len(places)] @ draw) for i, (_, draw) in enumerate(homes)]
    return Blocks([home for home, _ in homes], usage, capacity).case()


def _battery(rng: np.random.Generator, tariff: np.ndarray) -> tuple[Whole, Any]:
    """The variables are the charge, the discharge and the stored energy of each slot."""
    kwh, kw, kept = rng.uniform(5, 15), rng.uniform(3, 6), rng.uniform(0.92, 0.97)
    wear, side, lower = rng.uniform(0.01, 0.04), np.zeros(SLOTS), np.zeros(3 * SLOTS)
    side[0] = lower[-1] = kwh / 2
    matrix = sparse.hstack([-HOURS * kept * _ONE, HOURS / kept * _ONE, _ONE - _BACK])
    cost = np.r_[HOURS * tariff, HOURS * (wear - tariff), np.zeros(SLOTS)]
    home = Whole(cost, matrix, side, side, lower, np.repeat([kw, kw, kwh], SLOTS))
    return home, sparse.hstack([_ONE, -_ONE, _NONE])


def _heat_pump(
    rng: np.random.Generator, tariff: np.ndarray, outside: np.ndarray
) -> tuple[Whole, Any]:
    """The variables are the power and the room's temperature of each slot."""
    leak, gain = rng.uniform(0.004, 0.008), rng.uniform(0.08, 0.12)
    side = leak * outside
    side[0] += (1 - leak) * 21
    matrix = sparse.hstack([-gain * _ONE, _ONE - (1 - leak) * _BACK])
    lower, upper = np.repeat([0.0, 20.0], SLOTS), np.repeat([rng.uniform(3, 5), 23.0], SLOTS)
    lower[-1] = 21
    home = Whole(np.r_[HOURS * tariff, np.zeros(SLOTS)], matrix, side, side, lower, upper)
    return home, sparse.hstack([_ONE, _NONE])
