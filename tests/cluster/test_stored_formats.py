"""Files that a release wrote must open in every later one. Never write these files anew."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import distsep
from distsep.models.paper_fleet import paper_fleet
from tests.cluster.helpers import check_plan

STORED = Path(__file__).parent / "stored"
FLEET = paper_fleet(120, kw_per_vehicle=1.5)


def test_a_result_of_format_1_opens_whole():
    result, (vehicles,) = distsep.load(STORED / "result-1"), FLEET.groups
    usage = result.agent_usage.toarray()
    cost = usage @ vehicles.slot_cost + usage.sum(axis=1) * vehicles.vehicles["offset"]
    assert result.status == "optimal" and result.row_names == FLEET.row_names
    np.testing.assert_allclose(result.agent_costs, cost)
    np.testing.assert_allclose(result.usage, usage.sum(axis=0))
    assert result.history["lower_bound"].iloc[-1] == result.lower_bound <= result.cost
    assert distsep.solve(FLEET, tol=1e-3, warm_start=STORED / "result-1").status == "optimal"


@pytest.mark.parametrize(
    "method", ["two-stage", "master", "two-stage-paper", "stochastic-dual", "dual-subgradient"]
)
def test_a_checkpoint_of_format_1_is_resumed(tmp_path, method):
    folder, seen = shutil.copytree(STORED / f"checkpoint-1-{method}", tmp_path / "saved"), []
    options = {"method": method, "tol": 1e-3, "max_calls": 6000, "shards": 1}
    result = distsep.solve(FLEET, checkpoint=folder, resume=True, progress=seen.append, **options)
    known = distsep.load(STORED / "result-1")
    assert seen[0].passes == 3 and result.feasible
    assert result.lower_bound <= known.cost and known.lower_bound <= result.cost


def third(part):
    return FLEET.groups[0].take(np.arange(40 * part, 40 * part + 40))


IN_PARTS = distsep.Problem(distsep.Parts(third, 3), FLEET.rows.capacity, row_names=FLEET.row_names)


def test_a_result_of_format_2_opens_part_by_part():
    result, known = distsep.load(STORED / "result-2"), distsep.load(STORED / "result-1")
    check_plan(FLEET, result)
    np.testing.assert_equal(result.decisions[-1], result.agent_usage.toarray()[-1])
    assert result.lower_bound <= known.cost and known.lower_bound <= result.cost


def test_a_checkpoint_of_format_2_is_resumed(tmp_path):
    folder, seen = shutil.copytree(STORED / "checkpoint-2", tmp_path / "saved"), []
    result = distsep.solve(IN_PARTS, checkpoint=folder, resume=True, progress=seen.append, tol=1e-3)
    check_plan(FLEET, result)
    assert seen[0].passes == 3 and result.shards == 2
