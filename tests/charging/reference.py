"""Small made-up fleets, their whole model in HiGHS, and a judge of the files that a run writes.

Nothing here imports distsep. A case is stated in slots of half an hour, and in kW and kWh.
"""

import csv
import json
import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
from scipy import optimize, sparse

START, SLOT, HOURS = datetime(2024, 3, 5, 12), timedelta(minutes=30), 0.5


@dataclass
class Vehicle:
    first: int
    stop: int
    energy: float
    power: float
    site: str = ""
    feeder: str = ""
    battery: float = 40.0
    initial: float = 10.0


@dataclass
class Case:
    vehicles: list
    price: np.ndarray
    mode: str = "on-off"
    efficiency: float = 1.0
    min_kw: float = 0.0
    reserve: float = 0.0
    back_efficiency: float = 1.0
    limit: float | np.ndarray | None = None
    export: float | None = None
    base: np.ndarray | None = None
    sites: dict = field(default_factory=dict)
    feeders: dict = field(default_factory=dict)
    demand: float = 0.0
    shortfall: bool = False
    feed: np.ndarray | None = None
    peak_so_far: float = 0.0
    slot_minutes: int = 30  # If longer, the run has --partial-slots.

    def low(self, v):
        return v.power if self.mode == "on-off" else min(self.min_kw, v.power)

    def wanted(self, v):
        """The kWh that the battery should gain, as far as the stay and its size allow."""
        most = (v.stop - v.first) * v.power * HOURS * self.efficiency
        return min(v.energy, most, v.battery - v.initial if self.mode == "v2g" else math.inf)

    def served(self, v):
        """The least gain from `wanted` up that the charger can give."""
        slots = math.ceil(self.wanted(v) / (v.power * HOURS * self.efficiency) - 1e-9)
        return max(self.wanted(v), slots * self.low(v) * HOURS * self.efficiency)

    def base_kw(self):
        return np.zeros(len(self.price)) if self.base is None else self.base

    def limits(self):
        """For each limit: its vehicles, and the least and most that they may draw in each slot."""
        ones = np.ones(len(self.price))
        overall = ones * (np.inf if self.limit is None else self.limit)
        export = overall if self.export is None else ones * self.export
        floor = np.minimum(-export - self.base_kw(), 0)
        yield list(range(len(self.vehicles))), floor, overall - self.base_kw()
        for kind, given in (("site", self.sites), ("feeder", self.feeders)):
            for name, kw in given.items():
                own = [i for i, v in enumerate(self.vehicles) if getattr(v, kind) == name]
                yield own, -kw * ones, kw * ones

    def bill(self, kw):
        load = kw.sum(axis=0)
        peak = max((load + self.base_kw()).max(), self.peak_so_far)
        return self.site_bill(load) - self.site_bill(0 * load) + self.demand * peak

    def site_bill(self, load):
        net, feed = load + self.base_kw(), self.price if self.feed is None else self.feed
        return float(np.where(net > 0, self.price, feed) @ net) * HOURS


def random_case(seed, mode, count=8, slots=10, powers=(3.7, 7.4, 11.0), negative=False, **fields):
    rng = np.random.default_rng(seed)
    vehicles = []
    for i in range(count):
        first = 0 if i == 0 else int(rng.integers(0, slots - 2))
        stop = slots if i == 0 else int(rng.integers(first + 2, slots + 1))
        power = float(rng.choice(powers))
        share = 1.2 if i == 3 else rng.uniform(0.05, 0.6)
        energy = round(share * (stop - first) * power * HOURS, 2)
        battery = round(energy + rng.uniform(2, 15), 1)
        initial = round(rng.uniform(0, battery - 0.9 * energy), 1)
        names = "ABC"[i % 3], "XXY"[i % 3]
        vehicles.append(Vehicle(first, stop, energy, power, *names, battery, initial))
    price = rng.integers(-8 if negative else 5, 40, slots) / 100
    own = {"min-power": {"min_kw": 2.8}, "v2g": {"back_efficiency": 0.9, "reserve": 2.0}}
    return Case(vehicles, price, mode, **(own.get(mode, {}) | fields))


def write_case(case, folder):
    """Write the input files, and return the arguments of `distsep charge`."""

    def table(name, header, rows):
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows([header.split(), *rows])
        return str(folder / name)

    def series(name, column, values):
        return table(name, f"time {column}", [(_time(j), x) for j, x in enumerate(values.tolist())])

    header = "session arrival departure energy_kwh power_kw site feeder battery_kwh initial_kwh"
    rows = [
        (f"v{i}", _time(v.first), _time(v.stop), *list(vars(v).values())[2:])
        for i, v in enumerate(case.vehicles)
    ]
    flags = {"prices": series("prices.csv", "price", case.price), "slot-minutes": case.slot_minutes}
    flags |= {
        "mode": case.mode,
        "efficiency": case.efficiency,
        "demand-charge": case.demand or None,
    }
    if isinstance(case.limit, np.ndarray):
        flags["limit-file"] = series("limit.csv", "limit_kw", case.limit)
    else:
        flags["limit-kw"] = case.limit
    if case.base is not None:
        flags["base-load"] = series("base.csv", "load_kw", case.base)
    if case.feed is not None:
        flags["feed-in-price"] = series("feed.csv", "price", case.feed)
    if case.sites or case.feeders:
        listed = [(name, "", kw) for name, kw in case.sites.items()]
        listed += [("", name, kw) for name, kw in case.feeders.items()]
        flags["site-limits"] = table("sites.csv", "site feeder limit_kw", listed)
    if case.mode == "min-power":
        flags["min-kw"] = case.min_kw
    if case.mode == "v2g":
        flags |= {"reserve-kwh": case.reserve, "discharge-efficiency": case.back_efficiency}
        flags["export-limit-kw"] = case.export
    words = [f"--{name}={value}" for name, value in flags.items() if value is not None]
    words += ["--partial-slots"] * (case.slot_minutes > 30)
    return [table("sessions.csv", header, rows), *words, *["--allow-shortfall"] * case.shortfall]


def _time(slot):
    return (START + slot * SLOT).isoformat()


class Whole:
    """The whole model: a variable for each vehicle's charging and discharging in each slot."""

    def __init__(self, case, relaxed=False):
        self.case, self.bounds, self.integer, self.rows = case, [], [], []
        self.net = [defaultdict(dict) for _ in case.vehicles]  # vehicle, slot -> {variable: kW}
        self.delivered = [self._vehicle(i, v, relaxed) for i, v in enumerate(case.vehicles)]
        self.peak, self.extra = self.variable(case.peak_so_far, np.inf), self.variable(0, 0)
        for number, (own, floor, room) in enumerate(case.limits()):
            for j in range(len(case.price)):
                load = {x: kw for i in own for x, kw in self.net[i][j].items()}
                self.rows.append((load, floor[j], np.inf))
                self.rows.append((load | ({} if number else {self.extra: -1}), -np.inf, room[j]))
                if number == 0:
                    self.rows.append((load | {self.peak: -1}, -np.inf, -case.base_kw()[j]))

    def variable(self, low, high, integer=False):
        self.bounds.append((low, high))
        self.integer.append(integer)
        return len(self.bounds) - 1

    def _vehicle(self, i, v, relaxed):
        case, gain = self.case, {}
        for j in range(v.first, v.stop):
            charge, on = (
                self.variable(0, v.power),
                self.variable(0, 1, not relaxed and case.low(v) > 0),
            )
            self.rows.append(({charge: 1, on: -v.power}, -np.inf, 0))
            self.rows.append(({charge: 1, on: -case.low(v)}, 0, np.inf))
            self.net[i][j][charge], gain[charge] = 1, HOURS * case.efficiency
            if case.mode == "v2g":
                self.integer[on] = not relaxed
                back = self.variable(0, v.power)
                self.rows.append(({back: 1, on: v.power}, -np.inf, v.power))
                self.net[i][j][back], gain[back] = -1, -HOURS / case.back_efficiency
                self.rows.append(
                    (dict(gain), min(case.reserve - v.initial, 0), v.battery - v.initial)
                )
        most = np.inf if case.mode == "v2g" else case.served(v)
        self.rows.append((gain, 0 if case.shortfall else case.served(v), most))
        delivered = self.variable(0, case.wanted(v))
        self.rows.append((gain | {delivered: -1}, 0, np.inf))
        return delivered

    def minimum(self, objective):
        """The least value of {variable: coefficient}; inf if there is no plan."""
        matrix = sparse.dok_array((len(self.rows), len(self.bounds)))
        for k, (terms, _, _) in enumerate(self.rows):
            for x, coefficient in terms.items():
                matrix[k, x] = coefficient
        _, lower, upper = zip(*self.rows, strict=True)
        answer = optimize.milp(
            [objective.get(x, 0.0) for x in range(len(self.bounds))],
            constraints=optimize.LinearConstraint(matrix.tocsr(), lower, upper),
            bounds=optimize.Bounds(*zip(*self.bounds, strict=True)),
            integrality=self.integer,
            options={"mip_rel_gap": 1e-9},
        )
        assert answer.status in (0, 2), answer.message
        return answer.fun if answer.status == 0 else math.inf

    def priced(self, per_kw):
        """The objective in which one kW in slot j costs `per_kw[j]`."""
        terms = (item for net in self.net for item in net.items())
        return {x: kw * per_kw[j] for j, own in terms for x, kw in own.items()}

    def least_bill(self, delivering=0.0):
        self.rows.append((dict.fromkeys(self.delivered, 1), delivering, np.inf))
        case, bill = self.case, {self.peak: self.case.demand}
        if case.feed is None:
            return self.minimum(self.priced(case.price * HOURS) | bill)
        for j, base in enumerate(case.base_kw()):  # The site either buys or sells.
            bought, sold, buys = (
                self.variable(0, 200),
                self.variable(0, 200),
                self.variable(0, 1, True),
            )
            load = {x: kw for net in self.net for x, kw in net[j].items()}
            self.rows.append((load | {bought: -1, sold: 1}, -base, -base))
            self.rows += [
                ({bought: 1, buys: -200}, -np.inf, 0),
                ({sold: 1, buys: 200}, -np.inf, 200),
            ]
            bill |= {bought: case.price[j] * HOURS, sold: -case.feed[j] * HOURS}
        return self.minimum(bill) - case.site_bill(0.0)

    def most_energy(self):
        return -self.minimum(dict.fromkeys(self.delivered, -1))

    def least_raise(self):
        self.bounds[self.extra] = (0, np.inf)
        return self.minimum({self.extra: 1})


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def slot_of(text):
    slot, rest = divmod(datetime.fromisoformat(text) - START, SLOT)
    assert not rest
    return slot


def judge(case, out):
    """Check every file of a feasible result. Returns the summary and the kWh delivered."""
    kw = np.zeros((len(case.vehicles), len(case.price)))
    for row in read_csv(out / "schedule.csv"):
        i, first, stop = int(row["session"][1:]), slot_of(row["start"]), slot_of(row["end"])
        assert case.vehicles[i].first <= first < stop <= case.vehicles[i].stop
        assert not kw[i, first:stop].any()
        kw[i, first:stop] = float(row["kw"])
    gains = [_checked_gain(case, v, own) for v, own in zip(case.vehicles, kw, strict=True)]
    for own, floor, room in case.limits():
        load = kw[own].sum(axis=0)
        assert (load <= room + 1e-6).all() and (load >= floor - 1e-6).all()

    listed = read_csv(out / "sessions.csv")
    for v, own, gain, row in zip(case.vehicles, kw, gains, listed, strict=True):
        expected = v.energy, gain, max(v.energy - gain, 0), own @ case.price * HOURS
        written = [float(row[name]) for name in ("asked_kwh", "planned_kwh", "short_kwh", "cost")]
        count = 4 if case.feed is None else 3  # With a surplus, only the costs' sum is known.
        np.testing.assert_allclose(written[:count], expected[:count], atol=1e-5)
    load = [float(row["load_kw"]) for row in read_csv(out / "load.csv")]
    means = kw.sum(axis=0).reshape(-1, case.slot_minutes // 30).mean(axis=1)
    np.testing.assert_allclose(load, means[-len(load) :], atol=1e-6)
    summary = json.loads((out / "summary.json").read_text())
    paid = sum(float(row["cost"]) for row in listed) + summary["charging"]["plan"]["demand_cost"]
    np.testing.assert_allclose(paid, case.bill(kw), atol=1e-5)
    np.testing.assert_allclose(summary["cost"], case.bill(kw), atol=1e-6)
    return summary, sum(min(g, case.wanted(v)) for g, v in zip(gains, case.vehicles, strict=True))


def _checked_gain(case, v, kw):
    gained = np.cumsum(np.where(kw > 0, kw * case.efficiency, kw / case.back_efficiency)) * HOURS
    assert (np.abs(kw) <= v.power + 1e-8).all()
    assert gained[-1] >= (0 if case.shortfall else case.served(v)) - 1e-6
    if case.mode == "v2g":
        assert v.initial + gained.min() >= min(case.reserve, v.initial) - 1e-6
        assert v.initial + gained.max() <= v.battery + 1e-6
    else:
        assert ((kw == 0) | (kw >= case.low(v) - 1e-6)).all()
        assert gained[-1] <= case.served(v) + 1e-6
    return gained[-1]
