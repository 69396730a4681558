"""The same tables in other forms give the same problem, and wrong ones a message."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distsep
from distsep.core.errors import InputError
from distsep.models.allocation.limits import read_limits
from distsep.models.allocation.lines import layout_of
from distsep.models.allocation.model import read_model
from distsep.models.allocation.options import _grouped
from distsep.models.allocation.request import Request
from distsep.tables.labels import Labels
from tests.allocation.reference import random_tables

OPTIONS, LIMITS = random_tables(3, mixed=True)
WIDE = OPTIONS.pivot(index=["agent", "option", "cost"], columns="row", values="usage")
WIDE = WIDE[LIMITS["row"]].reset_index()


def posed(options, limits, column=None):
    """All that the solver is given, and the names that it is given for."""
    request = Request.of(1, None, column, fractional=False)
    rows = read_limits(limits, request)
    model = read_model(layout_of(options, rows, request), rows)
    names = [str(name).lower() for name in model.menu.agents.to_pylist()]
    return model.problem.groups[0].fingerprint(), names, rows.capacity.tolist(), rows.senses


def text(frame, **dialect):
    return frame.to_csv(index=False, **dialect)


SAVERS = {
    "plain": lambda f, p: p.write_bytes(text(f).encode()),
    "german": lambda f, p: p.write_bytes(text(f, sep=";", decimal=",").encode("cp1252")),
    "utf-16 tabs": lambda f, p: p.write_bytes(text(f, sep="\t").encode("utf-16")),
    "upper case": lambda f, p: p.write_bytes(text(f).upper().encode()),
    "titles and blank rows": lambda f, p: p.write_bytes(
        ("Plan for May\n\n" + text(f).replace("\n", "\r\n,,\r\n", 3) + "End of the table").encode()
    ),
    "two pages": lambda f, p: p.write_bytes((text(f[:3]) + "\n" + text(f[3:])).encode()),
    "spaces": lambda f, p: p.write_bytes(text(f).replace(",", " , ").encode()),
    "with an index": lambda f, p: f.to_csv(p),
    "excel": lambda f, p: f.to_excel(p, index=False, startrow=2, startcol=1, engine="openpyxl"),
    "parquet": lambda f, p: f.to_parquet(p, row_group_size=7),
    "categories": lambda f, p: f.astype("category").to_parquet(p),
}


@pytest.mark.parametrize("options", [OPTIONS, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("form", SAVERS)
def test_tables_as_people_save_them_pose_the_same_problem(options, form, tmp_path):
    paths = tmp_path / "options.xlsx", tmp_path / "limits.xlsx"  # The content decides.
    SAVERS[form](options.sample(frac=1, random_state=1), paths[0])
    SAVERS[form](LIMITS, paths[1])
    assert posed(*paths) == posed(OPTIONS, LIMITS)


def test_one_workbook_may_hold_both_tables(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        LIMITS.set_axis(["Depot", "Limit", "Kind"], axis=1).to_excel(writer, sheet_name="B")
        OPTIONS.to_excel(writer, sheet_name="A", index=False)
    assert posed(book, book) == posed(OPTIONS, LIMITS)


def test_numbers_are_the_same_names_as_text_or_floats(tmp_path):
    numbers = {name: 9 + j for j, name in enumerate(LIMITS["row"])}
    options = OPTIONS.assign(agent=OPTIONS["agent"].astype(int), row=OPTIONS["row"].map(numbers))
    limits = LIMITS.assign(row=LIMITS["row"].map(numbers))
    options.to_csv(tmp_path / "options.csv")
    assert ",9.0," in (tmp_path / "options.csv").read_text()
    assert posed(tmp_path / "options.csv", limits) == posed(options, limits)
    assert posed(options, limits)[0] == posed(OPTIONS, LIMITS)[0]


def test_a_cost_may_stand_on_one_line_of_its_option():
    once = OPTIONS["cost"].mask(OPTIONS.duplicated(["agent", "option"], keep="last"))
    assert posed(OPTIONS.assign(cost=once), LIMITS) == posed(OPTIONS, LIMITS)


def test_columns_are_found_by_likely_names_or_as_given():
    likely = OPTIONS.set_axis(["Agent ID", "Choice", "Cost (EUR)", "Resource", "Use"], axis=1)
    assert posed(likely, LIMITS) == posed(OPTIONS, LIMITS)
    plain = pd.DataFrame({"agent": [1, 1], "option": ["a", "b"], "value": [2, 3]})
    plain = plain.assign(row=plain["option"], usage=1)
    own = pd.DataFrame({"Order": [1, 1], "Depot": ["a", "b"], "Margin": [2, 3], "cost": 9})
    column = ["agent=order", "option=Depot", "row=Depot", "value=3", "usage=", "capacity=Room"]
    limits = pd.DataFrame({"Name": ["a", "b"], "Room": [1, 2]})
    assert posed(own, limits, column) == posed(plain, limits.set_axis(["row", "max"], axis=1))


def test_a_budget_may_be_a_row_called_cost():
    wide = pd.DataFrame({"agent": [1], "option": ["a"], "value": [2], "cost": [5]})
    long = wide.drop(columns="cost").assign(row="cost", usage=5)
    limits = pd.DataFrame({"row": ["cost"], "capacity": [9]})
    assert posed(wide, limits) == posed(long, limits)


HEAD, ROWS = "agent,option,cost,row,usage\n", "row,capacity\nx,5\n07,5\n"


@pytest.mark.parametrize(
    "options, limits, flags, words",
    [
        (HEAD + "1,a,1,x,1\n\n2,a,1,7,1\n", ROWS, "", "options.csv, line 4: the row '7' is not in"),
        (HEAD + "1,a,1,7,1\n", ROWS, "", "limits.csv, which has '07'"),
        (HEAD + "1,a,1,x,1\n2,a,1,,\n1,a,2,07,1\n", ROWS, "", "line 4: the option 'a' of the a"),
        (HEAD + "1,a,1,x,1\n1,a,2,07,1\n", ROWS, "", "two costs: 2 here, and 1 in line 2"),
        (HEAD + "1,a,1,x,1\n1,a,1,07,1\n1,a,1,X,3\n", ROWS, "", "line 4: it repeats line 2"),
        (HEAD + "1,a,1,x,1\n1,A,1,07,1\n", ROWS, "", "'1' looks like 'a' in line 2"),
        (HEAD + "1,a,1,,\n1,a,1,,\n", ROWS, "", "line 3: it repeats line 2"),
        ("agent,option,cost,x\n1,a,1,1\n1,a,1,1\n", ROWS, "", "line 3: it repeats line 2"),
        (
            HEAD + "1,a,,x,1\n1,a,,07,1\n",
            ROWS,
            "",
            "line 2: the option 'a' of the agent '1' has no",
        ),
        (HEAD + "1,a,cheap,x,1\n", ROWS, "", "line 2: the cost 'cheap' (column 'cost') is not a"),
        (HEAD + "1,a,1,x,5 kWh\n1,b,1,x,1 MWh\n", ROWS, "", "has the units 'kwh', 'mwh'"),
        (HEAD + "1,a,inf,x,1\n", ROWS, "", "not a finite number"),
        (HEAD + "1,a,1,x,\n", ROWS, "", "line 2: 'x' has no usage"),
        (HEAD + "1,a,1,x,1\n,b,1,x,1\n", ROWS, "", "line 3: it names no agent"),
        (HEAD + "1,a,1,x,1\n1,b,1,5,x,1\n", ROWS, "", "line 3: it has more than the header's"),
        (HEAD, ROWS, "", "it has a header, but no options"),
        (HEAD + "1,a,1,x,1\n", ROWS, "--least 2", "the agent '1' has only 1 option"),
        (HEAD + "1,a,1,x,1\n", ROWS, "--most 0", "--least is 1, which is above --most 0"),
        (HEAD + "1,a,1,x,1\n", ROWS, "--most 1.5", "needs --fractional"),
        (HEAD + "1,a,1,x,1\n", ROWS, "--column agent=who", "it has no column 'who'"),
        (HEAD + "1,a,1,x,1\n", ROWS, "--column price=cost", "'price' is no role"),
        ("agent,option,cost,row\n1,a,1,x\n", ROWS, "", "the column usage is missing"),
        ("agent,option,cost,y\n1,a,1,1\n", ROWS, "", "the column row is missing"),
        ("agent,option,cost,x,y\n1,a,1,1,1\n", ROWS, "", "no column for '07'"),
        ("agent,option,cost,value,x\n1,a,1,1,1\n", ROWS, "", "both a cost and a value"),
        (HEAD, ROWS + "x,6\n", "", "limits.csv, line 4: the row 'x' is repeated from line 2"),
        (HEAD, ROWS + "y,\n", "", "line 4: the row 'y' has no capacity"),
        (HEAD, ROWS + "y,-inf\n", "", "line 4: no usage can be <= -inf"),
        (HEAD, "row,capacity,sense\nx,1,about\n", "", "line 2: the sense 'about'"),
        (HEAD, "row,minimum\nx,1\n", "", "the column capacity is missing"),
        ("nowhere.csv", ROWS, "", "nowhere.csv: No such file"),
    ],
)
def test_a_fault_is_told_with_its_file_line_and_cause(allocate, options, limits, flags, words):
    run = allocate(options, limits, *flags.split())
    assert run.code == 2 and words in run.stderr and not run.out.exists()


def test_names_that_differ_in_case_stay_apart_with_a_note(allocate):
    run = allocate(HEAD + "bo,a,2,x,1\nbo,A,1,,\nBo,a,1,x,1\n", ROWS)
    assert run.table("choices.csv").to_numpy().tolist() == [["bo", "A", 1], ["Bo", "a", 1]]
    assert (
        "'Bo' and 'bo' are different agents" in run.stderr and "no option uses '07'" in run.stderr
    )


def test_what_is_no_table_is_refused():
    with pytest.raises(InputError, match="options must be a DataFrame"):
        distsep.allocate(5, LIMITS)
    with pytest.raises(InputError, match="options, line 1: it names no option"):
        distsep.allocate(OPTIONS.assign(option=None, agent="a"), LIMITS)


@given(st.lists(st.sampled_from([None, "", " ", "7", " 7", "007", "10", "é", "e\u0301", "b "])))
def test_labels_are_tidy_sorted_and_lose_nothing(cells):
    labels = Labels.of(pa.chunked_array([cells[:2], cells[2:]], pa.string()))
    tidy = [(cell or "").strip().replace("e\u0301", "é") for cell in cells]
    assert [labels.text(code) for code in labels.code] == tidy
    assert labels.names.to_pylist() == [x for x in ("007", "7", "10", "b", "é") if x in tidy]


@pytest.mark.parametrize("scale", [1, 2**59])
def test_lines_are_grouped_stably_whatever_the_size_of_their_keys(scale):
    keys = np.random.default_rng(0).integers(0, 8, 100)
    place, fresh = _grouped(keys * scale, np.arange(100))
    assert (place == np.argsort(keys, kind="stable")).all() and list(keys[place[fresh]]) == [
        *range(8)
    ]
