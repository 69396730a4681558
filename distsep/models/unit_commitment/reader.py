"""Reading a pglib-uc JSON file. Every fault is reported with the place where it is."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from distsep.core.arrays import Floats, Ints
from distsep.core.errors import InputError
from distsep.models.text import read_text
from distsep.models.unit_commitment.system import ROUNDING, System, Unit

#: The oracle's room grows with the square of the horizon.
MOST_HOURS = 1000

_LARGEST = 1e15
#: A cost curve may pass its convex hull by this share of its highest cost, as rounded ones do.
_BULGE = 1e-4


@dataclass(frozen=True)
class _Object:
    """A JSON object, and how messages refer to it."""

    place: str
    fields: dict[str, Any]

    def refuse(self, fault: str) -> NoReturn:
        raise InputError(f"{self.place}: {fault}")

    def get(self, key: str) -> Any:
        if key not in self.fields:
            self.refuse(f"{key} is missing")
        return self.fields[key]

    def number(self, key: str, least: float = -_LARGEST) -> float:
        return self._number(self.get(key), key, least)

    def whole(self, key: str, least: int = 0) -> int:
        if not (value := self.number(key, least)).is_integer():
            self.refuse(f"{key} must be a whole number, not {value:g}")
        return int(value)

    def flag(self, key: str) -> bool:
        if (value := self.get(key)) not in (0, 1):
            self.refuse(f"{key} must be 0 or 1, not {_shown(value)}")
        return bool(value)

    def hourly(self, key: str, hours: int) -> Floats:
        if not isinstance(values := self.get(key), list):
            self.refuse(f"{key} must be a list of {hours} numbers, not {_shown(values)}")
        if len(values) != hours:
            self.refuse(f"{key} has {len(values)} values, but time_periods is {hours}")
        return np.array([self._number(v, f"{key} in hour {t}") for t, v in enumerate(values, 1)])

    def entries(self, key: str) -> list["_Object"]:
        if not isinstance(values := self.get(key), list) or not values:
            self.refuse(f"{key} must be a list of at least one entry, not {_shown(values)}")
        return [_object(f"{self.place}, {key} entry {k}", v) for k, v in enumerate(values, 1)]

    def members(self, key: str, kind: str) -> dict[str, "_Object"]:
        named = _object(f"{self.place}, {key}", self.get(key) or {}).fields
        return {name: _object(f"{self.place}, {kind} {name!r}", v) for name, v in named.items()}

    def _number(self, value: Any, what: str, least: float = -_LARGEST) -> float:
        if not isinstance(value, float) or not abs(value) <= _LARGEST:
            self.refuse(f"{what} must be a number of size at most 1e15, not {_shown(value)}")
        if value < least:
            self.refuse(f"{what} must be at least {least:g}, not {value:g}")
        return value


def _shown(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else json.dumps(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def _object(place: str, value: Any) -> _Object:
    if not isinstance(value, dict):
        raise InputError(f"{place}: it must be a JSON object, not {_shown(value)}")
    return _Object(place, value)


def read_system(path: Path) -> System:
    """The power system in a file. Without `reserves` or `renewable_generators` it has none."""
    top = _object(str(path), _parsed(path))
    if "thermal_generators" not in top.fields:
        top.refuse("thermal_generators is missing, so it is not a pglib-uc file")
    if (hours := top.whole("time_periods", 1)) > MOST_HOURS:
        top.refuse(f"time_periods is {hours:,}, and the limit is {MOST_HOURS:,}")
    top = _Object(top.place, {"reserves": [0.0] * hours, "renewable_generators": {}} | top.fields)
    thermal = top.members("thermal_generators", "thermal unit")
    renewable = top.members("renewable_generators", "renewable unit")
    if not thermal and not renewable:
        top.refuse("it has no units")
    if both := sorted(thermal.keys() & renewable.keys()):
        top.refuse(f"{both[0]!r} names both a thermal and a renewable unit")
    ranges = np.array([_range(each, hours) for each in renewable.values()]).reshape(-1, 2, hours)
    return System(
        top.hourly("demand", hours),
        top.hourly("reserves", hours),
        [_unit(name, each) for name, each in thermal.items()],
        list(renewable),
        ranges[:, 0],
        ranges[:, 1],
    )


def _parsed(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        # Python would keep the last, and so lose a unit without a word.
        if len(fields := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {key!r} appears twice in one object")
        return fields

    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: it is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply to be a pglib-uc file") from None


def _range(given: _Object, hours: int) -> tuple[Floats, Floats]:
    low = given.hourly("power_output_minimum", hours)
    high = given.hourly("power_output_maximum", hours)
    if len(wrong := np.flatnonzero(low > high + ROUNDING)):
        given.refuse(f"in hour {wrong[0] + 1} power_output_minimum is above power_output_maximum")
    return np.minimum(low, high), high


def _above(power: float, minimum: float) -> float:
    return power - minimum if abs(power - minimum) > ROUNDING else 0.0


def _unit(name: str, given: _Object) -> Unit:
    minimum = given.number("power_output_minimum", 0)
    span = _above(given.number("power_output_maximum", minimum - ROUNDING), minimum)
    up, down = given.number("ramp_up_limit", 0), given.number("ramp_down_limit", 0)
    stop_span = _above(given.number("ramp_shutdown_limit", 0), minimum)
    least_up, least_down = given.whole("time_up_minimum"), given.whole("time_down_minimum")
    if was_on := given.flag("unit_on_t0"):
        was_at, was_off_for = _above(given.number("power_output_t0", 0), minimum), 0
        stuck = was_at > min(stop_span, down) + ROUNDING
        held = max(least_up - given.whole("time_up_t0"), int(stuck))
    else:
        was_at, was_off_for = 0.0, given.whole("time_down_t0")
        held = max(least_down - was_off_for, 0)
    if was_at + up < -ROUNDING:
        given.refuse("power_output_t0 is more than ramp_up_limit below power_output_minimum")
    knots, slopes, idle_cost = _production(given, minimum, span)
    lags, start_costs = _categories(given)
    return Unit(
        name=name,
        minimum=minimum,
        span=span,
        start_span=min(_above(given.number("ramp_startup_limit", 0), minimum), span, up),
        stop_span=stop_span,
        ramp_up=up,
        ramp_down=down,
        least_up=max(least_up, 1),
        least_down=max(least_down, 1),
        must_run=given.flag("must_run"),
        was_on=was_on,
        was_at=was_at,
        was_off_for=was_off_for,
        held=held,
        knots=knots,
        slopes=slopes,
        idle_cost=idle_cost,
        lags=lags,
        start_costs=start_costs,
    )


def _production(given: _Object, minimum: float, span: float) -> tuple[Floats, Floats, float]:
    """The cost curve's knots and slopes over 0..span, and its cost at the minimum output."""
    points = given.entries("piecewise_production")
    power, cost = np.array([(each.number("mw"), each.number("cost")) for each in points]).T
    near = 1e-6 * (minimum + span) + ROUNDING
    if (np.diff(power) < -near).any():
        given.refuse("the mw of piecewise_production must rise from entry to entry")
    if abs(power[0] - minimum) > near or power[-1] < minimum + span - near:
        given.refuse(
            f"piecewise_production runs from {power[0]:g} to {power[-1]:g} MW, but must start at "
            f"power_output_minimum, {minimum:g}, and reach power_output_maximum, {minimum + span:g}"
        )
    if not span:
        return np.zeros(2), np.zeros(1), float(cost[0])
    inside = (power > minimum + near) & (power < minimum + span - near)
    knots = np.concatenate([[0.0], power[inside] - minimum, [span]])
    values = np.concatenate([cost[:1], cost[inside], np.interp([minimum + span], power, cost)])
    hull = _lower_hull(knots, values)
    bulge = np.interp(power - minimum, knots[hull], values[hull]) - cost
    bulge = np.abs(bulge) * (power <= minimum + span + near)
    if bulge.max() > _BULGE * np.abs(cost).max():
        given.refuse(
            f"piecewise_production is not convex at {power[bulge.argmax()]:g} MW: the cost of a "
            "further MWh may not fall as output rises"
        )
    return knots[hull], np.diff(values[hull]) / np.diff(knots[hull]), float(cost[0])


def _lower_hull(x: Floats, y: Floats) -> list[int]:
    """The points of the greatest convex function that passes below them all."""
    hull = [0]
    for k in range(1, len(x)):
        if x[k] <= x[hull[-1]]:
            continue
        while len(hull) > 1:
            i, j = hull[-2:]
            if (y[j] - y[i]) / (x[j] - x[i]) < (y[k] - y[j]) / (x[k] - x[j]):
                break
            hull.pop()
        hull.append(k)
    return hull


def _categories(given: _Object) -> tuple[Ints, Floats]:
    """The start-up categories' lags and costs. The hottest also covers any shorter time off."""
    entries = given.entries("startup")
    lags = np.array([each.whole("lag") for each in entries], np.int64)
    costs = np.array([each.number("cost") for each in entries])
    if (np.diff(lags) < 0).any() or (np.diff(costs) < 0).any():
        given.refuse("startup must run from hot to cold: neither lag nor cost may fall")
    last_of_its_lag = np.append(np.diff(lags) > 0, True)
    lags, costs = lags[last_of_its_lag], costs[last_of_its_lag]
    lags[0] = 0
    dearer = np.diff(costs, prepend=-np.inf) > 0
    return lags[dearer], costs[dearer]
