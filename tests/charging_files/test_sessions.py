"""Which columns are taken, and which rows are refused."""

import math

import numpy as np
import pytest

from distsep.core.errors import InputError
from distsep.models.charging.files import ReadOptions, parse_columns
from tests.charging_files.helpers import EXPECTED, PLAIN, rows_of

FAULTS = {
    "c,2024-03-15 08:00,,1,1": "it has no departure",
    "c,NA,2024-03-15 08:00,1,1": "it has no arrival",
    "c,,,1,1": "it has no arrival",
    "c,2024-03-15 08:00": "it has no departure",
    "c,noon,2024-03-15 09:00,1,1": "the arrival 'noon' (column 'arrival') is not a date and time",
    "c,08:00,2024-03-15 09:00,1,1": "the arrival '08:00' (column 'arrival') has no date",
    "c,2024-03-15 08:00,2024-03-15 07:59,1,1": "is before the arrival",
    "c,2024-03-15 08:00,9999-12-31 00:00,1,1": "is outside the years 1970 to 2100",
    "c,1900-01-02 08:00,2024-03-15 09:00,1,1": "is outside the years 1970 to 2100",
    "c,2024-03-15 08:00,2025-03-16 08:01,1,1": "longer than the limit of 366 days",
    "c,2024-03-15 08:00,2024-03-15 09:00,,1": "it has no energy",
    "c,2024-03-15 08:00,2024-03-15 09:00,nan,1": "it has no energy",
    "c,2024-03-15 08:00,2024-03-15 09:00,-1,1": "the energy '-1' (column 'energy_kwh') is negative",
    "c,2024-03-15 08:00,2024-03-15 09:00,lots,1": "'lots' (column 'energy_kwh') is not a number",
    "c,2024-03-15 08:00,2024-03-15 09:00,3 kW,1": "is not in Wh, kWh, MWh",
    "c,2024-03-15 08:00,2024-03-15 09:00,1,": "it has no power; --power-kw",
    "c,2024-03-15 08:00,2024-03-15 09:00,1,0": "the power is 0",
    "c,2024-03-15 08:00,2024-03-15 09:00,1,-7": "the power '-7' (column 'power_kw') is negative",
    " b ,2024-03-15 08:00,2024-03-15 09:00,1,1": "'b' (column 'session') is repeated from row 3",
}


@pytest.mark.parametrize("row", FAULTS)
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_bad_row_stops_the_run_or_is_listed(sessions, row, zone):
    with pytest.raises(InputError, match=r"input0\.csv, row 4: .*--skip-bad-rows") as caught:
        sessions(PLAIN + row, timezone=zone)
    assert FAULTS[row] in str(caught.value)
    read = sessions(PLAIN + row, timezone=zone, skip_bad_rows=True)
    assert rows_of(read) == EXPECTED
    ((number, name, reason),) = read.skipped.values.tolist()
    assert (number, name) == (4, row.split(",")[0].strip()) and FAULTS[row] in reason


def test_the_first_bad_row_is_named_whatever_its_fault(sessions):
    text = PLAIN.replace("12.5", "-1").replace("2024-03-15 16:00", "")
    with pytest.raises(InputError, match=r"row 2: the energy .* 2 rows .* No row can be planned"):
        sessions(text, skip_bad_rows=True)


def test_an_empty_stay_and_no_energy_are_sessions(sessions):
    read = sessions(PLAIN + "c,2024-03-15 08:00,2024-03-15 08:00,0,0\n")
    assert rows_of(read)[2] == ("c", "2024-03-15T08:00", "2024-03-15T08:00", 0, 0)


def test_ids_stay_text(sessions):
    names = ["007", "7", "NA", "Total", "=1+1", "#4"]
    rows = "".join(f"{name},2024-03-15 08:00,2024-03-15 09:00,1,1\n" for name in [*names, ""])
    assert sessions(PLAIN + rows).names.to_pylist()[2:] == [*names, "row 10"]


def test_a_vehicle_that_returns_is_no_repeated_session(sessions):
    text = PLAIN.replace("session", "vehicle")
    assert sessions(text).names.to_pylist() == ["Åse", "b"]
    assert sessions(text.replace("Åse", "b")).names.to_pylist() == ["2", "3"]


@pytest.mark.parametrize("column", ["arrival", "departure", "energy_kwh", "power_kw"])
def test_a_missing_column_is_named_with_its_flag(sessions, column):
    text, role = PLAIN.replace(column, "Xyz"), column.split("_")[0]
    with pytest.raises(
        InputError, match=f"the column {column} is missing.*--column {role}=.*'Xyz'"
    ):
        sessions(text)
    assert rows_of(sessions(text, columns=parse_columns([f"{column}=xyz"]))) == EXPECTED


@pytest.mark.parametrize(
    ("header", "role"),
    [
        ("Start,Plug-in time,End,kWh,Other", "arrival"),
        ("Start,End,Departure time,kWh,Other", "departure"),
        ("Start,Other,End,kWh requested,kWh delivered", "energy"),
        ("Start,Other,End,energy_kwh,energy_kwh", "energy"),
    ],
)
def test_two_likely_columns_stop_the_run(sessions, header, role):
    text = header + "\n2024-03-15 08:00,2024-03-15 09:00,2024-03-15 10:00,1,2\n"
    with pytest.raises(InputError, match=f"any of the columns .* --column {role}="):
        sessions(text, power_kw=1)
    place = 5 if role == "energy" else 2
    read = sessions(text, power_kw=1, columns={role: str(place)})
    assert read.columns[role] == header.split(",")[place - 1]


def test_a_date_is_not_taken_for_midnight_beside_an_unknown_time(sessions):
    text = "Start date,T1,End date,T2,kWh\n2024-03-14,18:00,2024-03-15,07:30,12.5\n"
    with pytest.raises(InputError, match=r"arrival=DATE\+TIME"):
        sessions(text, power_kw=11)
    columns = {"arrival": "Start date+T1", "departure": "End date + T2"}
    read = sessions(text, power_kw=11, columns=columns)
    assert rows_of(read)[0][1:] == EXPECTED[0][1:]
    assert read.columns["arrival"] == "Start date + T1"


def test_a_large_energy_without_a_unit_needs_the_flag(sessions):
    text = PLAIN.replace("energy_kwh", "Energy").replace("12.5", "12500").replace(",7,", ",7000,")
    with pytest.raises(InputError, match="--energy-unit"):
        sessions(text)
    assert rows_of(sessions(text, energy_unit="wh")) == EXPECTED


def test_the_power_flag_fills_in_or_replaces_the_column(sessions):
    text = PLAIN.replace("3.7", "")
    assert sessions(text, power_kw=22).power_kw.tolist() == [11, 22]
    assert sessions(text, power_kw=22, columns={"power": ""}).power_kw.tolist() == [22, 22]


def test_further_columns_are_read_only_when_wanted(sessions):
    text = (
        "start,end,kwh,Max power (W),Site name,Feeder,Battery capacity (kWh),initial_kwh\n"
        "2024-03-14 18:00,2024-03-15 07:30,12.5,7400,North,F1,60,\n"
    )
    plain, full = sessions(text), sessions(text, ("site", "feeder", "battery", "initial"))
    assert plain.site is None and plain.battery_kwh is None
    assert (full.site.to_pylist(), full.feeder.to_pylist()) == (["North"], ["F1"])
    assert (full.power_kw[0], full.battery_kwh[0]) == (7.4, 60) and np.isnan(full.initial_kwh[0])


@pytest.mark.parametrize(
    "options",
    [
        *({"power_kw": value} for value in (0, -1, math.nan, math.inf)),
        *({"encoding": value} for value in ("klingon", "rot13")),
        *({"timezone": value} for value in ("", "Mars/Base", "../etc", "Europe")),
        *({name: "x"} for name in ("date_order", "decimal", "energy_unit", "price_unit")),
    ],
    ids=str,
)
def test_a_wrong_option_is_named_by_its_flag(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        ReadOptions(**options)


@pytest.mark.parametrize("pairs", [["arrival"], ["colour=A"], ["arrival=A", "arrival=B"]])
def test_a_wrong_column_flag(pairs):
    with pytest.raises(InputError, match="--column"):
        parse_columns(pairs)
