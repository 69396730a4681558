"""The readers of whole sections, by themselves, against the readers of single lines."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from distsep import InputError
from distsep.core import highs
from distsep.models.linear import lp, lp_bulk, mps, mps_bulk
from distsep.models.linear.words import Irregular, Words
from tests.models import programs, test_libraries

READERS = {
    "mps": (mps_bulk.read_in_bulk, mps.read_by_lines),
    "lp": (lambda text: lp_bulk.read_in_bulk(re.sub(r"\\.*", "", text)), lp.read_by_lines),
}
TEXTS = {
    "mps": """* a comment
NAME model
OBJSENSE
 MAX
ROWS
 L most
 N gain
 G größe
 E a_row_with_a_long_name
 N spare
COLUMNS
 x gain 1.5 most 2
 m 'MARKER' 'INTORG'
 y größe -3 a_row_with_a_long_name 1e-2
 z most 1
 m 'MARKER' 'INTEND'
 x spare 4
 w gain -1
RHS
 rhs most 4 gain 7
 rhs a_row_with_a_long_name 2
RANGES
 range most 3 a_row_with_a_long_name -1
BOUNDS
 UP set x -2
 LO set y 1
 FR set w
 UP set w 5
 BV set v
ENDATA
""",
    "lp": """Maximize
 gain: 1.5 x - y[1,2] + -2 z +3 w - 7
Subject To
 most: - x + 2 y[1,2]
  -1e-2 z <= 4
 x + w >= -3
 w - 2 z = 0
 empty: <= 1
 größe: z => 1
Bounds
 -inf <= x <= 3
 w free
 w <= 5
 2 >= z
Generals
 z v
Binaries
 y[1,2]
End
""",
}


def contents(program):
    fields = vars(program) | {"matrix": program.matrix.toarray()}
    return {name: np.asarray(value).tolist() for name, value in fields.items()}


def assert_read_alike(kind, text):
    in_bulk, by_lines = READERS[kind]
    assert contents(in_bulk(text)) == contents(by_lines(Path("model"), text))


@pytest.mark.parametrize("kind", READERS)
def test_what_highs_writes_is_read_in_bulk(tmp_path, kind):
    for model in (programs.fleet(9, integer=True), programs.storage(3), programs.two_stage(4)):
        limits = (model.low, model.high), (model.lower, model.upper)
        solver = highs.model(model.cost, model.matrix, *limits, model.integer)
        solver.writeModel(str(path := tmp_path / f"model.{kind}"))
        assert_read_alike(kind, path.read_text())


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("library", ["pyomo", "pulp", "linopy"])
def test_what_the_libraries_write_is_read_in_bulk(tmp_path, kind, library):
    model, _ = getattr(test_libraries, f"in_{library}")(1, True, 8, 2)
    write = {"pyomo": "write", "pulp": f"write{kind.upper()}", "linopy": "to_file"}[library]
    with warnings.catch_warnings(action="ignore"):
        getattr(model, write)(str(path := tmp_path / f"model.{kind}"))
    assert_read_alike(kind, path.read_text())


@pytest.mark.parametrize("kind", READERS)
def test_a_damaged_file_is_read_alike_or_left_to_the_other_reader(kind):
    assert_read_alike(kind, TEXTS[kind])
    pieces, rng, alike = re.split(r"(\s+)", TEXTS[kind]), np.random.default_rng(0), 0
    extra = [*pieces, "", "\n", " ", "1,5", "nan", "inf", "-x", "2x", "$", "bin", "1e400", "<>"]
    for _ in range(400):
        damaged = list(pieces)
        for k in rng.integers(len(pieces), size=rng.integers(1, 3)):
            damaged[k] = extra[rng.integers(len(extra))]
        try:
            READERS[kind][0]("".join(damaged))
        except (Irregular, InputError):
            continue
        assert_read_alike(kind, "".join(damaged))
        alike += 1
    assert alike > 20


def test_words_are_numbered_as_they_first_appear():
    rng = np.random.default_rng(0)
    names = [f"{'x' * rng.integers(20)}{rng.integers(300)}" for _ in range(9000)]
    words, order = Words(" ".join(names)), {name: k for k, name in enumerate(dict.fromkeys(names))}
    number, first = words.numbered(np.arange(len(names)))
    assert number.tolist() == [order[name] for name in names] and words.texts(first) == list(order)
