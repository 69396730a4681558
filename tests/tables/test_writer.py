"""The one writer of tables: text stays text, and numbers keep every digit."""

import csv
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distsep
from distsep.models.text import write_csv
from distsep.tables import writer
from distsep.tables.escapes import escape
from distsep.tables.long_writer import PIECE_ROWS, escaped
from distsep.tables.writer import write_table


@pytest.fixture(scope="module", params=[-1, 1000], ids=["arrow", "python"])
def path(tmp_path_factory, request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "_FEW_CELLS", request.param)
        yield tmp_path_factory.mktemp("tables") / "table.csv"


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@given(st.lists(st.floats(allow_nan=False), max_size=20))
def test_floats_keep_every_digit(path, numbers):
    write_table(path, {"x": np.array(numbers)})
    assert [float(cell) for (cell,) in rows_of(path)[1:]] == numbers


def test_names_and_headers_are_never_formulas(path):
    rows = [("+B1", -0.0), ("=A1", 1e14), ('a;"b"', math.nan), ("007", -2.5), ("-5", None)]
    write_csv(path, ("=name", "value"), rows)
    assert rows_of(path) == [
        ["'=name", "value"],
        ["'+B1", "0"],
        ["'=A1", "100000000000000"],
        ['a;"b"', ""],
        ["007", "-2.5"],
        ["-5", ""],
    ]


@given(st.lists(st.text(' \t\n\r\f\xa0,;"=+-@＝ø1.', max_size=4), max_size=4))
def test_python_and_arrow_escape_alike(texts):
    assert escaped(texts).to_pylist() == list(map(escape, texts))


def test_columns_of_any_kind_and_length_come_back(path):
    count = 2 * PIECE_ROWS + 5
    frame = pd.DataFrame({"n": np.arange(count) - 3, "x": np.arange(count) / 8})
    frame = frame.assign(
        ok=frame.n % 2 == 0, kind=pd.Categorical(["a", "b,c", "d"] * count)[:count]
    )
    write_table(path, frame)
    pd.testing.assert_frame_equal(pd.read_csv(path, dtype={"kind": "category"}), frame)
    write_table(path, {"mixed": [1, "=a"], "coded": pa.array(["@x", "@x"]).dictionary_encode()})
    assert rows_of(path)[1:] == [["1", "'@x"], ["'=a", "'@x"]]
    write_csv(path, ("a", "b"), [])
    assert path.read_text() == "a,b\n"


def test_parquet_keeps_names_as_they_are(tmp_path):
    write_table(tmp_path / "t.parquet", {"name": ["=A1"], "x": [0.5]})
    assert pd.read_parquet(tmp_path / "t.parquet").to_dict("list") == {"name": ["=A1"], "x": [0.5]}


def test_no_other_module_writes_csv():
    own_way = re.compile(r"\.to_csv\(|csv\.(writer|DictWriter|write_csv)\(|savetxt\(")
    modules = Path(distsep.__file__).parent.rglob("*.py")
    assert not [module.name for module in modules if own_way.search(module.read_text("utf-8"))]
