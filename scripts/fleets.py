"""The benchmark's families of on/off fleets, each with a loose, a tight or a barely feasible limit.

A limit lies a fixed share of the way from the least feasible one to the peak without any limit.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from distsep.core.arrays import Floats, Ints
from distsep.core.problem import Problem
from distsep.models.charging.on_off import OnOffAgents
from distsep.models.paper_fleet import paper_fleet

FAMILIES = ("paper", "own-96", "own-192", "norway")
LIMITS = {"loose": 0.5, "tight": 0.1, "barely": 0.005}

NORWAY = Path(__file__).resolve().parents[2] / "shared" / "data" / "charging" / "day"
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

    def problem(self) -> Problem:
        """The fleet as distsep takes it."""
        stays = self.first, self.stop, self.least, self.most
        vehicles = OnOffAgents(self.slot_cost, *stays, self.power, self.offset)
        return Problem(vehicles, np.full(len(self.slot_cost), self.limit))


def fleet(family: str, agents: int | None, limit: str, seed: int = 0) -> Fleet:
    """A fleet of a family. With the limit "own", it has the paper's or 5,000 kW for the day."""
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
    slots = len(prices)
    agents = OnOffAgents(np.zeros(slots), kinds[0], kinds[1], kinds[2], kinds[2], weight)
    answers = agents.answer(np.arange(len(weight)), 0.0, prices)
    return np.bincount(answers.index, answers.value, slots)


def _paper(agents: int) -> Fleet:
    problem = paper_fleet(agents)
    group = problem.groups[0]
    assert isinstance(group, OnOffAgents)
    names = "first", "stop", "least", "most", "power", "offset"
    columns = (group.vehicles[name].copy() for name in names)
    return Fleet(group.slot_cost, *columns, float(problem.rows.capacity[0]))


def _norway(agents: int | None, rng: np.random.Generator) -> Fleet:
    """The Norwegian sessions of one day (Sørensen et al., CC BY 4.0), or a resample of them."""
    sessions = pd.read_csv(NORWAY / "sessions.csv", parse_dates=["arrival", "departure"])
    prices = pd.read_csv(NORWAY / "prices.csv", parse_dates=["time"])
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
