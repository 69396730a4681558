"""Names from pandas reach the result's tables, and its file."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import distsep
from distsep.core.answers import Answers
from distsep.core.names import agent_index
from distsep.core.result import _padded_decisions

CAPACITY = pd.Series({"oven": 2.0, "<b>mixer": 9.0})


def cheaper(item, weight, prices):
    take = weight * item["cost"] + prices[0] < 0
    return item["cost"] * take, [float(take), 0.0]


def bakers(index):
    return distsep.FunctionAgents(cheaper, pd.DataFrame({"cost": [-1.0, -3.0, -2.0]}, index))


@pytest.fixture(scope="module")
def result():
    return distsep.solve(distsep.Problem(bakers(pd.Index(["ann", "007", "bo"])), CAPACITY))


def test_a_series_names_the_rows_and_an_index_the_agents(result):
    assert result.row_table()["usage"].to_dict() == {"oven": 2, "<b>mixer": 0}
    assert result.agent_table()["cost"].to_dict() == {"ann": 0, "007": -3, "bo": -2}
    assert result.agent_table().index.name == "agent"


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["ann", "007", "bø"], name="baker"),
        pd.Index([7, 3, 3]),
        pd.date_range("2025-03-30", periods=3, freq="h", tz="Europe/Oslo"),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["site", None]),
    ],
)
def test_names_and_solvers_are_saved(result, index, tmp_path):
    named = replace(result, _agent_index=index, solvers=["HiGHS"])
    named.save(tmp_path)
    loaded = distsep.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.agent_table(), named.agent_table(), check_freq=False)
    assert list(loaded.agent_table().index) == list(index)
    assert loaded.summary()["solvers"] == ["HiGHS"]


def test_agents_without_names_keep_their_numbers():
    groups = [bakers(None), bakers(pd.Index(list("abc"))), bakers(None)]
    assert list(agent_index(groups, np.array([0, 3, 6, 9]))) == [0, 1, 2, "a", "b", "c", 6, 7, 8]
    assert agent_index(groups[::2], np.array([0, 3, 6])) is None


def test_senses_are_matched_by_name_and_a_plain_series_names_nothing():
    senses = pd.Series({"<b>mixer": ">=", "oven": "=="})
    assert list(distsep.Problem(bakers(None), CAPACITY, senses=senses).rows.senses) == ["=", ">="]
    with pytest.raises(distsep.InputError, match="same rows"):
        distsep.Problem(bakers(None), CAPACITY, senses=senses.rename({"oven": "stove"}))
    plain = distsep.Problem(bakers(None), pd.Series([1.0, np.inf]))
    assert plain.row_names == ["row 0", "row 1"] and list(plain.rows.senses) == ["<=", ""]


def test_decisions_of_different_lengths_are_padded():
    decided = Answers.of([0, 0], np.zeros((2, 3)), [[1.0], [0.0, 2.0]])
    table = _padded_decisions(Answers.join([decided, Answers.of([0], [[0, 5, 0]])]), 3)
    np.testing.assert_array_equal(table, [[1, np.nan, np.nan], [0, 2, np.nan], [0, 5, 0]])


def test_a_notebook_and_a_page_show_the_result(result, tmp_path):
    card = result._repr_html_()
    assert "keeps every limit" in card and ">-5<" in card and "3 agents, 2 rows" in card
    result.report(tmp_path)
    result.report(tmp_path / "new" / "page.html")
    assert (tmp_path / "report.html").read_text() == (tmp_path / "new" / "page.html").read_text()
    with pytest.raises(distsep.DistsepError, match="cannot write"):
        result.report(tmp_path / "report.html" / "page.html")
