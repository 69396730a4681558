"""The same sessions, saved in every way."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distsep.core.errors import InputError
from distsep.models.charging.files import ReadOptions, read_prices, read_sessions
from distsep.tables import source
from tests.charging_files.helpers import EXPECTED, HEADER, PLAIN, rows_of


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def each_line(form):
    return "".join(form(line) + "\n" for line in PLAIN.splitlines())


SAVED = {
    **{
        name: PLAIN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"lines end in {end!r}": PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{f"separated by {mark!r}": PLAIN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "separator hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": 'Sessions, by start and end\n"Exported\nby hand"\n\n' + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n,,,,\n  \n"),
    "no last line end": PLAIN.rstrip(),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted after spaces": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "each line quoted whole": each_line(lambda line: f'"{line}"'),
    "rows end in a separator": HEADER + PLAIN.removeprefix(HEADER).replace("\n", ",\n"),
    "header ends in a separator": PLAIN.replace("power_kw", "power_kw,"),
    "empty first column": each_line(lambda line: "," + line),
    "a note of two lines": PLAIN.replace("kw\n", "kw,note\n").replace("11\n", '11,"a,\nb"\n'),
    "a ragged foot": PLAIN + "\nTotal,,,19.5\nMade on 1 April\n",
    "two files joined": PLAIN.replace("b,", HEADER + "b,"),
    "units below the names": PLAIN.replace("kw\n", "kw\n,,,kWh,-\n"),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zip": zipped(sessions=PLAIN),
}


@pytest.mark.parametrize("way", SAVED)
def test_text_in_any_dialect(sessions, way):
    assert rows_of(sessions(SAVED[way])) == EXPECTED


def test_a_code_page_is_assumed_aloud_and_can_be_named(sessions):
    text = PLAIN.replace("Åse", "Łódź")
    assert "--encoding" in sessions(text.encode("cp1250")).notes[0]
    assert sessions(text.encode("cp1250"), encoding="cp1250").names[0].as_py() == "Łódź"
    assert sessions(text, encoding="cp1250").names[0].as_py() == "Łódź"


def test_a_stray_byte_leaves_the_rest_of_utf8_alone(sessions):
    read = sessions(PLAIN.replace("Åse", "Åsæ").encode().replace(b"b,", b"\xe9,"))
    assert read.names.to_pylist() == ["Åsæ", "é"]


@pytest.mark.parametrize("gap", ["\n", "\n  \n"], ids=["regular", "ragged"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_rows_count_as_in_an_editor(sessions, gap, end):
    text = "Title\n\n" + PLAIN.replace("11\n", "11\n" + gap)
    assert sessions(text.replace("\n", end)).row.tolist() == [4, 5 + gap.count("\n")]


def test_a_file_of_many_blocks(sessions):
    rows = [f"s{k},14.03.2024 18:{k % 60:02},2024-03-15 07:30,{k},11" for k in range(60_000)]
    rows[-2] = rows[-2].replace("2024-03-15 07:30", "")
    read = sessions(HEADER + "\n".join([*rows, rows[0]]), skip_bad_rows=True)
    kept = np.delete(np.arange(60_000), -2)
    assert (read.energy_kwh == kept).all() and (read.row == kept + 2).all()
    assert (read.arrival == np.datetime64("2024-03-14T18:00") + kept % 60).all()
    assert read.skipped[["row", "session"]].values.tolist() == [[60_000, "s59998"], [60_002, "s0"]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


SHEET = [
    [],
    [None, "March"],
    [None, "Session", "Start date", "Start time", "End", "Energy (Wh)", "Power (kW)"],
    [None, "Åse", dt.date(2024, 3, 14), dt.time(18), dt.datetime(2024, 3, 15, 7, 30), 12500, 11],
    [None, "b", "15.03.2024", "08:15", 45366 + 2 / 3, "7000", "3,7"],
]


def test_a_workbook_with_typed_and_typed_in_cells(sessions):
    read = sessions(workbook(About=[["Read me", "first"]], Empty=[], March=SHEET))
    assert rows_of(read) == EXPECTED
    assert read.row.tolist() == [4, 5]


def test_two_likely_sheets_need_a_flag(sessions):
    book = workbook(March=SHEET, April=SHEET[:4])
    with pytest.raises(InputError, match=r"'March', 'April' .* --sheet"):
        sessions(book)
    assert rows_of(sessions(book, sheet="april")) == EXPECTED[:1]
    with pytest.raises(InputError, match="no sheet 'May'"):
        sessions(book, sheet="May")


def test_one_workbook_holds_sessions_and_prices(write):
    tariff = [["time", "price"], [dt.datetime(2024, 3, 14), 1.234], [dt.datetime(2024, 3, 15), 2]]
    path, options = write(workbook(Cars=SHEET, Tariff=tariff)), ReadOptions(sheet="Cars")
    assert rows_of(read_sessions(path, options)) == EXPECTED
    assert read_prices(path, options, None).value.tolist() == [1.234, 2]


def test_a_stray_far_cell_is_refused_before_it_takes_memory(sessions):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(buffer)
    with pytest.raises(InputError, match="XFD1048576"):
        sessions(buffer.getvalue())


def parquet(zone=None, **options):
    names, arrival, departure, energy, power = zip(*EXPECTED, strict=True)
    table = {
        "session": pa.array(names).dictionary_encode(),
        "tags": [[1], []],
        "arrival": pa.array(np.array(arrival, "datetime64[ns]"), pa.timestamp("ns", zone)),
        "departure": pa.array(np.array(departure, "datetime64[ms]"), pa.timestamp("ms", zone)),
        "energy_wh": [int(kwh * 1000) for kwh in energy],
        "power_kw": pa.array(power, pa.float32()),
    }
    buffer = io.BytesIO()
    pq.write_table(pa.table(table), buffer, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("zone", [None, "Europe/Oslo", "UTC"])
def test_parquet_keeps_its_types_and_its_zone(sessions, zone):
    read = sessions(parquet(zone))
    assert (rows_of(read), read.zone) == (EXPECTED, zone)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("\ufeff \n\n", "it is empty"),
        (HEADER, "no sessions"),
        (HEADER + "\n,,,,\n", "no sessions"),
        (PLAIN.removeprefix(HEADER), "no header"),
        (PLAIN.replace("Åse", '"Åse'), "row 2: a quotation mark is not closed"),
        (PLAIN.replace(",11", ',"11'), "row 2: a quotation mark is not closed"),
        (PLAIN.replace("12.5", "12,5"), "row 2: it has more than the header's 5 cells"),
        (PLAIN.replace("3.7", "3,7"), "row 3: it has more than the header's 5 cells"),
        (b"\x89PNG\r\n\0\0\1", "not CSV, Excel, Parquet or JSON"),
        ("<html><body>Sign in</body></html>", "web page"),
        ('{"_items": [{"a": 1},\n', "line 2: .* cut off"),
        ('{"_items": []}', "no list of records"),
        ("[" * 100_000, "nested too deeply"),
        (gzip.compress(PLAIN.encode())[:-9], "cut off"),
        (workbook(March=SHEET)[:-99], "cut off"),
        (parquet()[:-9], "cut off"),
        (zipped(a=PLAIN, b=PLAIN), "holds 2 files"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_an_unreadable_file_is_named_with_its_cause(sessions, content, cause):
    with pytest.raises(InputError, match=rf"input0\.csv.*{cause}"):
        sessions(content)


def test_a_missing_file_or_a_folder(tmp_path):
    for path, cause in ((tmp_path / "none.csv", "No such file"), (tmp_path, "no Parquet")):
        with pytest.raises(InputError, match=cause):
            read_sessions(path, ReadOptions())


def test_a_file_past_two_gigabytes_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    with path.open("wb") as file:
        file.truncate(2 * 10**9 + 1)
    with pytest.raises(InputError, match="limit of 2 GB"):
        read_sessions(path, ReadOptions())


def test_the_limits_hold_for_every_format(sessions, monkeypatch):
    monkeypatch.setattr(source, "MOST_ROWS", 1)
    for content in (PLAIN, parquet(), '[{"a": 1}, {"a": 2}]'):
        with pytest.raises(InputError, match="2 rows, and the limit is 1"):
            sessions(content)
    monkeypatch.setattr(source, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked: it is larger"):
        sessions(gzip.compress(b"\n" * 1001))


PIECES = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"-",
    b"9999",
    b" ",
    b"e",
    b"Z",
    b":",
]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES)), max_size=4)


@settings(max_examples=200)
@given(edits=EDITS, skip=st.booleans())
def test_a_damaged_file_gives_sound_sessions_or_an_input_error(tmp_path_factory, edits, skip):
    data = PLAIN.encode()
    for share, length, piece in edits:
        at = int(share * len(data))
        data = data[:at] + piece + data[at + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(data)
    try:
        read = read_sessions(path, ReadOptions(skip_bad_rows=skip))
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert (read.departure >= read.arrival).all()
        assert (read.energy_kwh >= 0).all() and (read.power_kw >= 0).all()
        assert len(set(read.names.to_pylist())) == len(read.row) > 0
