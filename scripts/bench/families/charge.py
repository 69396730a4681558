"""`distsep charge` on SIZE made-up sessions, or on the Norwegian `day` or `year`.

The Norwegian sessions are by Sørensen et al. (CC BY 4.0), and the prices are SMARD's for Germany.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from scripts.bench.case import Case, data_file
from scripts.bench.ways import Command
from scripts.bench.whole import Checked, Whole, beyond

SLOT, HOURS = np.timedelta64(15, "m"), 0.25

#: The on/off optima of the LP, whose vertices are whole since all powers are equal.
OPTIMA = {("day", 4000): 3921.129126, ("day", 5000): 3781.283544, ("year", 72): 2233.921878}


def make(
    size: int | str,
    seed: int,
    *,
    limit_kw: float = 0.0,
    continuous: bool = False,
    demand_charge: float = 0.0,
    parquet: bool = False,
) -> Case:
    """Without `limit_kw` the day has 5,000 kW, the year 72, and other fleets 1.5 a session."""
    if size not in ("day", "year") and not isinstance(size, int):
        raise ValueError(f"the size is a number, day or year, not {size}")
    made = _day() if size == "day" else _year() if size == "year" else _made_up(size, seed)
    limit = limit_kw or {"day": 5000, "year": 72}.get(size) or 1.5 * size + 22
    depot = Depot(*made, limit, continuous, demand_charge)
    optimum = None if continuous or demand_charge else OPTIMA.get((size, limit))
    way = Command(lambda folder: depot.write(folder, parquet), depot.check)
    return Case({"files": way}, depot.whole, optimum=optimum)


@dataclass
class Depot:
    """Sessions, and hourly prices from `origin` on. All times are in UTC."""

    arrival: np.ndarray
    departure: np.ndarray
    energy: np.ndarray
    power: np.ndarray
    origin: np.datetime64
    price: np.ndarray
    limit: float
    continuous: bool
    demand_charge: float

    def __post_init__(self) -> None:
        self.first = np.ceil((self.arrival - self.origin) / SLOT).astype(int)
        self.stop = np.maximum((self.departure - self.origin) // SLOT, self.first)
        slots = self.energy / (self.power * HOURS)
        self.need = np.minimum(
            slots if self.continuous else np.ceil(slots - 1e-9), self.stop - self.first
        )
        self.slot_cost = np.repeat(self.price, 4) * HOURS

    def write(self, folder: Path, parquet: bool) -> list[Any]:
        """Write the two files, and return the command's arguments."""
        import pandas as pd

        times = {name: getattr(self, name).astype("M8[s]") for name in ("arrival", "departure")}
        columns = {"session": range(len(self.need)), **times, "energy_kwh": self.energy}
        table = pd.DataFrame(columns | {"power_kw": self.power})
        sessions = folder / ("sessions.parquet" if parquet else "sessions.csv")
        (table.to_parquet if parquet else table.to_csv)(sessions, index=False)
        hours = (self.origin + 4 * SLOT * np.arange(len(self.price))).astype("M8[s]")
        pd.DataFrame({"time": hours, "price": self.price}).to_csv(
            folder / "prices.csv", index=False
        )
        flags = ["--limit-kw", self.limit, *["--mode", "continuous"] * self.continuous]
        flags += ["--demand-charge", self.demand_charge] * bool(self.demand_charge)
        return ["charge", sessions, "--prices", folder / "prices.csv", *flags]

    def check(self, out: Path) -> Checked:
        """Of `schedule.csv`."""
        import pandas as pd

        table = pd.read_csv(out / "schedule.csv", engine="pyarrow")
        start, end = (
            (table[name].to_numpy("M8[s]") - self.origin) // SLOT for name in ("start", "end")
        )
        who, kw, slots = table["session"].to_numpy(), table["kw"].to_numpy(), len(self.slot_cost)
        load = np.cumsum(np.bincount(start, kw, slots + 1) - np.bincount(end, kw, slots + 1))[:-1]
        share, order = kw / self.power[who], np.lexsort((start, who))
        overlap = (np.diff(who[order]) == 0) & (start[order][1:] < end[order][:-1])
        off = [
            beyond(load, -np.inf, self.limit),
            beyond(share, 0 if self.continuous else 1, 1),
            beyond(np.bincount(who, share * (end - start), len(self.need)), self.need, self.need),
            (start < self.first[who]).any() or (end > self.stop[who]).any() or overlap.any(),
        ]
        return Checked(load @ self.slot_cost + self.demand_charge * load.max(), float(np.max(off)))

    def whole(self) -> Whole:
        """A variable for each slot of each stay, and one for the peak."""
        stay, slots = self.stop - self.first, len(self.slot_cost)
        who, column = np.repeat(np.arange(len(stay)), stay), np.arange(stay.sum())
        slot = column - np.repeat(np.cumsum(stay) - self.stop, stay)
        load = sparse.csr_array((self.power[who], (slot, column)), (slots, len(who)))
        own = sparse.csr_array((np.ones(len(who)), (who, column)), (len(stay), len(who)))
        matrix = sparse.block_array([[load, -np.ones((slots, 1))], [own, None]])
        cost, ones = np.r_[self.slot_cost @ load, self.demand_charge], np.ones(len(who))
        limits = np.r_[np.full(slots, -np.inf), self.need], np.r_[np.zeros(slots), self.need]
        lower = np.r_[0 * ones, 0 if self.demand_charge else self.limit]
        integer = np.r_[ones, 0] * (not self.continuous)
        return Whole(cost, matrix, *limits, lower, np.r_[ones, self.limit], integer)


def _day() -> tuple:
    import pandas as pd

    sessions, prices = (
        pd.read_csv(data_file(f"{n}.csv", "charging/day")) for n in ("sessions", "prices")
    )
    times = (sessions[name].to_numpy("M8[s]") for name in ("arrival", "departure"))
    amounts = (sessions[name].to_numpy() for name in ("energy_kwh", "power_kw"))
    return *times, *amounts, np.datetime64(prices["time"][0], "s"), prices["price"].to_numpy()


def _year() -> tuple:
    """The complete sessions that arrive in 2019, at 7.2 kW."""
    import pandas as pd

    sessions = pd.read_csv(data_file("norway.csv", "charging"), sep=";", decimal=",")
    sessions = sessions[sessions["Start_plugin"].str.contains(".2019 ", regex=False)]
    sessions = sessions.dropna(subset="End_plugout")
    local = (pd.to_datetime(sessions[n], dayfirst=True) for n in ("Start_plugin", "End_plugout"))
    summer = np.ones(len(sessions), bool)
    zoned = (each.dt.tz_localize("Europe/Oslo", summer, "shift_forward") for each in local)
    times = (each.dt.tz_convert(None).to_numpy("M8[s]") for each in zoned)
    prices = pd.read_csv(data_file("smard_2019.csv", "charging"), sep=";", decimal=",", usecols=[3])
    amounts = sessions["El_kWh"].to_numpy(), np.full(len(sessions), 7.2)
    return *times, *amounts, np.datetime64("2018-12-31T23:00:00"), prices.to_numpy()[:, 0] / 1e3


def _made_up(count: int, seed: int) -> tuple:
    """Mostly overnight stays, over two days."""
    rng, origin = np.random.default_rng(seed), np.datetime64("2025-03-11T00:00:00")
    by_day = rng.random(count) < 0.25
    arrival = np.where(by_day, rng.normal(9, 2, count), rng.normal(18, 2, count)).clip(0, 23.9)
    stay = np.where(by_day, rng.uniform(2, 9, count), rng.normal(13, 2, count)).clip(0.5, 24)
    power = rng.choice([3.7, 7.4, 11.0], count)
    energy = np.minimum(rng.gamma(3, 4, count), 0.9 * power * stay).round(2)
    times = origin + (3600 * np.array([arrival, arrival + stay])).astype(int)
    price = 0.2 + 0.08 * np.sin((np.arange(48) - 11) * np.pi / 12) + rng.normal(0, 0.01, 48)
    return *times, energy, power, origin, price.round(5)
