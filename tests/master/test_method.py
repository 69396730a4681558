"""The master method's choice, its stops, and that it repeats."""

from dataclasses import replace

import numpy as np
import pytest

import distsep
from distsep.core.settings import Settings
from distsep.methods import choose_method
from distsep.methods.master import Restricted
from distsep.models.paper_fleet import paper_fleet
from distsep.runtime.backends.threads import ThreadShards
from distsep.runtime.coordinator import Coordinator
from distsep.shard.outline import Outline
from distsep.shard.shard import plan_part
from tests.master.tables import Tables

TIGHT = Tables.tight(0, 8, convex=1)


def quadratic(wanted, weight, prices):
    x = np.clip(wanted - prices[0] / (2 * weight), 0, 10) if weight else 10.0 * (prices[0] < 0)
    return (x - wanted) ** 2, [x], [x]


def one_of_two(item, weight, prices):
    x = float(weight * item + prices[0] < 0)
    return item * x, [x]


@pytest.mark.parametrize(
    ("agents", "slow", "options", "chosen"),
    [
        (1, False, {}, "two-stage"),
        (2000, False, {}, "two-stage"),
        (200, True, {}, "master"),
        (10**6, True, {}, "two-stage"),
        (10**6, False, {"method": "master"}, "master"),
        (10, False, {"method": "dual-subgradient"}, "dual-subgradient"),
        (10, False, {"final_point": "sample"}, "two-stage"),
    ],
)
def test_the_default_starts_with_the_master_for_few_slow_agents(agents, slow, options, chosen):
    outline = replace(Outline.of(TIGHT.problem()), agents=agents, slow=slow)
    assert choose_method(outline, Settings(**options))[0] == chosen


@pytest.mark.parametrize("method", ["master", "two-stage"])
def test_convex_agents_are_averaged_at_their_true_cost(method):
    wanted = np.array([4.0, 6.0, 8.0])
    agents = distsep.FunctionAgents(
        quadratic, wanted, convex=True, cost=lambda item, x: (x[0] - item) ** 2
    )
    result = distsep.solve(distsep.Problem(agents, [12.0], senses="="), tol=1e-8, method=method)
    x = np.concatenate(list(result.decisions))
    assert result.status == "optimal"
    assert x == pytest.approx(wanted - 2, abs=1e-3) and x.sum() == pytest.approx(12, abs=1e-8)
    assert result.cost == pytest.approx(((x - wanted) ** 2).sum(), rel=1e-12)
    assert result.prices == pytest.approx([4.0], abs=1e-2)


def test_slack_limits_take_one_lp():
    result = distsep.solve(paper_fleet(50, kw_per_vehicle=6.0), method="master")
    assert (result.status, len(result.steps), result.gap) == ("optimal", 3, 0.0)


def test_a_price_far_above_the_typical_cost_is_reached():
    costs = [*np.full(9, 1.0), 1e9]
    problem = distsep.Problem(distsep.FunctionAgents(one_of_two, costs), [10.0], senses=">=")
    result = distsep.solve(problem)
    assert (result.status, result.cost) == ("optimal", 1e9 + 9)


@pytest.mark.parametrize(("beyond", "status"), [(1e-7, "infeasible"), (1e-11, "optimal")])
def test_a_limit_is_impossible_only_beyond_rounding(beyond, status):
    agents = distsep.FunctionAgents(one_of_two, [1.0, 2.0, 3.0], convex=True)
    assert distsep.solve(distsep.Problem(agents, [3 + beyond], senses=">=")).status == status


@pytest.mark.parametrize("blocks", [False, True])
def test_a_limit_that_only_mixtures_meet_is_not_called_infeasible(blocks):
    options = np.tile([0.0, 2.0], (3, 1))
    tables = Tables(options, options[:, :, None], np.array([3.0]), np.array(["="]), 0, False)
    result = distsep.solve(tables.problem(blocks=blocks))
    assert (result.status, result.max_violation) == ("no_solution", 1.0)
    assert ("branching" in result.message) == blocks


def test_a_proof_names_only_the_rows_at_fault():
    usage = np.tile(np.eye(4)[None], (6, 1, 1))
    usage[:3, 2:], usage[3:, :2] = usage[:3, :2], usage[3:, 2:]
    capacity = np.array([1.0, 1.0, 2.0, 2.0])
    tables = Tables(np.tile(np.arange(4.0), (6, 1)), usage, capacity, np.full(4, "<="), 0, False)
    assert distsep.solve(tables.problem()).rows_at_fault == ["row 0", "row 1"]


@pytest.mark.parametrize("slow", [False, True])
def test_a_run_that_is_stopped_early_still_makes_a_plan(slow):
    tables = Tables.tight(1, 12)
    result = distsep.solve(tables.problem(slow=slow), max_calls=30)
    assert result.status == "feasible" and "budget" in result.message
    assert tables.cost_of(result) >= tables.optimum() - 1e-9


def test_a_run_ends_with_a_plan_if_highs_fails(monkeypatch):
    monkeypatch.setattr(Restricted, "solve", lambda *_: False)
    result = distsep.solve(TIGHT.problem(), method="master")
    assert result.status == "feasible" and "stopped gaining" in result.message


def test_a_warm_start_begins_at_the_earlier_bound():
    tables = Tables.tight(2, 25, convex=25)
    cold = distsep.solve(tables.problem())
    warm = distsep.solve(tables.problem(), warm_start=cold, method="master")
    assert warm.status == "optimal" and warm.steps[1].lower_bound == pytest.approx(cold.bound)


def test_the_papers_final_point_is_not_repaired():
    result = distsep.solve(paper_fleet(60), method="master", final_point="sample", seed=1)
    assert result.method == "master" and 0 < result.mixed_agents <= 25
    assert result.feasible == (result.max_violation <= 1e-9 * 180)


def steps_and_plan(problem, restart):
    """Run to the end. With `restart`, each step has new shards and a new coordinator."""
    settings, saved, stages = Settings(seed=2, tol=1e-7), None, []
    shards = ThreadShards(problem, 2, 2)
    coordinator = Coordinator(shards, Outline.of(problem), settings)
    while not (coordinator.run.solved or coordinator.run.record.stopped):
        record = coordinator.step()
        stages.append((record.stage, record.lower_bound, repr(record.cost)))
        if restart:
            saved, arrays = coordinator.snapshot(), [shard.snapshot() for shard in shards.shards]
            shards.close()
            shards = ThreadShards(problem, 2, 2, arrays.__getitem__)
            coordinator = Coordinator(shards, Outline.of(problem), settings)
            coordinator.restore(saved)
    parts = shards.each(plan_part, record.plan_version)
    shards.close()
    return stages, [part.atoms.value.tolist() for part in parts if part is not None]


@pytest.mark.parametrize(
    ("problem", "stage"),
    [(TIGHT.problem(slow=True), "master"), (paper_fleet(5), "stage 2")],
    ids=["slow", "compiled"],
)
def test_a_run_that_is_restored_at_every_step_gives_the_same_plan(problem, stage):
    stages, plan = steps_and_plan(problem, restart=False)
    assert stage in [each[0] for each in stages] and plan
    assert steps_and_plan(problem, restart=True) == (stages, plan)


@pytest.mark.ray
@pytest.mark.parametrize("kinds", [{"slow": True}, {"blocks": True}], ids=str)
def test_both_backends_give_the_same_plan_for_slow_agents(ray_cluster, kinds):
    problem = TIGHT.problem(**kinds)
    here, there = (distsep.solve(problem, shards=2, ray=ray) for ray in (None, ray_cluster))
    assert here.feasible and np.array_equal(list(here.decisions), list(there.decisions))
    assert (here.bound, here.oracle_calls) == (there.bound, there.oracle_calls)
