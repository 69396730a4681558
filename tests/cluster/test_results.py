import json

import numpy as np
import pytest
from typer.testing import CliRunner

import distsep
from distsep.cli.main import app
from distsep.models.charging.on_off import NO_ROW, OnOffAgents
from distsep.models.paper_fleet import paper_fleet
from distsep.runtime.warm import warm_start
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


def warm_prices(earlier, problem):
    return warm_start(earlier, problem).prices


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


def day(seed=0, start=0, limit=11_000.0, changed=0.0):
    """8,000 vehicles that arrive from slot 4 on, in a horizon that begins at slot `start`."""
    rng, count = np.random.default_rng(0), 8000
    cost = 0.3 + 0.1 * np.sin(np.arange(48) / 7) + rng.normal(0, 0.01, 48)
    first, stay = rng.integers(4, 24, count), rng.integers(10, 24, count)
    need, power = rng.integers(2, 10, count), rng.choice([3.7, 7.4, 11.0], count)
    other = np.random.default_rng(seed)
    need = np.where(other.random(count) < changed, need % 8 + 2, need)
    order = other.permutation(count)
    stays = first - start, first + stay - start, need, need, power
    vehicles = OnOffAgents(cost[start:], *(column[order] for column in stays))
    names = [f"slot {j}" for j in range(start, 48)]
    return distsep.Problem(vehicles, np.full(48 - start, limit), row_names=names)


def check_day(problem, result):
    check_plan(problem, result)
    vehicles, (agent, slot) = problem.groups[0].vehicles, result.agent_usage.nonzero()
    assert ((vehicles["first"][agent] <= slot) & (slot < vehicles["stop"][agent])).all()


@pytest.fixture(scope="module")
def planned():
    return distsep.solve(day())


def test_after_a_small_change_a_warm_start_needs_under_half_the_calls(planned, ray):
    """The vehicles come in another order, and the horizon has moved on."""
    problem = day(seed=1, start=3, changed=0.01)
    cold = distsep.solve(problem, shards=2)
    warm = distsep.solve(problem, shards=2, ray=ray, warm_start=planned)
    check_day(problem, warm)
    assert warm.status == "optimal" and warm.oracle_calls <= cold.oracle_calls / 2
    assert warm.lower_bound <= cold.cost and cold.lower_bound <= warm.cost


@pytest.mark.parametrize(
    ("change", "method"),
    [
        ({}, "two-stage"),
        ({"limit": 10_000.0}, "two-stage"),
        ({"limit": 30_000.0}, "two-stage"),
        ({"limit": 5_000.0}, "two-stage"),
        ({"changed": 0.25}, "two-stage"),
        ({"changed": 0.9}, "two-stage"),
        ({"changed": 0.01}, "two-stage-paper"),
    ],
)
def test_a_warm_start_ends_as_a_cold_one_whatever_changed(planned, change, method):
    problem, options = day(seed=2, **change), {"method": method, "max_calls": 500_000}
    cold, warm = (distsep.solve(problem, warm_start=w, **options) for w in (None, planned))
    assert warm.status == cold.status
    if cold.feasible:
        check_day(problem, warm)
        assert warm.lower_bound <= cold.cost and cold.lower_bound <= warm.cost


@pytest.mark.parametrize(
    "what", ["first", "stop", "least", "most", "power", "offset", "cost", "row", "site"]
)
def test_any_change_to_a_vehicles_choices_changes_its_key(what):
    def key(first=1, stop=4, least=1, most=2, power=7.0, offset=0.0, cost=2.0, row=22, site=NO_ROW):
        vehicle = OnOffAgents(
            [1, 1, cost, 3, 1], first, stop, least, most, [power], offset, [[site]]
        )
        return vehicle.keys(np.array([20, 21, row, *range(23, 30)], np.uint64))[0]

    other = {"first": 0, "stop": 5, "least": 0, "most": 3, "site": 5}.get(what, 9)
    assert key() == key() != key(**{what: other})
