"""The fleet of the paper's experiment: 24 slots, and a limit of 3 kW for each vehicle."""

import numpy as np

from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.models.charging.on_off import OnOffAgents

SLOTS = 24
SLOT_HOURS = 1 / 3
KW_PER_VEHICLE = 3.0


def paper_fleet(agents: int = 10_000, kw_per_vehicle: float = KW_PER_VEHICLE) -> Problem:
    """The authors' instance at 10,000 agents, and the same draws at any other size."""
    if agents < 1:
        raise InputError(f"the fleet needs at least one vehicle, not {agents}")
    draw = np.random.RandomState(1).uniform  # The authors' generator, drawn in their order.
    efficiency = 1 - draw(0.015, 0.075, agents)
    power = draw(3, 5, agents)
    battery = draw(8, 16, agents)
    initial = draw(0.2, 0.5) * battery
    required = draw(0.55, 0.8) * battery
    price = draw(19, 35, SLOTS)
    offset = draw(-0.3, 0.3, agents)
    stored = power * efficiency * SLOT_HOURS
    least = np.ceil((required - initial) / stored)
    most = np.minimum(np.floor((battery - initial) / stored), SLOTS)
    vehicles = OnOffAgents(price, 0, SLOTS, least, most, power, offset)
    names = [f"slot {j + 1}" for j in range(SLOTS)]
    return Problem(vehicles, np.full(SLOTS, kw_per_vehicle * agents), row_names=names)
