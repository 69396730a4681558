import gzip
import json

import numpy as np
import pytest

from distsep.core.errors import InputError
from distsep.models.unit_commitment import read
from tests.unit_commitment.instances import instance, saved, unit


def curve(*points):
    return {"piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points]}


def starts(*categories):
    return {"startup": [{"lag": lag, "cost": cost} for lag, cost in categories]}


OFF = {"unit_on_t0": 0, "power_output_t0": 0, "time_up_t0": 0, "time_down_t0": 1}

BAD_UNITS = [
    ({"ramp_up_limit": "fast"}, 'ramp_up_limit must be a number .*, not "fast"'),
    ({"ramp_up_limit": None}, "ramp_up_limit must be a number .*, not null"),
    ({"ramp_up_limit": True}, "ramp_up_limit must be a number .*, not true"),
    ({"ramp_up_limit": float("nan")}, "ramp_up_limit must be a number .*, not nan"),
    ({"ramp_up_limit": 10**400}, "ramp_up_limit must be a number .*, not inf"),
    ({"ramp_down_limit": -1}, "ramp_down_limit must be at least 0, not -1"),
    ({"power_output_maximum": 5}, "power_output_maximum must be at least 10, not 5"),
    ({"time_up_minimum": 1.5}, "time_up_minimum must be a whole number"),
    ({"must_run": 2}, "must_run must be 0 or 1"),
    ({"startup": []}, "startup must be a list of at least one entry"),
    ({"startup": [{"lag": 1}]}, "startup entry 1: cost is missing"),
    ({"startup": [3]}, "startup entry 1: it must be a JSON object"),
    (starts((4, 10), (2, 20)), "from hot to cold"),
    (starts((2, 20), (4, 10)), "from hot to cold"),
    (curve((10, 0), (40, 1)), "runs from 10 to 40 MW"),
    (curve((0, 0), (50, 1)), "runs from 0 to 50 MW"),
    (curve((10, 0), (60, 5), (50, 9)), "must rise"),
    (curve((10, 0), (30, 400), (50, 500)), "not convex at 30 MW"),
    (curve((10, 0), (10, 400), (50, 500)), "not convex at 10 MW"),
    ({"power_output_t0": 0, "ramp_up_limit": 5}, "more than ramp_up_limit below"),
    ({"power_output_t0": 80, "ramp_down_limit": 5}, "more than ramp_down_limit above"),
    (OFF | {"must_run": 1, "time_down_minimum": 3}, "time_down_minimum keeps it off"),
    (OFF | {"must_run": 1, "ramp_startup_limit": 5}, "cannot start"),
]

BAD_SYSTEMS = [
    ({"demand": [20]}, "demand has 1 values, but time_periods is 2"),
    ({"demand": 20}, "demand must be a list of 2 numbers"),
    ({"reserves": [0, "x"]}, "reserves in hour 2 must be a number"),
    ({"time_periods": 0}, "time_periods must be at least 1"),
    ({"time_periods": 10**9}, "the limit is 1,000"),
    ({"thermal_generators": {}}, "it has no units"),
    ({"thermal_generators": [unit()]}, "thermal_generators: it must be a JSON object"),
    ({"renewable_generators": {"plant 0": {}}}, "names both a thermal and a renewable unit"),
    (instance([unit()], [1, 1], None, [([0, 5], [1, 4])]), "'wind 0': in hour 2 power_output_min"),
]

BAD_TEXTS = [
    ('{"demand": [1,\n 2,]}', "line 2, column [34]: it is not valid JSON"),
    ("[1, 2]", "it must be a JSON object"),
    ('{"_items": []}', "not a pglib-uc file"),
    ('{"thermal_generators": {"a": {}, "a": {}}}', "the key 'a' appears twice"),
    ("[" * 100_000, "nested too deeply"),
    ("", "it is empty"),
]


@pytest.mark.parametrize(("change", "message"), BAD_UNITS)
def test_a_bad_unit_is_named(change, message, tmp_path):
    path = saved(instance([unit(), unit(**change)], [20, 20]), tmp_path)
    with pytest.raises(InputError, match=f"system.json, thermal unit 'plant 1'.*{message}"):
        read(path)


@pytest.mark.parametrize(("change", "message"), BAD_SYSTEMS)
def test_a_bad_system_is_refused(change, message, tmp_path):
    with pytest.raises(InputError, match=f"system.json.*{message}"):
        read(saved(instance([unit()], [20, 20]) | change, tmp_path))


@pytest.mark.parametrize(("text", "message"), BAD_TEXTS, ids=range(len(BAD_TEXTS)))
def test_a_bad_file_is_refused(text, message, tmp_path):
    (path := tmp_path / "system.json").write_text(text)
    with pytest.raises(InputError, match=f"system.json.*{message}"):
        read(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_gzip(encoding, tmp_path):
    content = {"time_periods": 1, "demand": [20], "thermal_generators": {"Jänschwalde": unit()}}
    path = tmp_path / "system.json.gz"
    path.write_bytes(gzip.compress(json.dumps(content, ensure_ascii=False).encode(encoding)))
    model = read(path)
    assert model.system.units[0].name == "Jänschwalde"
    assert model.problem.rows.capacity.tolist() == [20, 0]


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        (curve((10, 100), (30, 200), (70, 1000)), 600),  # It runs past the maximum.
        (curve((10, 100), (30, 200), (30, 200), (50, 600)), 600),
        (curve((10, 100), (30, 300.01), (50, 500)), 500),  # Rounding bent it.
        (OFF | starts((3, 30), (5, 90)), 530),  # It starts before the first lag.
        (OFF | starts((1, 30), (1, 40), (2, 40), (3, 90)), 540),
        ({"ramp_up_limit": 1e15, "time_up_minimum": 10**15}, 500),
    ],
)
def test_the_cost_of_an_hour_at_full_output(change, cost, tmp_path):
    units = read(saved(instance([unit(**change)], [50]), tmp_path)).problem.groups[0]
    assert units.answer(np.arange(1), 1.0, np.array([-1000.0, 0])).cost[0] == pytest.approx(cost)
