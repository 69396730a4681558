"""Small inputs that were once misread or badly planned, each with its right result."""

from pathlib import Path

import pytest

from tests.charging.reference import read_csv

CASES = Path(__file__).parent / "cases"
METER = "--base-load b.csv --limit-kw 50"

# name: (flags, cost, the clock times at which charging starts and ends)
PLANS = {
    "amps_limit_file": ("--limit-file l.csv --volts 230 --phases 3", 13.2, None),
    "column_time_hits_all_files": (
        f"--column time=datetime_beginning_utc --timezone America/New_York {METER}",
        *(1.0, None),
    ),
    "daily_tariff": ("", 1.0, None),
    "feed_in_as_load": (METER, 0.5, ("08:15", "08:30")),
    "header_beginn": (METER, 0.5, ("08:15", "08:30")),
    "hour_1_to_24": ("", 0.1, ("02:00", "03:00")),
    "hour_ending_ercot": (
        "--price-unit MWh --column time=DeliveryDate+HourEnding",
        *(0.1, ("02:00", "03:00")),
    ),
    "interval_ending": ("", 0.1, ("02:00", "03:00")),
    "json_columns_list_first": ("", 2 * 13.75 * 0.2, None),
    "json_nested_nordpool": ("--timezone UTC", 0.1, ("03:00", "04:00")),
    "json_single_cdr": ("--power-kw 11 --timezone UTC", 13.75 * 0.2, None),
    "local_column_over_utc": ("", 0.1, ("04:00", "05:00")),
    "meter_end_stamps": (METER, 1.5, None),
    "omie_wide": ("", 0.105, ("02:00", "03:00")),
    "pence_read_as_pounds": ("--price-column inc --timezone Europe/London", 0.21, None),
    "price_column_twice": (
        "--price-column DK1 --price-column EUR --price-unit MWh --timezone Europe/Copenhagen",
        *(0.501, None),
    ),
    "slot_rounding": ("--mode continuous --partial-slots", 20.0, None),
    "solar_ignored": ("--base-load b.csv --limit-kw 30 --feed-in-price 0.08", 1.6, None),
    "demand_continuous_slow": ("--mode continuous --demand-charge 10", 708.011, None),
    "demand_mixed_onoff": ("--slot-minutes 5 --demand-charge 10", 3737.14, None),
}


@pytest.fixture
def case(charge, monkeypatch):
    def run(name, flags):
        monkeypatch.chdir(CASES / name)
        sessions, prices = (next(Path().glob(f"{stem}.*")) for stem in "sp")
        return charge(sessions, "--prices", prices, *flags.split())

    return run


@pytest.mark.parametrize("name", PLANS)
def test_the_plan(case, name):
    flags, cost, times = PLANS[name]
    run = case(name, flags)
    assert run.code == 0, run.stderr
    assert run.summary["status"] == "optimal"
    assert run.summary["cost"] == pytest.approx(cost, rel=1e-4)
    assert run.summary["lower_bound"] <= cost * (1 + 2e-6)
    rows = read_csv(run.out / "schedule.csv")
    if times:
        assert (rows[0]["start"][11:16], rows[-1]["end"][11:16]) == times
    if name == "amps_limit_file":
        assert run.summary["charging"]["plan"]["peak_kw"] <= 24.15
    if name == "solar_ignored":
        assert all("T10:00" <= row["start"][10:] < row["end"][10:16] <= "T15:00" for row in rows)
        assert "100.0% of the charging" in run.stdout
        assert "From the sun" in (run.out / "report.html").read_text()


def test_every_case_is_tested():
    assert {path.name for path in CASES.iterdir()} == {*PLANS, "meter_verbrauch_no_unit"}


def test_a_reading_shows_that_the_meter_counts_energy(case):
    run = case("meter_verbrauch_no_unit", METER)
    assert run.code == 3 and "--limit-kw 66," in run.stdout


def test_amperes_need_their_flags(case):
    for flags in ("--limit-file l.csv", "--limit-amps 35 --volts 230"):
        run = case("amps_limit_file", flags)
        assert run.code == 2 and "--volts and --phases" in run.stderr
    run = case("amps_limit_file", "--limit-amps 35 --volts 230 --phases 3")
    assert {row["limit_kw"] for row in read_csv(run.out / "load.csv")} == {"24.15"}


def test_what_a_flag_would_gain_is_said(case):
    run = case("slot_rounding", "--mode continuous")
    assert "cost 62.5 kWh of that: --partial-slots" in run.stdout and "too brief" not in run.stdout
    assert "--feed-in-price" in case("solar_ignored", "--base-load b.csv").stdout


def test_a_column_is_aimed_at_one_file_and_must_be_in_some(case):
    name, flags = "column_time_hits_all_files", f"--timezone America/New_York {METER} --column "
    assert case(name, flags + "prices:time=datetime_beginning_ept").code == 0
    for wrong in ("base-load:time=datetime_beginning_utc", "time=when"):
        run = case(name, flags + wrong)
        assert run.code == 2 and "no column" in run.stderr
