"""The paper's fleet: each vehicle charges at full power in some of 24 slots, under one limit.

python docs/examples/compiled_fleet.py [VEHICLES]
"""

import sys
from typing import Any

import numba
import numpy as np

import distsep

SLOTS = 24


def cheapest_slots(
    fleet: Any, agents: np.ndarray, weight: float, prices: np.ndarray, out: distsep.Reply
) -> None:
    score, order, chosen = fleet.score, fleet.order, fleet.chosen
    rank_slots(fleet.tariff, weight, prices, score, order, chosen)  # once for the whole batch
    for k, i in enumerate(agents):
        need, offset, power = fleet.least[i], fleet.offset[i], fleet.power[i]
        while need < fleet.most[i] and score[need] + weight * offset < 0:  # One more slot pays.
            need += 1
        cost = need * offset
        for slot in chosen[need, :need]:
            out.use(k, slot, power)
            cost += fleet.tariff[slot]
        radius = min((score[need] - score[need - 1]) / 2, score[need] + weight * offset)
        out.finish(k, power * cost, radius if need == fleet.least[i] else 0.0)


@numba.njit
def rank_slots(
    tariff: Any, weight: float, prices: Any, score: Any, order: Any, chosen: Any
) -> None:
    """Sort `order` and `score` by price. `chosen[r, :r]` gets the r cheapest slots, ascending."""
    for place in range(SLOTS):  # An insertion sort, since the last call's order is nearly right.
        slot, at = order[place], place
        value = weight * tariff[slot] + prices[slot]
        while at and (score[at - 1], order[at - 1]) > (value, slot):
            score[at], order[at], at = score[at - 1], order[at - 1], at - 1
        score[at], order[at] = value, slot
    for r in range(1, len(chosen)):
        slot = order[r - 1]
        for at in range(r - 1):
            chosen[r, at], slot = min(chosen[r - 1, at], slot), max(chosen[r - 1, at], slot)
        chosen[r, r - 1] = slot


def build(count: int) -> distsep.Problem:
    """The authors' random draws, in their order. A slot lasts 20 minutes."""
    draw = np.random.RandomState(1).uniform
    efficiency, power, battery = (
        1 - draw(0.015, 0.075, count),
        draw(3, 5, count),
        draw(8, 16, count),
    )
    initial, required = draw(0.2, 0.5) * battery, draw(0.55, 0.8) * battery
    tariff, offset = draw(19, 35, SLOTS), draw(-0.3, 0.3, count)
    stored = power * efficiency * (1 / 3)
    least = np.ceil((required - initial) / stored).astype(np.int32)
    most = np.floor((battery - initial) / stored).astype(np.int32)
    vehicles = distsep.CompiledAgents(
        cheapest_slots,
        {"least": least, "most": most, "power": power, "offset": offset},
        width=int(most.max()),
        shared={"tariff": tariff},
        scratch={
            "score": np.zeros(SLOTS),
            "order": np.arange(SLOTS),
            "chosen": np.zeros((most.max() + 1, SLOTS), np.uint8),
        },
    )
    return distsep.Problem(vehicles, capacity=np.full(SLOTS, 3.0 * count))


if __name__ == "__main__":
    problem = build(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
    distsep.check_agents(problem)
    result = distsep.solve(problem)
    print(result)
