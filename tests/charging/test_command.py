"""`distsep charge` as an operator uses it: horizons, files written, and refusals."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.charging.reference import read_csv

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
EXAMPLE = EXAMPLES / "sessions.csv", "--prices", EXAMPLES / "prices.csv"
HEADER = "session,arrival,departure,energy_kwh,power_kw\n"
STAY = "a,2024-03-05T10:00,2024-03-05T12:00,4,4\n"
FLAT = "time,price\n2024-03-05T00:00,0.2\n2024-03-06T00:00,0.2\n"


@pytest.fixture
def inputs(tmp_path):
    def write(rows=STAY, prices=FLAT, **others):
        texts = {"sessions": HEADER + rows, "prices": prices} | others
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        flags = [f"--{name.replace('_', '-')}={tmp_path / name}.csv" for name in list(texts)[1:]]
        return tmp_path / "sessions.csv", *flags

    return write


def hourly(day, prices):
    return "time,price\n" + "".join(f"{day}T{hour},{price}\n" for hour, price in prices.items())


def schedule(run):
    return [tuple(row.values()) for row in read_csv(run.out / "schedule.csv")]


def test_the_example_is_planned_and_every_file_written(charge):
    run = charge(*EXAMPLE, "--limit-kw=90")
    assert (run.code, run.summary["status"]) == (0, "optimal")
    assert {"schedule.csv", "sessions.csv", "load.csv", "report.html"} <= set(run.summary["files"])
    assert "arrival = 'arrival'" in run.stderr and "less than charging on arrival" in run.stdout
    assert run.summary["charging"]["plan"]["peak_kw"] <= 90


def test_whole_slots_inside_the_stay_and_one_row_for_each_stretch(charge, inputs):
    rows = "a,2024-03-05T10:01,2024-03-05T13:59,5.1,4\nb,2024-03-05T10:20,2024-03-05T10:50,9,4\n"
    rows += "c,2024-03-05T10:20,2024-03-05T10:25,1,4\nd,2024-03-05T10:00,2024-03-05T12:00,0,4\n"
    prices = hourly("2024-03-05", {"10:00": 0.1, "11:00": 0.5, "12:00": 0.4, "13:00": 0.2})
    run = charge(*inputs(rows, prices))
    assert [(name, start[11:], end[11:], kw) for name, start, end, kw in schedule(run)] == [
        ("a", "10:15:00", "11:00:00", "4"),
        ("a", "13:00:00", "13:45:00", "4"),
        ("b", "10:30:00", "10:45:00", "4"),
    ]
    assert [list(row.values()) for row in read_csv(run.out / "sessions.csv")] == [
        ["a", "5.1", "6", "0", "0.9"],
        ["b", "9", "1", "8", "0.1"],
        ["c", "1", "0", "1", "0"],
        ["d", "0", "0", "0", "0"],
    ]


@pytest.mark.parametrize("mode", ["on-off", "continuous"])
def test_a_fleet_with_nothing_to_do(charge, inputs, mode):
    run = charge(*inputs(STAY.replace(",4,4", ",0,4")), "--limit-kw=0", f"--mode={mode}")
    assert (run.summary["status"], run.summary["cost"], schedule(run)) == ("optimal", 0, [])


def test_a_slot_has_the_mean_price_and_the_lowest_limit(charge, inputs):
    prices = hourly("2024-03-05", {"10:00": 0.1, "10:15": 0.5, "11:00": 0.3, "12:00": 0.3})
    limit = "time,limit_kw\n2024-03-05T10:00,9\n2024-03-05T11:50,3\n2024-03-05T12:00,9\n"
    run = charge(*inputs(prices=prices, limit_file=limit), "--slot-minutes=60", "--limit-kw=8")
    load = [
        (row["load_kw"], row["limit_kw"], row["price"]) for row in read_csv(run.out / "load.csv")
    ]
    assert load == [("4", "8", "0.4"), ("0", "3", "0.3")]


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_on_which_the_clocks_change(charge, inputs, day, hours):
    rows = f"a,{day}T00:00,{day}T23:59:59,1000,4\n"
    prices = "time,price\n2024-01-01T00:00,0.5\n2024-12-31T00:00,0.5\n"
    run = charge(*inputs(rows, prices), "--timezone=Europe/Oslo")
    assert run.summary["cost"] == pytest.approx((hours - 0.25) * 4 * 0.5)
    ((_, start, end, _),) = schedule(run)
    offsets = ("+01:00", "+02:00") if hours == 23 else ("+02:00", "+01:00")
    assert (start, end) == (f"{day}T00:00:00{offsets[0]}", f"{day}T23:45:00{offsets[1]}")


def test_slots_follow_the_local_clock(charge, inputs):
    run = charge(
        *inputs(STAY.replace(",4,4", ",8,4")), "--timezone=Asia/Kathmandu", "--slot-minutes=60"
    )
    assert schedule(run) == [("a", "2024-03-05T10:00:00+05:45", "2024-03-05T12:00:00+05:45", "4")]


def test_an_overlay_keeps_clock_times_and_cuts_at_the_end_of_the_next_day(charge, inputs):
    rows = "summer,2023-07-01T22:00,2023-07-09T08:00,999,4\n"
    rows += "winter,2023-01-09T08:00,2023-01-09T09:00,4,4\n"
    run = charge(*inputs(rows), "--overlay=2024-03-05", "--timezone=Europe/Oslo")
    assert schedule(run) == [
        ("summer", "2024-03-05T22:00:00+01:00", "2024-03-07T00:00:00+01:00", "4"),
        ("winter", "2024-03-05T08:00:00+01:00", "2024-03-05T09:00:00+01:00", "4"),
    ]


def test_from_is_included_and_to_is_not(charge, inputs):
    rows = "".join(f"{h},2024-03-05T{h}:00,2024-03-05T20:00,1,4\n" for h in (10, 11, 12, 13))
    run = charge(*inputs(rows), "--from=2024-03-05T11:00", "--to=2024-03-05T13:00")
    assert [row["session"] for row in read_csv(run.out / "sessions.csv")] == ["11", "12"]


def test_no_cell_of_any_file_is_a_formula(charge, inputs):
    rows = STAY.replace("a,", "=1+1,") + "@cmd,2024-03-05T10:00,,4,4\n"
    run = charge(*inputs(rows), "--skip-bad-rows")
    assert schedule(run)[0][0] == read_csv(run.out / "sessions.csv")[0]["session"] == "'=1+1"
    (skipped,) = read_csv(run.out / "skipped.csv")
    assert (skipped["row"], skipped["session"]) == ("3", "'@cmd")


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        (STAY, ["--limit-kw=-1"], "--limit-kw must be"),
        (STAY, ["--limit-kw=nan"], "--limit-kw must be"),
        (STAY, ["--slot-minutes=7"], "divides a day"),
        (STAY, ["--efficiency=90"], "such as 0.9"),
        (STAY, ["--mode=fast"], "one of on-off"),
        (STAY, ["--mode=min-power"], "needs --min-kw"),
        (STAY, ["--reserve-kwh=5"], "needs --mode v2g"),
        (STAY, ["--mode=v2g"], "row 2: --mode v2g needs the battery"),
        (STAY, ["--mode=v2g", "--battery-kwh=5", "--initial-kwh=6"], "more than the battery"),
        (STAY, ["--site-limit-kw=5"], "--column site=NAME"),
        (STAY, ["--from=2025-01-01"], "no session arrives"),
        (STAY, ["--from=2024-03-06", "--to=2024-03-05"], "must be later"),
        (STAY, ["--overlay=2024-03-05T10:00"], "without a time"),
        (STAY, ["--overlay=2023-01-01"], "session 'a' needs"),
        (STAY.replace(",4,4", ",1e12,4"), [], "row 2"),
        (STAY + STAY.replace("a,", "b,").replace("2024", "2099"), [], "at most 3,660 days"),
        (STAY.replace(",2024-03-05T12", ",9999-03-05T12"), [], "row 2"),
    ],
)
def test_bad_input_is_refused_with_its_cause_and_nothing_is_written(
    charge, inputs, rows, flags, cause
):
    run = charge(*inputs(rows), *flags)
    assert run.code == 2 and cause in run.stderr
    assert not run.out.exists()


def test_results_never_replace_an_input(charge, inputs, tmp_path):
    run = charge(*inputs(), out=".")
    assert run.code == 2 and "would replace" in run.stderr
    assert (tmp_path / "sessions.csv").read_text() == HEADER + STAY


def test_a_point_that_passes_a_limit_is_not_called_a_schedule(charge):
    run = charge(
        *EXAMPLE,
        "--limit-kw=50",
        "--method=dual-subgradient",
        "--final-point=sample",
        "--max-calls=80",
    )
    assert (run.code, run.summary["status"]) == (4, "no_solution")
    assert "attempt.csv" in run.summary["files"] and "schedule.csv" not in run.summary["files"]
    assert run.summary["charging"]["plan"]["slots_over_limit"] > 0
    assert "No plan that keeps the limits was found" in (run.out / "report.html").read_text()


def test_an_infeasible_run_keeps_the_earlier_plan_apart(charge, inputs):
    earlier = schedule(charge(*inputs()))
    run = charge(*inputs(), "--limit-kw=1")
    assert run.code == 3 and not (run.out / "schedule.csv").exists()
    assert schedule(run._replace(out=run.out / "previous")) == earlier


def test_a_warm_start_finds_its_rows_when_the_horizon_has_moved(charge, caplog):
    first = charge(*EXAMPLE, "--limit-kw=74", "--mode=continuous", out="first")
    moved = "--limit-kw=74", "--mode=continuous", "--from=2025-03-11T15:00"
    warm, cold = (
        charge(*EXAMPLE, *moved, f"--warm-start={first.out}"),
        charge(*EXAMPLE, *moved, out="cold"),
    )
    assert "cold" not in caplog.text
    assert warm.summary["cost"] == pytest.approx(cold.summary["cost"], rel=1e-4)


def norway(shared):
    data = shared / "data" / "charging"
    flags = "--price-column=Deutschland --timezone=Europe/Oslo --power-kw=7.2 --skip-bad-rows"
    return data / "norway.csv", "--prices", data / "smard_2019.csv", *flags.split()


@pytest.mark.parametrize(("limit", "optimum"), [(5000, 3781.283544), (4000, 3921.129126)])
def test_the_norwegian_day(charge, shared, limit, optimum):
    day = [shared / "data" / "charging" / "day" / f"{name}.csv" for name in ("sessions", "prices")]
    run = charge(day[0], "--prices", day[1], f"--limit-kw={limit}")
    assert run.summary["status"] == "optimal"
    assert run.summary["lower_bound"] - 1e-6 <= optimum <= run.summary["cost"] + 1e-6
    judge = [
        sys.executable,
        shared / "tools" / "check_plan.py",
        *day,
        run.out,
        f"--limit-kw={limit}",
    ]
    subprocess.run(judge, check=True)


def test_the_norwegian_export_overlaid_is_that_day(charge, shared):
    run = charge(*norway(shared), "--overlay=2019-11-12", "--limit-kw=5000")
    assert run.summary["status"] == "optimal"
    assert run.summary["lower_bound"] - 1e-6 <= 3781.283544 <= run.summary["cost"] + 1e-6
    assert run.summary["charging"]["plan"]["planned_kwh"] == pytest.approx(51_143 * 1.8)
    assert len(read_csv(run.out / "skipped.csv")) == 34


def test_the_norwegian_year(charge, shared):
    run = charge(*norway(shared), "--from=2019-01-01", "--to=2020-01-01", "--limit-kw=72")
    assert run.code == 0 and run.summary["charging"]["sessions"] == 5578
    assert run.summary["lower_bound"] - 1e-6 <= 2233.921878 <= run.summary["cost"] + 1e-6
    assert run.summary["cost"] == pytest.approx(2233.921878, rel=1e-3)
    assert max(float(row["load_kw"]) for row in read_csv(run.out / "load.csv")) <= 72
    assert (run.out / "report.html").stat().st_size < 300_000
