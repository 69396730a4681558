import os

import psutil
import pytest

import distsep
from scripts.loopback_cluster import titled
from tests.cluster.helpers import WIRED, assert_same, check_plan, die, once, wired
from tests.cluster.test_ray import choose, choosers

OFTEN = {"checkpoint_seconds": 1e-3}  # a snapshot after each step


@pytest.fixture(scope="module")
def unbroken():
    return distsep.solve(wired(), shards=2, **WIRED)


def kill_coordinator():
    for process in titled(psutil.Process(os.getppid()).children(), "ray::CoordinatorActor"):
        process.kill()


def middle_of(result, step):
    """How many answers one of two shards has given, half way through a step."""
    calls = [0, *(each.oracle_calls for each in result.steps)]
    return (calls[step] + calls[step + 1]) // 4


@pytest.mark.ray
@pytest.mark.parametrize(
    ("stage", "event", "step", "action"),
    [
        ("stage 1", "answer", 0, die),
        ("stage 2", "answer", 2, die),
        ("recovery", "core", None, die),
        ("final task", "task", None, die),
        ("coordinator", "answer", 2, kill_coordinator),
    ],
)
def test_a_run_survives_a_death(ray_cluster, tmp_path, unbroken, stage, event, step, action):
    if stage.startswith("stage"):
        assert unbroken.steps[step].stage == stage
    after = 0 if step is None else middle_of(unbroken, step)
    problem, passes = wired(once(tmp_path / "killed", event, after, action)), []
    result = distsep.solve(
        problem,
        ray=ray_cluster,
        shards=2,
        progress=lambda s: passes.append(s.passes),
        **WIRED,
        **OFTEN,
    )
    assert (tmp_path / "killed").exists()
    assert result.restarts == (stage != "final task")  # Ray itself runs a task again.
    check_plan(problem, result)
    assert_same(result, unbroken)
    assert passes == [each.passes for each in unbroken.steps]  # No finished step was done twice.


@pytest.mark.ray
def test_without_a_snapshot_the_run_begins_again(ray_cluster, tmp_path, unbroken, monkeypatch):
    monkeypatch.setattr("distsep.runtime.supervisor._SNAPSHOT_SPACING", 1e6)
    problem = wired(once(tmp_path / "killed", "answer", middle_of(unbroken, 2), die))
    result = distsep.solve(problem, ray=ray_cluster, shards=2, **WIRED)
    assert_same(result, unbroken)
    assert (result.restarts, len(result.steps)) == (1, len(unbroken.steps))


@pytest.mark.ray
def test_an_oracle_that_always_crashes_is_given_up(ray_cluster, monkeypatch):
    monkeypatch.setattr("distsep.runtime.supervisor._MOST_LOSSES", 1)
    with pytest.raises(
        distsep.DistsepError, match=r"lost 2 times at the same place.*oracle may be crashing"
    ):
        distsep.solve(wired(lambda *_: die()), ray=ray_cluster, shards=1)


def test_an_exception_names_its_agent_and_is_not_tried_again(ray, tmp_path):
    bad = choosers().groups[0].take([17])._data[0]

    def oracle(costs, weight, prices):
        if (costs == bad).all():
            with (tmp_path / "calls").open("a") as calls:
                calls.write("x")
            raise ZeroDivisionError("no tariff")
        return choose(costs, weight, prices)

    with pytest.raises(distsep.OracleError, match=r"agent 17 .*ZeroDivisionError.*no tariff"):
        # One shard, since on Ray each asks the same few agents, to compare their answers.
        distsep.solve(choosers(oracle), ray=ray, shards=1)
    assert (tmp_path / "calls").read_text() == "x"
