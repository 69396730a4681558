import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distsep.core.errors import InputError
from distsep.models.charging.files import ReadOptions, parse_moment
from distsep.tables import zones
from distsep.tables.dates import DateReader
from tests.charging_files.helpers import HEADER, minutes


def read(texts, order=None):
    reader = DateReader("file", np.arange(len(texts)), [], order=order)
    return reader.read([pa.array(texts)])[0]


def stay(arrival, departure, name="a"):
    return f"{name},{arrival},{departure},1,1\n"


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-14T18:05", "2024-03-14 18:05:00.999999", "2024/3/14 18:05", "2024.03.14 18:05"),
        *(
            "14.03.2024 18:05",
            "14.3.24 18.05",
            "14.03.24 18.05.00",
            "14. 3. 2024, 18:05",
            "14-03-2024 18:05:00",
        ),
        *(
            "3/14/2024 6:05 PM",
            "3/14/24 6:05:00\u202fp.m.",
            "03/14/2024 6:05pm",
            "18:05 14/03/2024",
        ),
        *("Mar 14, 2024 6:05 PM", "Thursday, March 14th, 2024 at 6:05 PM", "14-Mar-24 18:05"),
        *("14. März 2024 um 18:05 Uhr", "Do., 14.03.2024 18:05", "14 mrt. 2024 18:05"),
        *("14 de marzo de 2024 18:05", "Thu Mar 14 18:05:00 2024", "14MAR2024 18:05"),
        *("20240314T180500", "202403141805", "20240314 1805", "2024年3月14日 18:05"),
        *("0024-03-14 18:05:00", "45365.753472222", "45365,753472222", " '2024-03-14\xa018:05 "),
    ],
)
def test_spellings_of_a_clock_time(text):
    stamps = read([text])
    assert stamps.valid[0] and stamps.offset is None
    assert stamps.clock.astype("datetime64[s]")[0] == np.datetime64("2024-03-14T18:05:00")


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-14T17:05:00Z", "2024-03-14T18:05+01:00", "2024/03/14 17:05:00+00"),
        *("2024-03-14 12:05:00 -0500", "2024-03-14T22:35:00.000+05:30", "2024-03-14 17:05 UTC"),
        *("Thu, 14 Mar 2024 17:05:00 GMT", "14/03/2024 18:05:00 (CET)", "3/14/2024 10:05 AM PDT"),
        *("Thu Mar 14 18:05:00 CET 2024", "2024-03-14T18:05:00+01:00[Europe/Oslo]"),
        *("Thu Mar 14 2024 18:05:00 GMT+0100 (Central European Standard Time)", "20240314T170500Z"),
        *("1710435900", "1710435900000", "1710435900.25", "2024-03-14 18:05:00 +0100 CET"),
    ],
)
def test_spellings_of_a_moment(text):
    stamps = read([text])
    assert stamps.valid[0]
    assert (stamps.clock - stamps.offset)[0] == 1710435900


@pytest.mark.parametrize(
    "text",
    [
        *(
            "soon",
            "15",
            "2024-02-30 10:00",
            "2023-02-29 10:00",
            "2024-13-01 10:00",
            "2024-03 10:00",
        ),
        *("2024-03-14 25:00", "2024-03-14 10:60", "2024-03-14 13:00 AM", "14/03 10:00"),
        *("2024-03-14 10:00 XYT", "2024-03-14 10:00+25:00", "2024-03-14 10:00 or so", "########"),
        *("2024-03-14 10:0", "2024-03-14 10:00 11:00", "14 Foo 2024", "31/31/2024 10:00"),
    ],
)
def test_what_is_no_date(text):
    assert not read([text]).valid[0]


FORMATS = {
    "%Y-%m-%dT%H:%M:%S": None,
    "%d.%m.%Y %H:%M:%S": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
    "%a, %d %b %Y %H:%M:%S": None,
    "%B %d, %Y %I:%M:%S %p": None,
}


@settings(max_examples=60)
@given(
    st.lists(st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2100, 12, 31)), min_size=1),
    st.sampled_from(sorted(FORMATS)),
)
def test_what_strftime_writes_is_read_back(moments, form):
    texts = [moment.strftime(form).replace("/0", "/").lstrip("0") for moment in moments]
    stamps = read(texts, FORMATS[form])
    assert stamps.valid.all()
    assert (stamps.clock == np.array(moments, "datetime64[s]").astype(int)).all()


def test_day_or_month_first_stops_until_it_is_told(sessions):
    text = HEADER + stay("01/01/2024 08:00", "01/01/2024 09:00")
    assert minutes(sessions(text).arrival) == ["2024-01-01T08:00"]
    text += stay("01/02/2024 08:00", "01/02/2024 09:00", "b")
    with pytest.raises(InputError, match=r"row 3: '01/02/2024 08:00' .* --date-order dmy"):
        sessions(text)
    with pytest.raises(InputError, match="--date-order dmy"):
        sessions(text, date_order="ymd")
    assert minutes(sessions(text, date_order="dmy").arrival)[1] == "2024-02-01T08:00"
    assert minutes(sessions(text, date_order="mdy").arrival)[1] == "2024-01-02T08:00"


def test_one_date_in_either_column_settles_the_order(sessions):
    read = sessions(HEADER + stay("01/12/2024 08:00", "01/13/2024 09:00"))
    assert minutes(read.arrival) == ["2024-01-12T08:00"]
    assert "dates were read month first" in read.notes


def test_dates_in_both_orders_are_shown(sessions):
    text = HEADER + stay("13/01/2024", "13/01/2024") + stay("01/14/2024", "01/14/2024", "b")
    with pytest.raises(InputError, match=r"row 2 is day first .* row 3 is month first"):
        sessions(text)
    assert sessions(text, date_order="dmy", skip_bad_rows=True).skipped["row"].tolist() == [3]


def test_a_short_year_may_be_first(sessions):
    text = HEADER + stay("24-03-14 08:00", "24-03-14 09:00")
    with pytest.raises(InputError, match="day first or year first"):
        sessions(text)
    assert minutes(sessions(text, date_order="ymd").arrival) == ["2024-03-14T08:00"]


def test_stays_across_clock_changes(sessions):
    read = sessions(
        HEADER
        + stay("2024-03-30 22:00", "2024-03-31 06:00", "short night")
        + stay("2024-10-26 22:00", "2024-10-27 06:00", "long night")
        + stay("2024-10-27 02:50", "2024-10-27 02:10", "into the repeated hour")
        + stay("2024-03-31 02:30", "2024-03-31 03:10", "from the skipped hour"),
        timezone="europe/oslo",
    )
    assert ((read.departure - read.arrival).astype(int) // 60).tolist() == [420, 540, 20, 10]
    assert len([note for note in read.notes if "clocks" in note]) == 2


@pytest.mark.parametrize(
    ("winter", "summer", "zone"),
    [("+01:00", "+01:00", "+01:00"), ("+01:00", "+02:00", "Europe/Berlin"), ("Z", "Z", "UTC")],
)
def test_offsets_imply_a_zone(sessions, winter, summer, zone):
    read = sessions(HEADER + stay(f"2024-03-30T22:00{winter}", f"2024-03-31T06:00{summer}"))
    assert read.zone == zone


def test_offsets_of_no_one_zone_need_the_flag(sessions):
    text = HEADER + stay("2024-01-10T10:00+01:00", "2024-01-10T10:00-05:00")
    with pytest.raises(InputError, match=r"several offsets.*--timezone"):
        sessions(text)
    assert minutes(sessions(text, timezone="UTC").departure) == ["2024-01-10T15:00"]


@pytest.mark.parametrize("zone", ["Europe/Dublin", "America/Santiago", "Australia/Lord_Howe"])
@pytest.mark.parametrize("step", [601, 9001], ids=["dense", "sparse"])
def test_clock_times_agree_with_zoneinfo(zone, step):
    start = int(dt.datetime(2024, 3, 25, tzinfo=dt.UTC).timestamp())
    clock = np.arange(start, start + 220 * 86400, step)
    first, last, skipped = zones.readings(clock, zone)
    local = [t.replace(tzinfo=ZoneInfo(zone)) for t in clock.astype("datetime64[s]").tolist()]
    early, late = (np.array([t.replace(fold=f).timestamp() for t in local]) for f in (0, 1))
    assert (skipped == (early > late)).all()
    assert (first == early)[~skipped].all() and (last == late)[~skipped].all()
    assert ((late < first) & (first <= early))[skipped].all()


def test_moments_on_the_command_line():
    assert parse_moment("2019-07-01", "Europe/Oslo", "--to") == np.datetime64("2019-06-30T22:00")
    assert parse_moment("12.11.2019 06:00", None, "--to") == np.datetime64("2019-11-12T06:00")
    for text in ("", "tomorrow", "01/02/2024", "9999-01-01", "10:00", "2019", "2019-01-01T00:00Z"):
        with pytest.raises(InputError, match="--from"):
            parse_moment(text, None, "--from")


def test_a_misspelt_zone_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean Europe/Oslo"):
        ReadOptions(timezone="Europa/Olso")
