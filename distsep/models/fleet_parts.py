"""The paper's fleet, made on the shards. It has the very vehicles of `paper_fleet`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distsep.agents.parts import Parts
from distsep.core.arrays import Floats
from distsep.core.problem import Problem
from distsep.models.charging.on_off import OnOffAgents
from distsep.models.paper_fleet import KW_PER_VEHICLE, SLOT_HOURS, SLOTS

_VEHICLES_PER_PART, _MOST_PARTS = 50_000, 960
_WORDS_PER_DRAW = 2


class _Part(NamedTuple):
    """Some vehicles, as the generator's state where each of their four columns begins."""

    size: int
    efficiency: Any
    power: Any
    battery: Any
    offset: Any


def fleet_in_parts(agents: int) -> Problem:
    """The driver runs through the generator once, and keeps none of its draws."""
    count = min(max(agents // _VEHICLES_PER_PART, 1), _MOST_PARTS)
    sizes = [(agents + k) // count for k in range(count)]
    bits = _generator(np.random.RandomState(1).get_state(legacy=False))

    def column() -> list[Any]:
        states = []
        for size in sizes:
            states.append(bits.state)
            bits.random_raw(_WORDS_PER_DRAW * size, output=False)
        return states

    draw = np.random.RandomState(bits).uniform
    efficiency, power, battery = column(), column(), column()
    make = partial(_vehicles, draw(0.2, 0.5), draw(0.55, 0.8), draw(19, 35, SLOTS))
    parts = Parts(make, map(_Part, sizes, efficiency, power, battery, column()))
    names = [f"slot {j + 1}" for j in range(SLOTS)]
    return Problem(parts, np.full(SLOTS, KW_PER_VEHICLE * agents), row_names=names)


def _generator(state: Any) -> np.random.MT19937:
    bits = np.random.MT19937(0)
    bits.state = state
    return bits


def _vehicles(initial: float, required: float, price: Floats, part: _Part) -> OnOffAgents:
    def draw(state: Any, low: float, high: float) -> Floats:
        return np.random.RandomState(_generator(state)).uniform(low, high, part.size)

    power, battery = draw(part.power, 3, 5), draw(part.battery, 8, 16)
    stored = power * (1 - draw(part.efficiency, 0.015, 0.075)) * SLOT_HOURS
    least = np.ceil((required * battery - initial * battery) / stored)
    most = np.minimum(np.floor((battery - initial * battery) / stored), SLOTS)
    return OnOffAgents(price, 0, SLOTS, least, most, power, draw(part.offset, -0.3, 0.3))
