"""A pglib-uc instance as one MILP for HiGHS, in the library's own formulation.

It is the benchmark's peer and the tests' reference, so it uses none of the solver's code.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import highspy
import numpy as np

Fields = dict[str, Any]
Terms = list[tuple[int, float]]


class _Program:
    """A MILP that grows row by row."""

    def __init__(self, hours: int) -> None:
        self.hours = hours
        self.columns: list[tuple[float, float, float, bool]] = []
        self.rows: list[tuple[float, float]] = []
        self.start, self.entries = [0], Terms()

    def hourly(self, cost: float, high: Any, whole: bool = False, low: Any = 0.0) -> range:
        """Add a variable for each hour."""
        limits = (np.broadcast_to(each, self.hours).tolist() for each in (low, high))
        self.columns += [(cost, a, b, whole) for a, b in zip(*limits, strict=True)]
        return range(len(self.columns) - self.hours, len(self.columns))

    def add(self, terms: Terms, high: float, low: float = -np.inf) -> None:
        self.entries += [term for term in terms if term[1]]
        self.start.append(len(self.entries))
        self.rows.append((low, high))

    def equal(self, terms: Terms, value: float) -> None:
        self.add(terms, value, value)


def _each(variables: Iterable[int], factor: float) -> Terms:
    return [(variable, factor) for variable in variables]


class _Thermal:
    """One unit's variables and constraints. `above` is its output above the minimum."""

    def __init__(self, program: _Program, unit: Fields) -> None:
        self.program, self.unit, self.hours = program, unit, range(program.hours)
        idle = unit["piecewise_production"][0]["cost"]
        self.on = program.hourly(idle, 1, True, low=unit["must_run"])
        self.start, self.stop = (program.hourly(0, 1, True) for _ in range(2))
        self.above, self.reserve = (program.hourly(0, np.inf) for _ in range(2))
        self.switch()
        self.limit_output()
        self.pay_production()
        self.pay_starts()

    def switch(self) -> None:
        program, unit, on, start, stop = self.program, self.unit, self.on, self.start, self.stop
        was_on, up, down = unit["unit_on_t0"], unit["time_up_minimum"], unit["time_down_minimum"]
        held = up - unit["time_up_t0"] if was_on else down - unit["time_down_t0"]
        for t in self.hours:
            change = [(on[t], 1.0), (start[t], -1), (stop[t], 1), (on[t - 1], -(t > 0))]
            program.equal(change, 0 if t else was_on)
            program.add([*_each(start[: t + 1][-max(up, 1) :], 1), (on[t], -1)], 0)
            program.add([*_each(stop[: t + 1][-max(down, 1) :], 1), (on[t], 1)], 1)
            if t < held:
                program.equal([(on[t], 1)], was_on)

    def limit_output(self) -> None:
        program, unit, above = self.program, self.unit, self.above
        low, high = unit["power_output_minimum"], unit["power_output_maximum"]
        before = unit["unit_on_t0"] * (unit["power_output_t0"] - low)
        at_start = max(high - unit["ramp_startup_limit"], 0)
        at_stop = max(high - unit["ramp_shutdown_limit"], 0)
        if unit["power_output_t0"] > unit["ramp_shutdown_limit"]:
            program.add([(self.stop[0], 1)], 0)
        for t in self.hours:
            top = [(above[t], 1.0), (self.reserve[t], 1)]
            program.add([*top, (self.on[t], low - high), (self.start[t], at_start)], 0)
            if t + 1 in self.hours:
                program.add([*top, (self.on[t], low - high), (self.stop[t + 1], at_stop)], 0)
            known = 0 if t else before
            program.add([*top, (above[t - 1], -(t > 0))], unit["ramp_up_limit"] + known)
            program.add([(above[t], -1), (above[t - 1], t > 0)], unit["ramp_down_limit"] - known)

    def pay_production(self) -> None:
        program, curve = self.program, self.unit["piecewise_production"]
        shares = [program.hourly(point["cost"] - curve[0]["cost"], 1) for point in curve]
        powers = [point["mw"] - curve[0]["mw"] for point in curve]
        for t, mix in enumerate(zip(*shares, strict=True)):
            program.equal([*zip(mix, powers, strict=True), (self.above[t], -1)], 0)
            program.equal([*_each(mix, 1), (self.on[t], -1)], 0)

    def pay_starts(self) -> None:
        program, unit = self.program, self.unit
        kinds = [program.hourly(category["cost"], 1, True) for category in unit["startup"]]
        windows = list(pairwise(category["lag"] for category in unit["startup"]))
        for t in self.hours:
            program.equal([*((kind[t], 1) for kind in kinds), (self.start[t], -1)], 0)
            for kind, (first, end) in zip(kinds, windows, strict=False):
                stops = [self.stop[t - lag] for lag in range(first, min(end, t + 1))]
                at_first = not unit["unit_on_t0"] and first <= unit["time_down_t0"] + t < end
                program.add([(kind[t], 1), *_each(stops, -1)], int(at_first))


def whole_model(
    instance: Fields, weight: float = 1.0, prices: Sequence[float] | None = None
) -> Any:
    """A silent HiGHS with the model loaded.

    With `prices`, of each hour's output and then of each hour's reserve, the shared rows are left
    out, and the objective is weight * cost + prices . usage.
    """
    program = _Program(hours := instance["time_periods"])
    shared: list[Terms] = [[] for _ in range(2 * hours)]
    for unit in instance["thermal_generators"].values():
        thermal = _Thermal(program, unit)
        for t in range(hours):
            shared[t] += [(thermal.on[t], unit["power_output_minimum"]), (thermal.above[t], 1)]
            shared[hours + t].append((thermal.reserve[t], 1))
    for unit in instance["renewable_generators"].values():
        output = program.hourly(0, unit["power_output_maximum"], low=unit["power_output_minimum"])
        for t in range(hours):
            shared[t].append((output[t], 1))
    cost, low, high, whole = np.array(program.columns, float).T.copy()
    cost *= weight
    if prices is None:
        for t in range(hours):
            program.equal(shared[t], instance["demand"][t])
            program.add(shared[hours + t], np.inf, instance["reserves"][t])
    else:
        for price, terms in zip(prices, shared, strict=True):
            for variable, amount in terms:
                cost[variable] += price * amount
    index, value = np.array(program.entries, float).T.copy()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(
        *(len(cost), len(program.rows), len(value)),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(cost, low, high, *np.array(program.rows, float).T.copy()),
        *(np.array(program.start, np.int32), index.astype(np.int32), value, whole.astype(np.int32)),
    )
    return highs
