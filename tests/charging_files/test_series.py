"""Prices, limits and loads, in made-up files with the layouts of real exports."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

from distsep.core.errors import InputError
from distsep.models.charging.files import ReadOptions, SiteLimit, read_kw_series, read_site_limits
from tests.charging_files.helpers import steps_of

# Each holds 41.5 and -3 per MWh, for the two hours from midnight on 5 March 2024 in Berlin.
EXPORTS = {
    "plain": "time,price\n2024-03-05T00:00,0.0415\n2024-03-05T01:00,-0.003\n",
    "newest first": "time,price\n2024-03-05T01:00,-0.003\n2024-03-05T00:00,0.0415\n",
    "offsets": "Timestamp,EUR/MWh\n2024-03-04T23:00Z,41.5\n2024-03-05T01:00+01:00,-3\n",
    "no name for the time": ",DA_price [EUR/MWh]\n2024-03-05 00:00,41.5\n2024-03-05 01:00,-3\n",
    "cents": "Von;Bis;Preis (ct/kWh)\n05.03.2024 00:00;05.03.2024 00:59;4,15\n"
    "05.03.2024 01:00;05.03.2024 01:59;−0,3\n",
    "euros in cells": "Datum;Uhrzeit;Preis\n5.3.2024;00:00;0,0415 €\n5.3.2024;01:00;-€0,003\n",
    "a ledger's minus": "time,price\n2024-03-05T00:00,$0.0415\n2024-03-05T01:00,($0.003)\n",
    "hours as numbers": "date,hour,price\n2024-03-05,0,0.0415\n2024-03-05,1,-0.003\n",
    "SMARD": "Datum von;Datum bis;Deutschland [€/MWh] Originalauflösungen;DE/AT/LU [€/MWh]\n"
    "05.03.2024 00:00;05.03.2024 01:00;41,50;-\n05.03.2024 01:00;05.03.2024 02:00;-3,00;-\n",
    "SMARD in English": "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions\n"
    "Mar 5, 2024 12:00 AM;Mar 5, 2024 1:00 AM;41.50\n"
    "Mar 5, 2024 1:00 AM;Mar 5, 2024 2:00 AM;-3.00\n",
    "SMARD with a time of day": "Date;Time of day;Germany/Luxembourg[€/MWh]\n"
    "Mar 5, 2024;12:00 AM;41.5\nMar 5, 2024;1:00 AM;-3\n",
    "ENTSO-E": '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"\n'
    '"05.03.2024 00:00 - 05.03.2024 01:00","41.50","EUR"\n'
    '"05.03.2024 01:00 - 05.03.2024 02:00","-3.00","EUR"\n',
    "ENTSO-E in UTC": '"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
    '"Intraday Period (UTC)","Intraday Price (EUR/MWh)"\n'
    '"04/03/2024 23:00:00 - 05/03/2024 00:00:00","BZN|NL","Without Sequence","41.50","",""\n'
    '"05/03/2024 00:00:00 - 05/03/2024 01:00:00","BZN|NL","Without Sequence","-3.00","",""\n',
    "Nord Pool": "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)\n"
    "05.03.2024 00:00:00;05.03.2024 01:00:00;41.5\n05.03.2024 01:00:00;05.03.2024 02:00:00;-3\n",
    "a unit in the title": "Spot prices in EUR/MWh;;\n;Hours;Oslo\n"
    "05.03.2024;00\xa0-\xa001;41,5\n05.03.2024;01\xa0-\xa002;-3\n",
    "aWATTar": json.dumps(
        {
            "data": [
                {
                    "start_timestamp": t,
                    "end_timestamp": t + 3_600_000,
                    "marketprice": p,
                    "unit": "Eur/MWh",
                }
                for t, p in ((1709593200000, 41.5), (1709596800000, -3))
            ]
        }
    ),
    "columns in JSON": '{"unix_seconds": [1709593200, 1709596800], "price": [41.5, -3], '
    '"unit": "EUR / MWh"}',
}


@pytest.mark.parametrize("layout", EXPORTS)
def test_price_exports(prices, layout):
    assert steps_of(prices(EXPORTS[layout], "Europe/Berlin")) == [
        ("2024-03-04T23:00", "2024-03-05T00:00", 0.0415),
        ("2024-03-05T00:00", "2024-03-05T01:00", -0.003),
    ]


def day_of_prices(layout, day, minutes):
    """A day in Berlin whose periods cost 0, 1, 2 and so on, and those periods' edges."""
    after = str(np.datetime64(day) + 1)
    edges = pd.date_range(day, after, freq=f"{minutes}min", tz="Europe/Berlin")
    lines = []
    for price, (start, end) in enumerate(itertools.pairwise(edges)):
        by_clock = start.tz_localize(None) + pd.Timedelta(minutes=minutes)
        lines.append(
            {
                "plain": f"{start:%Y-%m-%d %H:%M};{price}",
                "two ends": f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{price}",
                "times of day": f"{start:%d.%m.%Y;%H:%M};{end:%H:%M};{price}",
                "range": f"{start:%d.%m.%Y %H:%M} - {by_clock:%d.%m.%Y %H:%M};{price}",
                "labels": f"{start:%d/%m/%Y %H:%M:%S (%Z)} - {end:%d/%m/%Y %H:%M:%S (%Z)};{price}",
            }[layout]
        )
    if layout == "range" and "-03-" in day:
        lines.insert(120 // minutes, "31.03.2024 02:00 - 31.03.2024 03:00;")
    header = {
        "plain": "time",
        "two ends": "Datum von;Datum bis",
        "times of day": "Datum;Anfang;Ende",
    }
    header = header.get(layout, "MTU (CET/CEST)") + ";price"
    return header, lines, edges.tz_convert(None).to_numpy()


@pytest.mark.parametrize("layout", ["plain", "two ends", "times of day", "range", "labels"])
@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("direction", [1, -1])
def test_days_of_23_and_25_hours(prices, layout, day, hours, minutes, direction):
    header, lines, edges = day_of_prices(layout, day, minutes)
    steps = prices("\n".join([header, *lines[::direction]]), "Europe/Oslo")
    assert steps.value.tolist() == list(range(hours * 60 // minutes))
    assert (steps.start == edges[:-1]).all() and (steps.end == edges[1:]).all()


@pytest.mark.parametrize(
    ("day", "layout"),
    [("2024-03-31", "range"), *(("2024-10-27", way) for way in ("plain", "two ends", "labels"))],
)
def test_without_a_zone_a_clock_change_is_a_gap_that_names_the_flag(prices, day, layout):
    header, lines, _ = day_of_prices(layout, day, 60)
    steps = prices("\n".join([header, *lines]))
    moment = np.datetime64(f"{day}T02:30", "s")
    assert not ((steps.start <= moment) & (moment < steps.end)).any()
    assert "--timezone" in steps.cause_of_gap(moment.astype(int), moment.astype(int) + 900)
    assert len(steps.value) == 23


ZONES = "time;Dänemark 1 [€/MWh];Dänemark 2 [€/MWh];Deutschland [€/MWh]\n2024-03-05 00:00;1;2;3\n"
AREAS = "HourDK;PriceArea;Price [EUR/MWh]\n2024-03-05 00:00;DK1;1\n2024-03-05 00:00;DK2;2\n"


@pytest.mark.parametrize(
    ("text", "part", "price"), [(ZONES, "deutsch", 3), (ZONES, "Danemark 2", 2), (AREAS, "dk2", 2)]
)
def test_a_zone_is_picked_by_a_part_of_its_name(prices, text, part, price):
    assert prices(text, price_column=part).value.tolist() == [price / 1000]
    for wrong in (None, "D", "Spain"):
        with pytest.raises(InputError, match="--price-column"):
            prices(text, price_column=wrong)


def test_the_only_zone_may_be_named_too(prices):
    assert prices(EXPORTS["ENTSO-E"], price_column="DE-LU").value[0] == 0.0415
    with pytest.raises(InputError, match="--price-column"):
        prices(EXPORTS["ENTSO-E"], price_column="France")


def test_a_zone_without_prices_is_not_replaced_by_another(prices):
    with pytest.raises(InputError, match=r"'DE/AT/LU .* holds no prices"):
        prices(EXPORTS["SMARD"], price_column="DE/AT")


def test_an_amount_in_a_title_is_no_unit(prices):
    assert prices("Contract for 500 MWh\n" + EXPORTS["plain"]).value[0] == 0.0415


def test_a_large_price_without_a_unit_needs_the_flag(prices):
    text = "time,spot\n2024-03-05 00:00,41.5\n"
    with pytest.raises(InputError, match="--price-unit"):
        prices(text)
    assert prices(text, price_unit="MWh").value[0] == 0.0415
    assert prices(text.replace("spot", "price")).value[0] == 41.5


def test_hours_that_run_on_settle_day_or_month_first(prices):
    hours = pd.date_range("2024-03-05", periods=48, freq="h")
    for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        lines = ["time,price", *(f"{hour:{form}},1" for hour in hours)]
        assert (prices("\n".join(lines), date_order="mdy").start == hours).all()
        with pytest.raises(InputError, match="--date-order"):
            prices("\n".join(lines[:25]))


def test_a_blank_price_is_a_gap_and_a_missing_row_is_not(prices):
    rows = [f"2024-03-05 0{hour}:00,{price}" for hour, price in ((0, 1), (1, "-"), (2, 2), (4, 3))]
    steps = prices("\n".join(["time,price", *rows]))
    hours = [(start[11:13], end[11:13], price) for start, end, price in steps_of(steps)]
    assert hours == [("00", "01", 1), ("02", "04", 2), ("04", "05", 3)]
    assert steps.cause_of_gap(1709600400, 1709601300) == "row 3 has no price"
    assert steps.cause_of_gap(1709604000, 1709604900) is None


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2024-03-05 01:00,,cheap", "row 3: the price 'cheap' .* is not a number"),
        ("later,,1", "row 3: the time 'later' .* is not a date"),
        (",,1", "row 3: it has no time"),
        ("9999-03-05 01:00,,1", "row 3: .* outside the years"),
        ("2024-03-05 00:00,,2", "rows 2 and 3 give different prices"),
        ("2024-03-05 00:30,2024-03-05 00:45,2", "rows 2 and 3 overlap"),
        ("2024-03-05 02:00,2024-03-05 01:00,2", "row 3: the end .* is not after the start"),
    ],
)
def test_a_bad_price_row_always_stops_the_run(prices, rows, cause):
    with pytest.raises(InputError, match=cause):
        prices(f"time,end,price\n2024-03-05 00:00,2024-03-05 01:00,1\n{rows}", skip_bad_rows=True)


def test_utc_beside_an_unnamed_clock_needs_the_flag(prices):
    with pytest.raises(InputError, match="--timezone"):
        prices(EXPORTS["ENTSO-E in UTC"])
    with pytest.raises(InputError, match="--timezone"):
        prices(EXPORTS["plain"], "UTC", timezone=None)


@pytest.mark.parametrize(
    ("name", "kw"),
    [("load_kw", 2), ("Load [MW]", 2000), ("W", 0.002), ("kWh/h", 2), ("Verbrauch (kWh)", 8)],
)
def test_loads_come_in_kw(write, name, kw):
    path = write(f"time,{name}\n2024-03-05 00:00,2\n2024-03-05 00:15,-2\n")
    assert read_kw_series(path, ReadOptions(), None, "load").value.tolist() == [kw, -kw]


def test_one_file_holds_the_limit_and_the_load(write):
    path = write("time,limit_kw,base_load_kw\n2024-03-05 00:00,90,10\n2024-03-05 17:00,50,20\n")
    limit, load = (read_kw_series(path, ReadOptions(), None, what) for what in ("limit", "load"))
    assert (limit.value.tolist(), load.value.tolist()) == ([90, 50], [10, 20])
    assert limit.end[-1] > np.datetime64("2101") > load.end[-1]


def test_a_file_of_another_kind_is_not_taken(prices, write):
    with pytest.raises(InputError, match="the column price is missing"):
        prices("time,energy_kwh,power_kw\n2024-03-05 00:00,1,2\n")
    with pytest.raises(InputError, match="the column load is missing"):
        read_kw_series(write(EXPORTS["offsets"]), ReadOptions(timezone="UTC"), "UTC", "load")


def test_a_negative_limit_is_refused(write):
    with pytest.raises(InputError, match=r"row 2: the limit .* is negative"):
        read_kw_series(write("time,kw\n2024-03-05 00:00,-1\n"), ReadOptions(), None, "limit")


def test_site_limits(write):
    path = write("Limits\nsite;feeder;Capacity (kW)\n007;;50,5\n\n007;F1;20\nTotal;;9\n")
    assert read_site_limits(path, ReadOptions(columns={"site": "Garage_ID"})) == [
        SiteLimit("site", "007", 50.5),
        SiteLimit("feeder", "F1", 20),
        SiteLimit("site", "Total", 9),
    ]


def test_an_accent_has_one_spelling_in_names_of_sites(write):
    (limit,) = read_site_limits(write("site,kw\nSu\u0308d,5"), ReadOptions())
    assert limit.name == "S\u00fcd"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("site,limit_kw\nA,1\nA,2", "row 3: the site 'A' has a second limit"),
        ("site,limit_kw\nA,1\nB,-2", "row 3: the limit '-2'"),
        ("site,limit_kw\nA,1\nNorth Yard,", "row 3: the limit ''"),
        ("site,limit_kw\nA,1\n,2", "row 3: it names no site"),
        ("site,limit_kw\n", "no limits"),
        ("site,colour\nA,red", "needs a column"),
    ],
)
def test_bad_site_limits(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_site_limits(write(text), ReadOptions())
