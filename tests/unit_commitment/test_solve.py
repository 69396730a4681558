"""Whole systems, judged by the independent checker and by HiGHS on the whole MILP."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import distsep
from distsep.cli.main import app
from distsep.models.unit_commitment import read
from scripts import check_uc
from tests.unit_commitment.instances import instance, optimum, random_system, saved, unit

EXAMPLE = Path(__file__).parents[2] / "docs/examples/plants.json"


def solve(path, out, *flags):
    arguments = ["solve", str(path), "--out", str(out), *flags]
    code = CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code
    return code, json.loads((out / "summary.json").read_text())


def table(path):
    return list(csv.reader(path.read_text().splitlines()))


def assert_solved(path, out, *flags):
    best = optimum(json.loads(path.read_text()))
    code, summary = solve(path, out, *flags)
    if best == np.inf:
        assert code in (3, 4) and not (out / "solution.csv").exists()
        return
    cost, wrong = check_uc.check(path, out)
    assert (code, summary["status"], wrong) == (0, "optimal", [])
    slack = 1e-7 * max(best, 1)
    assert summary["lower_bound"] - slack <= best <= cost + slack


@pytest.mark.parametrize("seed", range(10))
def test_a_random_system(seed, tmp_path):
    path = saved(random_system(seed), tmp_path)
    assert_solved(path, tmp_path / "out", "--shards", str(1 + seed % 2))


def test_the_example(tmp_path):
    assert_solved(EXAMPLE, tmp_path / "out")


def test_renewables_alone(tmp_path):
    path = saved(instance([], [3, 8], None, [([0, 1], [9, 9])]), tmp_path)
    assert_solved(path, tmp_path / "out")


def test_the_files_hold_the_schedule_and_the_marginal_costs(tmp_path):
    wind = [([0, 0], [5, 10]), ([0, 0], [5, 30])]
    path = saved(instance([unit(must_run=1)], [40, 30], [5, 0], wind), tmp_path)
    out = tmp_path / "out"
    assert solve(path, out)[0] == 0
    header, *lines = table(out / "solution.csv")
    assert header == ["unit", "hour", "on", "output_mw", "reserve_mw"]
    assert [line[:3] for line in lines] == [
        [name, hour, "1"] for name in ("plant 0", "wind 0", "wind 1") for hour in "12"
    ]
    assert [float(line[3]) for line in lines] == pytest.approx([30, 10, 5, 5, 5, 15])
    header, *lines = table(out / "prices.csv")
    assert header == ["hour", "demand_mw", "reserve_mw", "energy_price", "reserve_price"]
    expected = np.array([[1, 40, 5, 10, 0], [2, 30, 0, 0, 0]])
    assert np.array(lines, float) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("demand", "reserves", "row"),
    [
        ([20, 101, 20], [0, 0, 0], "demand in hour 2"),
        ([20, 20, 15], [0, 0, 0], "demand in hour 3"),
        ([20, 60, 20], [0, 41, 0], "reserve in hour 2"),
    ],
)
def test_an_impossible_hour_is_named(demand, reserves, row, tmp_path):
    path = saved(instance([unit(must_run=1)] * 2, demand, reserves), tmp_path)
    code, summary = solve(path, tmp_path / "out")
    assert (code, summary["status"]) == (3, "infeasible")
    assert row in summary["proof"]["rows"]


def test_a_public_system(shared, tmp_path):
    path = shared / "data/uc/rts_gmlc_2020-01-27.json"
    code, summary = solve(path, tmp_path / "out", "--tol", "0.03")
    assert code == 0 and summary["gap"] <= 0.03
    assert check_uc.check(path, tmp_path / "out")[1] == []


@pytest.mark.parametrize(
    ("change", "schedule", "rule"),
    [
        ({"must_run": 1}, [(0, 0, 0)], "must_run"),
        ({}, [(1, 9, 0)], "power_output_minimum"),
        ({}, [(1, 45, 6)], "power_output_maximum"),
        ({}, [(0, 0, 1)], "power_output_maximum"),
        ({}, [(1, 20, -1)], "a reserve of at least 0"),
        ({"ramp_up_limit": 5}, [(1, 13, 3)], "ramp_up_limit"),
        ({"ramp_down_limit": 5}, [(1, 16, 0), (0, 0, 0)], "ramp_down_limit"),
        ({"ramp_startup_limit": 12}, [(0, 0, 0), (1, 11, 2)], "ramp_startup_limit"),
        ({"ramp_shutdown_limit": 12}, [(1, 11, 2), (0, 0, 0)], "ramp_shutdown_limit"),
        ({"ramp_shutdown_limit": 9}, [(0, 0, 0)], "ramp_shutdown_limit"),
        ({"time_up_minimum": 3}, [(1, 10, 0), (0, 0, 0)], "time_up_minimum"),
        ({"time_down_minimum": 2}, [(0, 0, 0), (1, 10, 0)], "time_down_minimum"),
    ],
)
def test_the_checker_finds_each_broken_rule(change, schedule, rule):
    found = check_uc.thermal_faults(unit(**change), [check_uc.Hour(*hour) for hour in schedule])
    assert list(found) == [f"hour {len(schedule)}: breaks {rule}"]


@pytest.mark.parametrize(
    ("lines", "cost", "fault"),
    [
        ("plant 0,1,1,21,5", 210, "the demand 20 MW"),
        ("plant 0,1,1,20,4", 200, "5 MW are needed"),
        ("plant 0,1,1,20,5", 199, "the summary's cost is 199"),
        ("plant 0,2,1,20,5", 200, "a missing or unknown row"),
        ("plant 0,1,1,nan,5", 200, "malformed"),
    ],
)
def test_the_checker_finds_a_wrong_total(lines, cost, fault, tmp_path):
    (tmp_path / "solution.csv").write_text(f"unit,hour,on,output_mw,reserve_mw\n{lines}\n")
    (tmp_path / "summary.json").write_text(json.dumps({"cost": cost, "lower_bound": 0}))
    (found,) = check_uc.check(saved(instance([unit()], [20], [5]), tmp_path), tmp_path)[1]
    assert fault in found


def test_thousands_of_units_get_a_schedule(tmp_path):
    problem = read(saved(instance([unit()] * 2500, [50_000]), tmp_path)).problem
    result = distsep.solve(problem, tol=1e-3)
    assert result.status == "optimal" and result.usage[0] == pytest.approx(result.capacity[0])
