"""The LP and MPS readers, against HiGHS's writer and against files as other tools write them."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distsep import InputError
from distsep.core import highs
from distsep.models.linear.lp import read_lp
from distsep.models.linear.mps import read_mps
from distsep.models.text import read_text

INF = np.inf
PATH = Path("model")


def lp(objective="x", rows="c: x + y >= 1", rest=""):
    return read_lp(PATH, f"Minimize\n obj: {objective}\nSubject To\n {rows}\n{rest}End\n")


def mps(head="", rows="", columns="", sides="", bounds=""):
    text = (
        f"NAME t\n{head}ROWS\n N obj\n L c\n{rows}COLUMNS\n x obj 1 c 2\n{columns}"
        f"RHS\n rhs c 4\n{sides}BOUNDS\n{bounds}ENDATA\n"
    )
    return read_mps(PATH, text)


def row(program, k=0):
    return program.row_lower[k], program.matrix.toarray()[k].tolist(), program.row_upper[k]


@settings(max_examples=40)
@given(st.integers(0, 2**32 - 1), st.sampled_from([("lp", read_lp), ("mps", read_mps)]))
def test_what_highs_writes_is_read_back(tmp_path_factory, seed, kind):
    rng = np.random.default_rng(seed)
    ranges = np.array([(0, INF), (-INF, INF), (-3, -1), (-INF, -1), (2, 2), (0, 1), (-2, 5)])
    columns = ranges[rng.integers(7, size=30)].T
    rows = np.array([(-INF, 2.5), (-1, INF), (3, 3), (0, 0)])[rng.integers(4, size=4)].T
    cost = rng.integers(1, 99, 30) * rng.choice([-0.125, 1e-7, 1e9], 30)
    matrix, integer = rng.integers(-3, 4, (4, 30)) / 4, rng.random(30) < 0.5
    solver, path = highs.model(cost, matrix, rows, columns, integer), tmp_path_factory.mktemp("m")
    solver.changeObjectiveOffset(-7.5)
    solver.writeModel(str(path := path / f"model.{kind[0]}"))
    read = kind[1](path, read_text(path))
    assert read.cost == pytest.approx(cost, rel=1e-14) and read.offset == -7.5
    assert (read.matrix.toarray() == matrix).all() and (read.integer == integer).all()
    assert (rows == [read.row_lower, read.row_upper]).all()
    assert (columns == [read.lower, read.upper]).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("c: 2x+3e-1y>=-1", (-1, [2, 0.3], INF)),
        ("c: x + 3 + x - - 2 * y =< 5", (-INF, [2, 2], 2)),
        ("c: -5 <= x + y <= 8", (-5, [1, 1], 8)),
        ("c: 8 >= x\n + y", (-INF, [1, 1], 8)),
        ("c :\n x -\n y\n =\n 2", (2, [1, -1], 2)),
        ("x + y => 1 \\ no name", (1, [1, 1], INF)),
        ("c: x + y >= -1e30", (-INF, [1, 1], INF)),
        ("c: >= -1\n x >= 0", (-1, [0], INF)),
    ],
)
def test_an_lp_constraint(text, expected):
    assert row(lp(rows=text)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Bounds\n x free\n", (-INF, INF, False)),
        ("bounds\n -Infinity <= x <= +inf\n", (-INF, INF, False)),
        ("BOUND\n x >= -2\n 5 >= x\nGenerals\n x\n", (-2, 5, True)),
        ("Bounds\n x = 1\nBinaries x\n", (1, 1, True)),
        ("bin\n x\ngen\nsemi\n", (0, 1, True)),
    ],
)
def test_an_lp_bound(text, expected):
    program = lp(rest=text)
    assert (program.lower[0], program.upper[0], program.integer[0]) == expected


@pytest.mark.parametrize("name", ["x[1,2]", "y[New-York]", "x#1;2", "inflow", "e1", "bin", "end"])
@pytest.mark.parametrize("indent", ["", " "])
def test_an_lp_name(name, indent):
    program = lp(f"2 {name}", f"{name}: {name} >= 1", f"Generals\n{indent}{name}\n")
    assert program.variables == program.constraints == [name]
    assert program.cost.tolist() == [2] and program.integer.all()


@pytest.mark.parametrize("start", ["MAXIMISE\n", "max ", "\\* PuLP *\\\n\nMaximum\n profit:"])
def test_an_lp_objective(start):
    program = read_lp(PATH, f"{start} 3 x + 4 - x\ns.t.\n x <= 1\nLazy Constraints\n x <= 2\nEND")
    assert (program.maximize, program.cost[0], program.offset) == (True, 2, 4)
    assert program.row_upper.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rows": "c: 12,5 x >= 1"}, "line 4: .*write a number as 1234.5"),
        ({"rows": "c: x >= 1,000"}, "write a number as 1234.5"),
        ({"rows": "c: x y >= 1"}, "line 4: expected .* not 'y'"),
        ({"rows": "c: x >= 2 y\n x <= 3"}, "one number on the right-hand side"),
        ({"rows": "c: x >= 1\n c: x <= 3"}, "line 5: a second constraint is called 'c'"),
        ({"rows": "c: y = 1 -> x >= 1"}, "indicator constraints"),
        ({"rows": "c: 1e300 x >= 1"}, "too large"),
        ({"objective": "x + [ x ^ 2 ] / 2"}, "line 2: .*only linear models"),
        ({"rest": "SOS\n s: S1:: x:1 y:2\n"}, "line 6: only .* are supported"),
        ({"rest": "Semi-continuous\n x\n"}, "are supported"),
        ({"rest": "End\nBounds\n"}, "nothing after End"),
    ],
)
def test_a_wrong_lp_file_is_explained(change, words):
    with pytest.raises(InputError, match=words):
        lp(**change)


@pytest.mark.parametrize(
    "head", ["OBJSENSE\n    MAX\n", "OBJSENSE MAXIMIZE\n", "objsense\nmax\n", "*SENSE:Maximize\n"]
)
def test_an_mps_file_may_be_maximised(head):
    assert mps(head).maximize and not mps().maximize


@pytest.mark.parametrize(
    ("sense", "width", "limits"),
    [("L", -2, (3, 5)), ("G", -2, (5, 7)), ("E", 2, (5, 7)), ("E", -2, (3, 5)), ("L", 0, (5, 5))],
)
def test_an_mps_range(sense, width, limits):
    program = mps("", f" {sense} r\n", " x r 1D0\n", f" rhs r 5\nRANGES\n r {width}\n")
    assert row(program, 1) == (limits[0], [1], limits[1])


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("", (0, 1)),
        (" LO b y 2\n", (2, INF)),
        (" UP b y -1\n", (-INF, -1)),
        (" UP y 3\n MI y\n", (-INF, 3)),
        (" FR b y\n", (-INF, INF)),
        (" BV b y 1.0\n", (0, 1)),
        (" FX b y 3\n", (3, 3)),
        (" UI b y 1e30\n", (0, INF)),
    ],
)
def test_the_bounds_of_a_marked_column(bounds, expected):
    program = mps(columns=" m 'MARKER' 'INTORG'\n y c 1\n m 'MARKER' 'INTEND'\n", bounds=bounds)
    assert (program.lower[1], program.upper[1]) == expected
    assert program.integer.tolist() == [False, True]


def test_free_rows_the_objective_by_name_and_its_constant():
    program = mps("OBJNAME\n gain\n", " N gain\n", " x gain 3\n", " rhs gain -5\n")
    assert (program.cost[0], program.offset) == (3, 5)
    assert row(program) == (-INF, [1], INF)


def test_a_column_may_be_named_like_a_section():
    assert mps(columns=" name c 1\nOBJSENSE c 1\n").variables == ["x", "name", "OBJSENSE"]


def test_fixed_mps_allows_blanks_in_names():
    columns = f"    {'my x':10}{'obj':10}{'1.5':>12}   {'row 1':10}{'2':>12}"
    sides = f"    {'':10}{'row 1':10}{'4':>12}"
    lines = ["NAME", "ROWS", " N  obj", " G  row 1", "COLUMNS", columns, "RHS", sides, "ENDATA"]
    program = read_mps(PATH, "\n".join(lines))
    assert (program.variables, program.constraints) == (["my x"], ["row 1"])
    assert row(program) == (4, [2], INF)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"columns": " y c 1,5\n"}, "line 7: '1,5' is not a number"),
        ({"columns": " y c nan\n"}, "'nan' is not a number"),
        ({"columns": " y d 1\n"}, "no row 'd'"),
        ({"columns": " y c\n"}, "a line of COLUMNS has"),
        ({"sides": " rhs c 5\n"}, "second value in RHS"),
        ({"sides": " other c 4\n"}, "two sets"),
        ({"bounds": " SC b x 4\n"}, "semi-continuous"),
        ({"bounds": "QUADOBJ\n x x 1\n"}, "only linear models"),
        ({"head": "OBJNAME gain\n"}, "no row 'obj'|no N row"),
    ],
)
def test_a_wrong_mps_file_is_explained(change, words):
    with pytest.raises(InputError, match=words):
        mps(**change)


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (read_lp, "Minimize\n x\nSubject To\n c: x + 2 y >= 1\nBounds\n x <= 4\nBinary\n y\nEnd"),
        (read_mps, "NAME\nROWS\n N o\n G c\nCOLUMNS\n x o 1 c 2\nBOUNDS\n UP b x 4\nENDATA"),
    ],
)
def test_a_file_that_is_cut_off_anywhere_is_refused(reader, text):
    assert reader(PATH, text).upper[0] == 4
    for end in range(len(text)):
        with pytest.raises(InputError):
            reader(PATH, text[:end])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_is_decoded_and_unzipped(tmp_path, encoding, pack):
    (path := tmp_path / "model").write_bytes(pack("größe\r\n1\xa02\r".encode(encoding)))
    assert read_text(path) == "größe\n1 2\n"
