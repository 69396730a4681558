"""`distsep allocate` and `distsep.allocate`, judged by HiGHS."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distsep
from tests.allocation.reference import checked_total, optimum, random_tables

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
RULES = [
    {},
    {"fractional": True},
    {"least": 0},
    {"least": 0, "most": 2, "fractional": True},
    {"least": 2, "most": 3},
]


@pytest.mark.parametrize("goal, mixed", [("cost", False), ("value", False), ("cost", True)])
@pytest.mark.parametrize("seed", range(len(RULES)))
def test_small_tables_agree_with_highs(seed, goal, mixed):
    rules = RULES[seed]
    options, limits = random_tables(seed, goal=goal, least=rules.get("least", 1), mixed=mixed)
    plan, best = distsep.allocate(options, limits, **rules), optimum(options, limits, **rules)
    assert checked_total(plan.choices, options, limits, **rules) == pytest.approx(plan.cost)
    assert plan.lower_bound - 1e-6 <= best <= plan.upper_bound + 1e-6
    assert plan.cost == pytest.approx(best, rel=1.1e-4)


def test_the_command_writes_the_users_names(allocate):
    run = allocate(EXAMPLES / "orders.csv", EXAMPLES / "depots.csv")
    options = pd.read_csv(EXAMPLES / "orders.csv", dtype={"agent": str})
    limits = pd.read_csv(EXAMPLES / "depots.csv").assign(sense="<=")
    choices, rows = run.table("choices.csv"), run.table("rows.csv")
    assert run.code == 0 and "18 options of 6 agents" in run.stderr
    assert list(choices["agent"]) == ["001", "002", "003", "004", "005", "006"]
    assert checked_total(choices, options, limits) == pytest.approx(optimum(options, limits))
    assert list(rows) == ["row", "usage", "capacity", "price"]
    assert rows[["row", "capacity"]].equals(limits[["row", "capacity"]])
    assert run.summary["files"] == ["choices.csv", "report.html", "result.npz", "rows.csv"]
    assert "north crates" in (run.out / "report.html").read_text()
    assert list(distsep.load(run.out).agent_table().index) == list(choices["agent"])


def test_names_are_never_formulas(allocate):
    run = allocate("agent,option,value,row,usage\n=A1,+B1,2,@r,1\n", "row,capacity\n@r,inf\n")
    assert (run.out / "choices.csv").read_text() == "agent,option,share\n'=A1,'+B1,1\n"
    assert (run.out / "rows.csv").read_text() == "row,usage,capacity,price\n'@r,1,inf,0\n"


def test_an_infeasible_problem_names_its_rows(allocate):
    options = "agent,option,cost,x,y,z\n" + "".join(
        f"{k},a,1,1,,1\n{k},b,2,,1,\n" for k in range(5)
    )
    limits = "row,capacity\nx,2\ny,2\nz,99\n"
    run = allocate(options, limits)
    assert run.code == 3 and "at fault     x, y\n" in run.stdout
    assert run.summary["files"] == ["report.html", "result.npz"]
    plan = distsep.allocate(run.out.parent / "options.csv", {"x": 2, "y": 2, "z": 99})
    assert plan.choices.empty and plan.rows_at_fault == ["x", "y"]


def test_frames_get_their_own_values_back(tmp_path):
    days = pd.date_range("2025-01-01", periods=2)
    options = pd.DataFrame(
        {"who": [7, 7, 3, 3], "option": [*days, *days], "value": [5.0, 1, 4, 3]}
        | {"row": [10, np.nan, 10, 20], "usage": [True, False, True, True]}
    ).set_index("who")
    plan = distsep.allocate(options, pd.Series({20: 5, 10: 1}), column={"agent": "who"})
    assert plan.choices.to_dict("list") == {"agent": [7, 3], "option": [*days], "share": [1, 1]}
    assert plan.rows[["row", "usage"]].to_dict("list") == {"row": [20, 10], "usage": [1, 1]}
    assert "keeps every limit" in plan._repr_html_() and "<table" in plan._repr_html_()
    pickle.loads(pickle.dumps(plan)).save(tmp_path)
    assert list(pd.read_csv(tmp_path / "choices.csv")["agent"]) == [7, 3]
    assert distsep.load(tmp_path).cost == 8
    again = {"columns": ["agent=who"], "warm_start": plan, "out": tmp_path}
    distsep.allocate(options, {20: 5, 10: 2}, **again)
    assert distsep.load(tmp_path).cost == 9


def test_a_result_does_not_replace_its_input(allocate, tmp_path):
    (tmp_path / "rows.csv").write_text("row,capacity\nx,1\n")
    run = allocate("agent,option,cost,x\n1,a,1,1\n", tmp_path / "rows.csv", out=".")
    assert run.code == 2 and "would replace" in run.stderr
