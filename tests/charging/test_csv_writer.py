import csv
import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distsep.tables import csv_writer
from distsep.tables.csv_writer import PIECE_ROWS, write_table


@pytest.fixture(scope="module", params=["kernel", "python"])
def written(tmp_path_factory, request):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def write(texts, numbers):
        with pytest.MonkeyPatch.context() as patch:
            if request.param == "kernel":
                patch.setattr(csv_writer, "_FEW_ROWS", 0)
            write_table(path, {"text": texts}, {"number": np.array(numbers, float)})
        with path.open(newline="", encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        assert header == ["text", "number"]
        return rows

    return write


@given(st.lists(st.floats(-1e29, 1e29) | st.integers(-(10**7), 10**7).map(lambda x: x / 1000)))
def test_numbers_keep_nine_decimals(written, numbers):
    cells = [float(cell) for _, cell in written(["a"] * len(numbers), numbers)]
    assert cells == pytest.approx(numbers, rel=1e-14, abs=5.1e-10)


def test_numbers_are_as_short_as_they_can_be(written):
    spelled = {7.2: "7.2", 100: "100", 0.1 + 0.2: "0.3", -1e-12: "0", 9.9999999999: "10"}
    spelled |= {
        -0.05: "-0.05",
        1e-9: "0.000000001",
        math.inf: "",
        math.nan: "",
        1e20: "1" + "0" * 20,
    }
    assert [cell for _, cell in written(["a"] * len(spelled), list(spelled))] == [*spelled.values()]


@given(st.lists(st.text('ab ,;"\n\r\tø=+-@1.', max_size=5)))
def test_texts_come_back_whole_and_never_as_formulas(written, texts):
    for text, (cell, _) in zip(texts, written(texts, [0] * len(texts)), strict=True):
        assert cell in (text, "'" + text)
        if cell.lstrip().startswith(tuple("=+-@")):
            assert math.isfinite(float(cell))
        if text[:1] in ("a", "ø", "1", ",", '"'):
            assert cell == text


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "＝1+1"])
def test_a_formula_gets_an_apostrophe(written, text):
    assert written(["plain", text, "-5"], [1, 2, 3]) == [
        ["plain", "1"],
        ["'" + text, "2"],
        ["-5", "3"],
    ]


def test_many_pieces_of_a_sliced_column_stay_in_order(written):
    count = 7 * PIECE_ROWS + 3
    names = pa.array([str(k) for k in range(-5, count)]).slice(5)
    assert written(names, range(count)) == [[str(k), str(k)] for k in range(count)]
