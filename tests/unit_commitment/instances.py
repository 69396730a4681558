"""Made-up pglib-uc instances, and the whole model written out apart from the solver's own."""

import json

import numpy as np

from scripts.uc_milp import whole_model


def unit(**changes):
    """A plain thermal unit that was on."""
    return {
        "must_run": 0,
        "power_output_minimum": 10,
        "power_output_maximum": 50,
        "ramp_up_limit": 50,
        "ramp_down_limit": 50,
        "ramp_startup_limit": 50,
        "ramp_shutdown_limit": 50,
        "time_up_minimum": 1,
        "time_down_minimum": 1,
        "power_output_t0": 10,
        "unit_on_t0": 1,
        "time_up_t0": 1,
        "time_down_t0": 0,
        "startup": [{"lag": 1, "cost": 30}],
        "piecewise_production": [{"mw": 10, "cost": 100}, {"mw": 50, "cost": 500}],
    } | changes


def random_unit(random, odd=True):
    """With `odd`, limits also take values that no real plant has, some leaving it no schedule."""

    def pick(usual, rare):
        return float(random.choice(rare if odd and random.random() < 0.3 else usual))

    minimum, span = pick([5, 12.3, 20], [0]), pick([10, 25.7, 40], [0])
    power = minimum + span * np.array([0, *np.sort(random.random(random.integers(4))), 1])
    slopes = np.sort(random.integers(5, 30, len(power) - 1))
    cost = np.cumsum([minimum * random.integers(5, 40), *(slopes * np.diff(power))])
    down, was_on = int(random.integers(not odd, 5)), int(random.random() < 0.5)
    lags = down + np.cumsum([0, *random.integers(1, 4, random.integers(3))])
    starts = np.sort(random.integers(0, 6, len(lags))) * 20
    return {
        "must_run": int(random.random() < 0.1 and (odd or was_on)),
        "power_output_minimum": minimum,
        "power_output_maximum": minimum + span,
        "ramp_up_limit": pick([6.1, 15, 60], [0, 2]),
        "ramp_down_limit": pick([7.3, 15, 60], [0, 2]),
        "ramp_startup_limit": minimum + pick([0, 4, 60], [-minimum / 2]),
        "ramp_shutdown_limit": minimum + pick([0, 5, 60], [-minimum / 2]),
        "time_up_minimum": int(pick([1, 1, 2, 3, 5], [0, 50])),
        "time_down_minimum": down,
        "power_output_t0": was_on * (minimum + pick([0, span / 2, span], [-minimum / 4, span + 3])),
        "unit_on_t0": was_on,
        "time_up_t0": was_on * int(random.integers(1, 5)),
        "time_down_t0": (1 - was_on) * int(random.integers(1, 8)),
        "startup": [{"lag": int(a), "cost": int(b)} for a, b in zip(lags, starts, strict=True)],
        "piecewise_production": [{"mw": a, "cost": b} for a, b in zip(power, cost, strict=True)],
    }


def instance(units, demand, reserves=None, renewables=()):
    """`renewables` holds each one's (hourly minimum, hourly maximum)."""
    return {
        "time_periods": len(demand),
        "demand": list(demand),
        "reserves": [0] * len(demand) if reserves is None else list(reserves),
        "thermal_generators": {f"plant {k}": each for k, each in enumerate(units)},
        "renewable_generators": {
            f"wind {k}": {"power_output_minimum": list(low), "power_output_maximum": list(high)}
            for k, (low, high) in enumerate(renewables)
        },
    }


def random_system(seed, units=8, hours=6):
    random = np.random.default_rng(seed)
    plants = [random_unit(random, odd=False) for _ in range(units)]
    level = sum(each["power_output_t0"] for each in plants) + 3 * units
    demand = level * np.cumprod(random.uniform(0.85, 1.2, hours))
    wind = [(random.uniform(0, 1, hours), random.uniform(1, 15, hours)) for _ in range(seed % 3)]
    return instance(plants, demand, 0.05 * (seed % 2) * demand, wind)


def saved(content, folder):
    path = folder / "system.json"
    path.write_text(json.dumps(content))
    return path


def optimum(content, weight=1.0, prices=None):
    """By HiGHS; infinite if there is none. With prices, the shared rows are priced, not held."""
    highs = whole_model(content, weight, prices)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus())
    assert status in ("Optimal", "Infeasible")
    return highs.getInfo().objective_function_value if status == "Optimal" else np.inf
