import json

import numpy as np
import pytest
from typer.testing import CliRunner

import distsep
from distsep.cli.main import app
from distsep.models.paper_fleet import paper_fleet
from distsep.saved.results import warm_prices
from tests.cluster.helpers import assert_same, check_plan
from tests.cluster.test_ray import choose


def deciders():
    """Maximised, with decisions of different sizes that end in zeros."""

    def oracle(item, weight, prices):
        take = float(weight * (1 + item) + prices[0] < 0)
        return take * (1 + item), [take], [-take, *[0.0] * (item % 3)]

    return distsep.Problem(distsep.FunctionAgents(oracle, 9), [4], maximize=True)


@pytest.mark.parametrize(
    "problem", [paper_fleet(3000), paper_fleet(3000, 0.5), deciders()], ids=["plan", "proof", "max"]
)
def test_a_saved_result_is_loaded_as_it_was(tmp_path, problem):
    result = distsep.solve(problem, shards=2)
    result.save(tmp_path / "out")
    loaded = distsep.load(tmp_path / "out")
    assert loaded.summary() == result.summary() and loaded.rows_at_fault == result.rows_at_fault
    assert loaded.history.equals(result.history) and loaded.row_table().equals(result.row_table())
    np.testing.assert_equal(list(loaded.decisions), list(result.decisions))
    np.testing.assert_equal(loaded.agent_costs, result.agent_costs)


def test_the_command_line_saves_a_result_that_can_be_loaded_and_started_from(tmp_path):
    for flags in ([], ["--warm-start", str(tmp_path)]):
        assert CliRunner().invoke(app, ["demo", "--out", str(tmp_path), *flags]).exit_code == 0
        loaded = distsep.load(tmp_path / "result.npz")
        check_plan(paper_fleet(), loaded)
        assert loaded.cost == json.loads((tmp_path / "summary.json").read_text())["cost"]


def test_a_result_can_live_under_a_url(tmp_path):
    result, url = distsep.solve(paper_fleet(3000)), f"memory://bucket/{tmp_path.name}"
    result.save(url)
    assert_same(distsep.load(url), result)


def test_what_is_no_result_is_refused(tmp_path):
    with pytest.raises(distsep.InputError, match="holds no result"):
        distsep.load(tmp_path)
    with pytest.raises(distsep.InputError, match="takes a result or its folder, not list"):
        distsep.solve(paper_fleet(10), warm_start=[1.0])
    np.savez(tmp_path / "result.npz", prices=np.array([print], object))
    with pytest.raises(distsep.InputError, match="cannot be read"):
        distsep.solve(paper_fleet(10), warm_start=tmp_path)


@pytest.fixture(scope="module")
def earlier():
    return distsep.solve(paper_fleet(3000))


def with_rows(names, senses="<="):
    agents = distsep.FunctionAgents(choose, 1)
    return distsep.Problem(agents, np.ones(len(names)), row_names=names, senses=senses)


def test_warm_prices_are_matched_by_name_and_get_the_sign_of_their_row(earlier):
    second, first = np.argsort(earlier.prices)[-2:]
    names = [earlier.row_names[first], "new", earlier.row_names[second]]
    wanted = [earlier.prices[first], 0, earlier.prices[second]]
    assert min(wanted[0], wanted[2]) > 0
    assert warm_prices(earlier, with_rows(names)).tolist() == wanted
    assert warm_prices(earlier, with_rows(names, [">=", "<=", "="])).tolist() == [0, 0, wanted[2]]


def test_a_start_is_cold_without_common_rows_or_usable_prices(earlier, caplog):
    assert warm_prices(earlier, with_rows(["a", "b"])) is None
    assert warm_prices(distsep.solve(paper_fleet(3000, 0.5)), paper_fleet(3000)) is None
    assert caplog.text.count("the start is cold") == 2
