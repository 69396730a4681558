"""The benchmark's families of on/off fleets, each with a loose, a tight or a barely feasible limit.

A limit lies a fixed share of the way from the least feasible one to the peak without any limit.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import distsep
from scripts.bench.case import data_file

Floats = Ints = np.ndarray

FAMILIES = ("paper", "own-96", "own-192", "norway")
LIMITS = {"loose": 0.5, "tight": 0.1, "barely": 0.005}

_CHARGERS = (3.7, 7.4, 11.0, 22.0)
_SLOT_HOURS = 0.25


@dataclass(frozen=True)
class Fleet:
    """The arguments of `OnOffAgents`, and one limit for all slots."""

    slot_cost: Floats
    first: Ints
    stop: Ints
    least: Ints
    most: Ints
    power: Floats
    offset: Floats
    limit: float = np.inf

    def problem(self) -> Any:
        """The fleet as distsep takes it."""
        from distsep.models.charging.on_off import OnOffAgents

        stays = self.first, self.stop, self.least, self.most
        vehicles = OnOffAgents(self.slot_cost, *stays, self.power, self.offset)
        return distsep.Problem(vehicles, np.full(len(self.slot_cost), self.limit))


class Program(NamedTuple):
    """Minimise cost . x with lower <= matrix @ x <= upper and 0 <= x <= 1. Slots' rows are last."""

    cost: Floats
    matrix: sparse.csc_matrix
    lower: Floats
    upper: Floats


def program(fleet: Fleet) -> Program:
    """The fleet's LP. The slots' rows are in units of the mean power, which scales them well."""
    stay, agents, slots = fleet.stop - fleet.first, len(fleet.power), len(fleet.slot_cost)
    owner = np.repeat(np.arange(agents), stay)
    slot = np.arange(len(owner)) - np.repeat(np.cumsum(stay) - fleet.stop, stay)
    power, unit = fleet.power[owner], fleet.power.mean()
    values = np.column_stack([np.ones(len(owner)), power / unit]).ravel()
    entries = values, np.column_stack([owner, agents + slot]).ravel(), 2 * np.arange(len(owner) + 1)
    return Program(
        power * (fleet.slot_cost[slot] + fleet.offset[owner]),
        sparse.csc_matrix(entries, shape=(agents + slots, len(owner))),
        np.append(fleet.least, np.full(slots, -np.inf)),
        np.append(fleet.most, np.full(slots, fleet.limit / unit)),
    )


def check(fleet: Fleet, result: Any) -> float:
    """Check each vehicle's plan and the cost against the fleet. Returns the relative violation."""
    plan = result.agent_usage.tocsr()
    count = np.diff(plan.indptr)
    owner = np.repeat(np.arange(len(count), dtype=np.int32), count)
    inside = (fleet.first[owner] <= plan.indices) & (plan.indices < fleet.stop[owner])
    cost = plan.data @ (fleet.slot_cost[plan.indices] + fleet.offset[owner])
    valid = (inside & (plan.data == fleet.power[owner])).all()
    enough = ((fleet.least <= count) & (count <= fleet.most)).all()
    if not (valid and enough and abs(cost - result.cost) <= 1e-9 * abs(cost)):
        raise AssertionError("the plan is not what distsep says it is")
    return max(float(np.bincount(plan.indices, plan.data, 1).max()) / fleet.limit - 1, 0.0)


def fleet(family: str, agents: int | None, limit: str, seed: int = 0) -> Fleet:
    """A fleet of a family. With the limit "own", it has the paper's or 5,000 kW for the day."""
    if family not in FAMILIES or limit not in ("own", *LIMITS):
        raise ValueError(
            f"the kinds are {', '.join(FAMILIES)}; the limits own, {', '.join(LIMITS)}"
        )
    if limit == "own" and family.startswith("own"):
        raise ValueError(f"{family} needs one of the limits {', '.join(LIMITS)}")
    rng = np.random.default_rng(seed)
    if family == "paper":
        made = _paper(agents or 10_000)
    elif family == "norway":
        made = _norway(agents, rng)
    else:
        made = own_stays(agents or 10_000, int(family.removeprefix("own-")), rng)
    return made if limit == "own" else with_limit(made, LIMITS[limit])


def random_fleet(seed: int) -> Fleet:
    """A feasible fleet of 10,000 to 30,000 vehicles, with a limit from barely feasible to loose."""
    rng = np.random.default_rng([seed, 1])
    agents, slots = int(rng.integers(10_000, 30_001)), int(rng.choice([64, 96, 144, 192]))
    made = own_stays(agents, slots, rng, standard=rng.random() < 0.6)
    if rng.random() < 0.15:
        made = replace(made, power=np.full(agents, 7.2))
    if rng.random() < 0.5:  # Hourly prices, which tie.
        made = replace(made, slot_cost=np.repeat(made.slot_cost[::4], 4))
    if rng.random() < 0.2:  # The cheapest hours pay for charging.
        made = replace(made, slot_cost=made.slot_cost - np.quantile(made.slot_cost, 0.05))
    return with_limit(made, 10 ** rng.uniform(-2.5, -0.2))


def own_stays(agents: int, slots: int, rng: np.random.Generator, standard: bool = True) -> Fleet:
    """Vehicles with their own stays, on standard chargers or with any power from 3 to 11 kW."""
    hours = np.arange(slots) * _SLOT_HOURS + rng.uniform(0, 24)
    price = 0.25 + 0.08 * np.sin(hours * np.pi / 12) + 0.04 * np.sin(hours * np.pi / 6 + 1)
    price += rng.normal(0, 0.01, slots)
    stay = rng.integers(8, 57, agents)
    first = rng.integers(0, slots - stay + 1)
    power = rng.choice(_CHARGERS, agents) if standard else rng.uniform(3, 11, agents)
    wanted = np.ceil(rng.uniform(4, 30, agents) / (power * _SLOT_HOURS)).astype(np.int64)
    need = np.minimum(wanted, 3 * stay // 4)
    return Fleet(price * _SLOT_HOURS, first, first + stay, need, need, power, np.zeros(agents))


def with_limit(made: Fleet, share: float) -> Fleet:
    """Put the limit this share of the way up. Two chargers' room keeps whole slots possible."""
    kinds, weight = _kinds(made)
    least = least_limit(made)
    free = _load(kinds, weight, made.slot_cost).max()
    limit = least + max(share * (free - least), 2 * made.power.max())
    if np.ptp(made.power) == 0:
        limit = np.floor(limit / made.power[0]) * made.power[0]
    return replace(made, limit=float(limit))


def least_limit(made: Fleet) -> float:
    """The least limit at which the LP is feasible, by Frank-Wolfe on the squared load.

    At the flattest load, the fullest slots form the set that needs the most power for each slot.
    """
    kinds, weight = _kinds(made)
    load = _load(kinds, weight, made.slot_cost)
    for step in range(1, 200):
        load += (_load(kinds, weight, load) - load) * 2 / (step + 2)
    first, stop, need = kinds
    spare, least = stop - first - need, 0.0
    for count, slot in enumerate(np.argsort(-load), 1):
        spare = spare - ((first <= slot) & (slot < stop))
        least = max(least, float(weight @ np.maximum(-spare, 0)) / count)
    return least


def _kinds(made: Fleet) -> tuple[Ints, Floats]:
    """The distinct (first, stop, least), as three rows, and the total power of each."""
    shape = (len(made.slot_cost) + 1,) * 3
    key = np.ravel_multi_index((made.first, made.stop, made.least), shape)
    weight = np.bincount(key, made.power)
    return np.array(np.unravel_index(np.flatnonzero(weight), shape)), weight[weight > 0]


def _load(kinds: Ints, weight: Floats, prices: Floats) -> Floats:
    from distsep.models.charging.on_off import OnOffAgents

    slots = len(prices)
    agents = OnOffAgents(np.zeros(slots), kinds[0], kinds[1], kinds[2], kinds[2], weight)
    answers = agents.answer(np.arange(len(weight)), 0.0, prices)
    return np.bincount(answers.index, answers.value, slots)


def _paper(agents: int) -> Fleet:
    """The authors' draws, in their order. A slot is a third of an hour."""
    draw = np.random.RandomState(1).uniform
    efficiency, power, battery = (
        1 - draw(0.015, 0.075, agents),
        draw(3, 5, agents),
        draw(8, 16, agents),
    )
    initial, required = draw(0.2, 0.5) * battery, draw(0.55, 0.8) * battery
    price, offset, stored = draw(19, 35, 24), draw(-0.3, 0.3, agents), power * efficiency / 3
    least = np.ceil((required - initial) / stored).astype(np.int32)
    most = np.minimum(np.floor((battery - initial) / stored), 24).astype(np.int32)
    first = np.zeros(agents, np.int32)
    return Fleet(price, first, first + 24, least, most, power, offset, 3.0 * agents)


def _norway(agents: int | None, rng: np.random.Generator) -> Fleet:
    """The Norwegian sessions of one day (Sørensen et al., CC BY 4.0), or a resample of them."""
    import pandas as pd

    sessions = pd.read_csv(
        data_file("sessions.csv", "charging/day"), parse_dates=["arrival", "departure"]
    )
    prices = pd.read_csv(data_file("prices.csv", "charging/day"), parse_dates=["time"])
    origin, slot = prices["time"].iloc[0], pd.Timedelta(hours=_SLOT_HOURS)
    first = np.ceil((sessions["arrival"] - origin) / slot).to_numpy(np.int64)
    stop = np.maximum(np.floor((sessions["departure"] - origin) / slot).to_numpy(np.int64), first)
    power = sessions["power_kw"].to_numpy(float)
    wanted = np.ceil(sessions["energy_kwh"].to_numpy() / (power * _SLOT_HOURS) - 1e-9)
    need = np.minimum(wanted.astype(np.int64), stop - first)
    begins = ((prices["time"] - origin) / slot).to_numpy()
    price = prices["price"].to_numpy()[np.searchsorted(begins, np.arange(stop.max()), "right") - 1]
    k = np.arange(len(need)) if agents is None else rng.integers(0, len(need), agents)
    limit = np.floor(5000 * len(k) / len(need) / power[0]) * power[0]
    stays = first[k], stop[k], need[k], need[k]
    return Fleet(price * _SLOT_HOURS, *stays, power[k], np.zeros(len(k)), float(limit))
