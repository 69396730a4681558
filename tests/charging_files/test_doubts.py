"""Where a series can be read in two ways, the run stops and names the flag that settles it."""

import numpy as np
import pandas as pd
import pytest

from distsep.core.errors import InputError
from distsep.models.charging.files import ReadOptions, read_kw_series, read_site_limits
from tests.charging_files.helpers import minutes, steps_of


@pytest.fixture
def series(write):
    def read(text, what="load", zone=None, **options):
        return read_kw_series(write(text), ReadOptions(timezone=zone, **options), zone, what)

    return read


def table(head, first, rows, step="15min"):
    times = pd.date_range(f"2025-03-14 {first}", periods=len(rows), freq=step)
    return "\n".join([head, *(f"{t:%Y-%m-%d %H:%M};{x}" for t, x in zip(times, rows, strict=True))])


@pytest.mark.parametrize(
    ("text", "flag", "options", "first"),
    [
        (table("Zeit;kWh", "00:15", [1, 2]), "--stamps", {"stamps": "end"}, ("00:00", 4)),
        (table("Zeit;kWh", "23:30", [1, 2, 1]), "--stamps", {"stamps": "start"}, ("23:30", 4)),
        (
            table("Unité W\nHorodate;Valeur", "00:00", [9, 2]),
            "--stamps",
            {"stamps": "start"},
            ("00:00", 0.009),
        ),
        (
            table("Messzeitpunkt;kW", "00:00", [1, 2]),
            "--stamps",
            {"stamps": "load:end"},
            ("23:45", 1),
        ),
        (
            "Date;Hour;kW\n2025-03-14;8;1\n2025-03-14;9;2",
            "--stamps",
            {"stamps": "end"},
            ("07:00", 1),
        ),
        (
            table("Zeit;Verbrauch", "08:00", [1, 2]),
            "--load-unit",
            {"load_unit": "kWh"},
            ("08:00", 4),
        ),
        (
            table("Zeit;Power", "08:00", [900, 800]),
            "--load-unit",
            {"load_unit": "W"},
            ("08:00", 0.9),
        ),
        (
            table("Zeit;Lieferung (kW)", "08:00", [1, 2]),
            "--column feed-in",
            {"columns": {"feed-in": "Lieferung (kW)"}},
            ("08:00", -1),
        ),
        (
            table("Zeit;Halle kW;Büro kW", "08:00", ["1;2", "3;4"]),
            "--column load",
            {"columns": {"load": "3"}},
            ("08:00", 2),
        ),
        (
            table("Zeit;kWh", "08:00", range(100, 120)),
            "--column reading",
            {"columns": {"reading": "kWh"}},
            ("08:00", 4),
        ),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(series, text, flag, options, first):
    with pytest.raises(InputError, match=flag):
        series(text)
    start, _, value = steps_of(series(text, **options))[0]
    assert (start[11:], value) == first


def test_hourly_prices_from_one_to_midnight_may_be_either(prices):
    text = table("time;price", "01:00", [1] * 24, "h")
    with pytest.raises(InputError, match=r"from 01:00 to 00:00.*--stamps start or --stamps end"):
        prices(text)
    assert minutes(prices(text, stamps="end").start)[0] == "2025-03-14T00:00"


def test_a_flag_for_all_files_yields_to_one_that_tells(prices):
    text = table("Valid from;price", "08:00", [1, 2], "h")
    hours = {
        minutes(prices(text, **options).start)[0][11:13]
        for options in ({"stamps": "end"}, {"stamps": "prices:end", "one_series": False})
    }
    assert hours == {"07"}
    for stamps in ("end", "base-load:end"):
        assert minutes(prices(text, stamps=stamps, one_series=False).start)[0][11:13] == "08"
    with pytest.raises(InputError, match="aimed at one of"):
        prices(text, stamps="meter:end")


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("way", ["the clock then", "the start's clock", "numbers", "hours"])
def test_ends_on_the_days_that_the_clocks_change(series, day, way):
    step = pd.Timedelta(minutes=60 if way == "hours" else 15)
    edges = pd.date_range(day, str(np.datetime64(day) + 1), freq=step, tz="Europe/Vienna")
    clock = edges.tz_localize(None)
    stamps = {
        "the clock then": [f"{t:%d.%m.%Y %H:%M}" for t in clock[1:]],
        "the start's clock": [f"{t + step:%d.%m.%Y %H:%M}" for t in clock[:-1]],
        "numbers": [f"{day};{k}" for k in range(1, len(edges))],
        "hours": [f"{day};{t.hour + 1}" for t in clock[:-1]],
    }[way]
    head = {"numbers": "Date;Period", "hours": "Date;Hour Ending"}.get(way, "Ende")
    text = "\n".join([f"{head};kW", *(f"{stamp};{k % 7}" for k, stamp in enumerate(stamps))])
    steps, moments = series(text, zone="Europe/Vienna"), edges.tz_convert(None).to_numpy()
    assert (steps.start == moments[:-1]).all() and (steps.end == moments[1:]).all()
    assert steps.value.tolist() == [k % 7 for k in range(len(stamps))]
    if way == "numbers":
        with pytest.raises(InputError, match="--timezone"):
            series(text)


def test_a_meter_that_changes_its_interval_and_has_a_gap(series):
    times = ["04:00", "05:00", "06:00", "07:00", "07:15", "07:30", "07:45", "08:30", "08:45"]
    steps = series("\n".join(["Von;kWh", *(f"2025-03-14 {time};1" for time in times)]))
    assert steps.value.tolist() == [1] * 3 + [4] * 6
    assert minutes(steps.end)[6][11:] == "08:00"


@pytest.mark.parametrize(
    "head",
    ["Energierichtung;Einspeisung\nZeit;kWh", "Zeit;Teruglevering (kWh)", "Zeit;PV production kWh"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_feed_in_alone_is_negative(series, head, sign):
    assert series(table(head, "08:00", [sign, 0, 2 * sign])).value.tolist() == [-4, 0, -8]


def test_registers_of_tariffs_add_up(series):
    text = table("Zeit;Bezug HT kWh;Bezug NT kWh;Blindenergie kvarh", "08:00", ["1;0;9", "1;2;9"])
    assert series(text).value.tolist() == [4, 12]


@pytest.mark.parametrize(
    ("head", "cell"), [("Limit (A)", "35"), ("max_amps", "35"), ("Limit", "35 A")]
)
@pytest.mark.parametrize(
    ("volts", "phases", "kw"), [(230, 3, 24.15), (400, 3, 24.2487), (240, 1, 8.4)]
)
def test_amperes(series, write, head, cell, volts, phases, kw):
    def read(**options):
        limit = series(table(f"time;{head}", "00:00", [cell]), "limit", **options).value[0]
        (site,) = read_site_limits(write(f"site;{head}\nA;{cell}"), ReadOptions(**options))
        return limit, site.limit_kw

    assert read(volts=volts, phases=phases) == pytest.approx((kw, kw), abs=1e-4)
    with pytest.raises(InputError, match="--volts and --phases"):
        read(volts=volts)


def test_each_site_may_have_its_own_unit(write):
    path = write("site,limit,unit\nNorth,32,A\nSouth,11,kW\n")
    limits = read_site_limits(path, ReadOptions(volts=230, phases=1))
    assert [each.limit_kw for each in limits] == pytest.approx([7.36, 11])


@pytest.mark.parametrize(
    "text",
    [
        "time,price\n07:00,0.3\n23:00,0.1\n",
        "from,to,price\n23:00,07:00,0.1\n07:00,23:00,0.3\n",
        "from,to,price\n0,7,0.1\n7,23,0.3\n23,24,0.1\n",
        "until,price\n07:00,0.1\n23:00,0.3\n",
        "Zeit;Preis (ct/kWh)\n07:00-23:00;30\n23:00-07:00;10\n",
        "hour,price\n" + "".join(f"{h + 1},{0.3 if 7 <= h < 23 else 0.1}\n" for h in range(24)),
    ],
)
def test_a_tariff_repeats_on_the_local_clock(prices, text):
    hours = pd.date_range("2024-03-29", "2024-04-02", freq="h", tz="Europe/Oslo")
    moments = hours.tz_convert(None).to_numpy("datetime64[s]")
    steps = prices(text, "Europe/Oslo").over(*moments[[0, -1]].astype(int), "Europe/Oslo")
    assert (steps.start[1:] == steps.end[:-1]).all()
    value = steps.value[np.searchsorted(steps.start, moments, "right") - 1]
    assert value.tolist() == [0.3 if 7 <= hour < 23 else 0.1 for hour in hours.hour]


@pytest.mark.parametrize(
    "head",
    [
        "Ladevorgang Beginn;Ladevorgang Ende",
        "Nutzungsbeginn;Nutzungsende",
        "Starttijd laadbeurt;Eindtijd laadbeurt",
        "Début de la période;Fin de la période",
        "Inicio del suministro;Fin del suministro",
        "Inizio erogazione;Fine erogazione",
        "Ladeøktens starttid;Ladeøktens sluttid",
    ],
)
def test_words_inside_longer_names(sessions, prices, head):
    row = "2025-03-14 08:00;2025-03-14 09:30;0,5"
    read, steps = sessions(f"{head};kWh\n{row}", power_kw=11), prices(f"{head};price\n{row}")
    for times in ((read.arrival, read.departure), (steps.start, steps.end)):
        assert [minutes(each)[0][11:] for each in times] == ["08:00", "09:30"]
