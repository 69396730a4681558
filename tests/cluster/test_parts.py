"""Agents that are made on their shards."""

import json
import os
import pickle
import time
from functools import partial

import numpy as np
import pytest
from scipy.optimize import linprog
from typer.testing import CliRunner

import distsep
from distsep.agents.parts import Made
from distsep.cli.main import app
from distsep.core.place import place_of
from distsep.core.result import write_result
from distsep.core.settings import Settings
from distsep.models.fleet_parts import fleet_in_parts
from distsep.models.paper_fleet import paper_fleet
from distsep.runtime.driver import map_parts, solve_then
from distsep.runtime.plans import write_parts
from tests.cluster.helpers import assert_same, check_plan

SIZES = [900, 0, 1300, 1, 700]
FIRST = np.cumsum([0, *SIZES])
CAPACITY = np.full(3, 0.36 * sum(SIZES))


def costs_of(part):
    return np.random.default_rng(part).uniform(1, 2, (SIZES[part], 3)) + np.arange(3) / 2


def cheapest(costs, weight, prices):
    chosen = np.eye(3)[np.argmin(weight * costs + prices, axis=1)]
    return (costs * chosen).sum(axis=1), chosen


def make(part):
    return distsep.BatchAgents(cheapest, costs_of(part), convex=True)


def in_parts(make=make, **options):
    return distsep.Problem(distsep.Parts(make, len(SIZES)), CAPACITY, **options)


COSTS = np.concatenate([costs_of(part) for part in range(len(SIZES))])


def check(result, costs=COSTS):
    """Each agent's decision has its own cost, so the agents are numbered through the parts."""
    usage = result.agent_usage.toarray()
    np.testing.assert_allclose(usage.sum(axis=1), 1)
    np.testing.assert_allclose(result.agent_costs, (usage * costs).sum(axis=1))
    assert (usage.sum(axis=0) <= result.capacity * (1 + 1e-9)).all()
    assert result.agents == len(costs) and result.cost == pytest.approx(result.agent_costs.sum())


@pytest.fixture(scope="module")
def solved():
    return distsep.solve(in_parts(), shards=2)


def test_parts_are_solved_as_highs_solves_them_together(solved):
    from scipy import sparse

    count = len(COSTS)
    rows, once = (
        sparse.hstack([sparse.eye(3)] * count),
        sparse.kron(sparse.eye(count), np.ones((1, 3))),
    )
    optimum = linprog(COSTS.ravel(), rows, CAPACITY, once, np.ones(count)).fun
    check(solved)
    assert solved.status == "optimal"
    assert solved.lower_bound - 1e-6 <= optimum <= solved.cost + 1e-6


def test_each_part_is_made_once_on_its_shard_and_gives_the_same_plan(ray, solved, tmp_path):
    def noting(part):
        (tmp_path / f"{part}-{os.getpid()}").touch(exist_ok=False)
        return make(part)

    result = distsep.solve(in_parts(noting), ray=ray, shards=2)
    assert_same(result, solved)
    parts, processes = zip(*(path.name.split("-") for path in tmp_path.iterdir()), strict=True)
    assert sorted(parts) == list("01234") and (str(os.getpid()) in processes) == (ray is None)
    assert_same(pickle.loads(pickle.dumps(result)), solved)


@pytest.mark.parametrize("shards", [1, 3, 9])
def test_parts_mix_with_other_groups_and_may_make_several(shards):
    def two_groups(part):
        halves = np.array_split(costs_of(part), 2)
        return [distsep.BatchAgents(cheapest, half, convex=True) for half in halves]

    groups = [make(0), distsep.Parts(two_groups, [2, 3]), make(4), distsep.Parts(make, [0, 1])]
    result = distsep.solve(distsep.Problem(groups, 1.4 * CAPACITY), shards=shards)
    check(result, np.concatenate([costs_of(part) for part in (0, 2, 3, 4, 0)]))
    usage = result.agent_usage.toarray()
    for agent in (0, 899, 900, 2200, 2201, -1):
        np.testing.assert_equal(result.decisions[agent], usage[agent])


def test_a_saved_plan_is_read_part_by_part_and_only_when_asked(solved, tmp_path):
    solved.save(tmp_path)
    first, *_, last = sorted((tmp_path / "plan").iterdir())
    loaded = distsep.load(tmp_path)
    loaded.save(tmp_path), loaded.save(tmp_path / "copy")
    assert_same(distsep.load(tmp_path / "copy"), solved)
    first.unlink()
    last.write_bytes(last.read_bytes()[:-30])
    loaded = distsep.load(tmp_path)
    assert loaded.summary() == solved.summary() and len(loaded.decisions) == len(COSTS)
    np.testing.assert_equal(loaded.decisions[1000], solved.decisions[1000])
    for agent, words in ((0, "is missing"), (-1, "cannot be read")):
        with pytest.raises(distsep.InputError, match=words):
            loaded.decisions[agent]


def test_a_result_that_was_replaced_gives_no_other_runs_decisions(solved, tmp_path):
    solved.save(tmp_path)
    earlier = distsep.load(tmp_path)
    distsep.solve(in_parts(), seed=1, warm_start=tmp_path).save(tmp_path)
    check(distsep.load(tmp_path))
    assert len(list((tmp_path / "plan").iterdir())) == 4
    with pytest.raises(distsep.InputError, match="was replaced"):
        earlier.decisions[0]


def write_costs(plan, folder):
    (folder / "costs").mkdir(exist_ok=True)
    (folder / "costs" / str(plan.number)).write_bytes(plan.atoms.cost.tobytes())
    return plan.part, plan.first, plan.keep, os.getpid()


@pytest.mark.parametrize("shared", [True, False], ids=["shared", "streamed"])
def test_shards_write_their_own_parts_or_stream_them(ray, shared, tmp_path):
    """A store in the driver's memory is one that Ray's workers do not see."""
    folder = str(tmp_path) if shared else f"memory://bucket/{tmp_path.name}"

    def use(result):
        write_result(result, folder)
        return write_parts(result, folder, write_costs)

    problem = in_parts(lambda part: Made(make(part), keep=-part), maximize=True)
    parts, first, kept, writers = zip(*solve_then(problem, use, ray=ray, shards=2), strict=True)
    assert (parts, first, kept) == ((0, 1, 2, 3, 4), tuple(FIRST[:-1]), (0, -1, -2, -3, -4))
    assert (os.getpid() in writers) == (ray is None)
    check(result := distsep.load(folder))
    import fsspec

    system, root = fsspec.url_to_fs(folder)
    costs = [np.frombuffer(system.cat_file(f"{root}/costs/{k}")) for k in parts]
    np.testing.assert_equal(np.concatenate(costs), result.agent_costs)
    assert sorted(name.rpartition("/")[2] for name in system.ls(root, detail=False)) == [
        "costs",
        "plan",
        "result.npz",
    ]


def named(kind, twice, part):
    names = np.arange(FIRST[part], FIRST[part + 1])
    if part == 4 and twice is not None:
        names[3] = twice
    as_text = kind == "text" or (kind == "mixed" and part == 4)
    return Made(make(part), names=names.astype(str) if as_text else names)


@pytest.mark.parametrize("kind", ["whole", "text", "mixed"])
@pytest.mark.parametrize(("twice", "other"), [(0, 0), (1234, 2), (2200, 3)])
def test_a_name_in_two_parts_is_refused(kind, twice, other, monkeypatch):
    monkeypatch.setattr("distsep.runtime.split_agents._HASHES_PER_CALL", 200)
    with pytest.raises(distsep.InputError, match=f"'{twice}' is in both part {other} and part 4"):
        distsep.solve(in_parts(partial(named, kind, twice)), shards=2)


def test_names_that_differ_are_accepted(solved):
    assert_same(distsep.solve(in_parts(partial(named, "mixed", None)), shards=2), solved)


def test_a_function_is_mapped_over_parts_in_order(ray):
    assert map_parts(str.upper, ["a", "b", "c"], Settings(ray=ray, shards=2)) == ["A", "B", "C"]


@pytest.mark.parametrize(
    ("make", "parts", "words"),
    [
        (3, make, "takes a function and then the parts"),
        (make, 0, "at least one part"),
        (make, "folder", "a count or a list, not a str"),
        (make, {1, 2}, "need an order"),
        (make, [1], "every part is empty"),
        (open, ["no such file"], "open, for no such file, raised FileNotFoundError"),
        (costs_of, 1, "costs_of, for part 0, must return agents, .* not ndarray"),
        (lambda part: distsep.Parts(make, 2), 1, "must return agents, .* not Parts"),
    ],
)
def test_bad_parts_are_refused(make, parts, words):
    with pytest.raises(distsep.InputError, match=words):
        distsep.solve(distsep.Problem(distsep.Parts(make, parts), CAPACITY))


def test_the_driver_does_not_count_the_agents():
    assert repr(in_parts()) == "Problem(5 parts, 3 rows)"
    with pytest.raises(distsep.InputError, match="only on the shards"):
        len(in_parts())


def test_the_fleet_in_parts_has_the_papers_vehicles():
    whole, (parts,) = paper_fleet(150_007), fleet_in_parts(150_007).groups
    made = [parts.call(k) for k in range(3)]
    assert (np.concatenate([each.vehicles for each in made]) == whole.groups[0].vehicles).all()
    assert (made[2].slot_cost == whole.groups[0].slot_cost).all()


def demo(*flags):
    done = CliRunner().invoke(app, ["demo", "--quiet", "--agents", "3000", *map(str, flags)])
    assert done.exit_code == 0, (done.output, done.exception)
    return done.output


def test_the_demo_makes_a_large_fleet_in_parts_unless_it_resumes_a_whole_one(tmp_path, monkeypatch):
    demo("--checkpoint", tmp_path / "saved", "--max-calls", 3000, "--tol", 1e-9)
    monkeypatch.setattr("distsep.cli.demo._MOST_ON_THE_DRIVER", 2000)
    for flags in ([], ["--checkpoint", tmp_path / "saved", "--resume"]):
        demo("--out", tmp_path / "out", *flags)
        check_plan(paper_fleet(3000), distsep.load(tmp_path / "out"))
        assert (tmp_path / "out" / "plan").exists() == (not flags)


def test_a_command_writes_to_a_url_and_replaces_only_its_earlier_result(tmp_path, monkeypatch):
    monkeypatch.setattr("distsep.cli.demo._MOST_ON_THE_DRIVER", 2000)
    place = place_of(url := f"memory://bucket/{tmp_path.name}")
    with place.writing("report.html") as file:
        file.write(b"mine")
    for _ in range(2):
        assert f"Results are in {url}" in demo("--out", url)
    check_plan(paper_fleet(3000), distsep.load(url))
    assert place.names() == [
        "plan",
        "report.html",
        "report.html.1.bak",
        "result.npz",
        "summary.json",
    ]
    with place.reading("summary.json") as file:
        assert json.load(file)["files"] == ["plan/", "report.html", "result.npz"]
    assert len(place.below("plan").names()) == 1


def test_parts_that_take_too_long_to_make_meet_the_time_limit():
    result = distsep.solve(in_parts(lambda part: time.sleep(20)), time_limit=0.01)
    assert (result.status, result.agents) == ("no_solution", 0) and "time limit" in result.message


def test_a_run_on_parts_resumes_unless_a_part_has_changed(tmp_path):
    options = {"checkpoint": tmp_path, "resume": True, "shards": 2, "tol": 1e-9}
    first = distsep.solve(in_parts(), max_calls=len(COSTS), **options)
    with pytest.raises(distsep.InputError, match=r"cannot resume .* part 3 has changed"):
        distsep.solve(in_parts(lambda part: make(part if part != 3 else 0)), **options)
    seen = []
    check(distsep.solve(in_parts(), progress=seen.append, **options | {"tol": 1e-5}))
    assert seen[0].passes > first.steps[-1].passes
