import importlib
import os
import sys
import textwrap
import threading
import time

import numpy as np
import psutil
import pytest

import distsep
from distsep.core.settings import Settings
from distsep.models.paper_fleet import paper_fleet
from distsep.runtime.backends import shipping
from distsep.runtime.driver import seated, shard_count
from tests.cluster.helpers import LONG, assert_same, check_plan, wired

pytestmark = pytest.mark.ray


def choose(costs, weight, prices):
    best = int(np.argmin(weight * costs + prices))
    return costs[best], {best: 1.0}


def choosers(oracle=choose, count=30):
    costs = np.random.default_rng(5).uniform(1, 2, (count, 3)) + np.arange(3)
    return distsep.Problem(distsep.FunctionAgents(oracle, costs), np.full(3, 0.4 * count))


@pytest.mark.parametrize("shards", [1, 2, 5])
def test_both_backends_give_the_same_plan(ray_cluster, shards):
    problem = paper_fleet(10_000)
    there = distsep.solve(problem, ray=ray_cluster, shards=shards, seed=3, **LONG)
    check_plan(problem, there)
    assert_same(there, distsep.solve(problem, shards=shards, seed=3, **LONG))
    assert (there.backend, there.shards, there.restarts) == ("ray", shards, 0)


@pytest.mark.parametrize("problem", [wired(), choosers(), choosers(count=3)], ids=repr)
def test_both_backends_agree_on_python_oracles(ray_cluster, problem):
    there = distsep.solve(problem, ray=ray_cluster, shards=4)
    assert_same(there, distsep.solve(problem, shards=4))


def test_shards_coordinator_and_final_task_each_have_a_worker_process(ray_cluster):
    def whereabouts(*_):
        import ray

        context = ray.get_runtime_context()
        return os.getpid(), context.get_actor_id() is not None, context.get_task_id() is not None

    def survey(shards, outline):
        return [whereabouts(), shards.task(whereabouts, []), *shards.each(whereabouts)]

    with seated(paper_fleet(100), Settings(ray=ray_cluster, shards=2)) as call:
        pids, in_actor, in_task = zip(*call(survey), strict=True)
    assert len({os.getpid(), *pids}) == 3 + min(2, len(psutil.Process().cpu_affinity()))
    assert in_actor == (True, False, True, True) and all(in_task)


def test_a_solve_hands_its_core_to_a_process_that_is_no_shard(ray_cluster, tmp_path):
    def hook(event, asked):
        (tmp_path / f"{event}-{os.getpid()}").touch()

    distsep.solve(wired(hook), ray=ray_cluster, shards=2, tol=1e-3)
    shards, tasks = (
        {p.name.split("-")[1] for p in tmp_path.glob(f"{e}-*")} for e in ("an*", "task")
    )
    assert shards and tasks and shards.isdisjoint(tasks) and str(os.getpid()) not in tasks


def test_a_shard_runs_its_calls_in_order_and_gets_writable_arrays(ray_cluster):
    def note(shard, array):
        shard.cache.setdefault("seen", []).append((len(array), array.flags.writeable))
        return shard.cache["seen"]

    sizes = [1, 200_000, 2, 3, 100_000, *range(4, 50)]  # Large ones take another way through Ray.

    def flood(shards, outline):
        return shards.get([shards.submit(0, note, np.zeros(size)) for size in sizes])[-1]

    with seated(paper_fleet(100), Settings(ray=ray_cluster, shards=1)) as call:
        assert call(flood) == [(size, True) for size in sizes]


def test_shards_on_the_coordinators_node_have_a_line_that_tells_which_calls_are_done(ray_cluster):
    def race(shards, outline):
        calls = [shards.submit(0, len), shards.submit(0, lambda shard: time.sleep(1))]
        first = shards.ready(calls)
        shards.get(calls)
        return type(calls[0]).__name__, first[0], shards.ready(calls, 0), shards.ready([])

    with seated(paper_fleet(100), Settings(ray=ray_cluster, shards=1)) as call:
        assert call(race) == ("Call", 0, [0, 1], [])


def test_the_private_cluster_listens_on_loopback_alone_and_workers_have_the_users_home(ray_cluster):
    with seated(paper_fleet(100), Settings(ray=ray_cluster, shards=2)) as call:
        homes = call(lambda shards, _: shards.each(lambda shard: os.environ["HOME"]))
        own = psutil.Process()
        pids = {process.pid for process in (own, *own.children(recursive=True))}
        sockets = [each for each in psutil.net_connections() if each.pid in pids]
    assert len([each for each in sockets if each.status == psutil.CONN_LISTEN]) >= 6
    hosts = {end.ip for each in sockets for end in (each.laddr, each.raddr) if end}
    assert hosts <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert homes == [os.path.expanduser("~")] * 2  # noqa: PTH111


OWN_FILES = {
    "tariff.txt": "0.25",
    "own_lazily/__init__.py": "",
    "own_lazily/pick.py": "from own_deeper import argmin",
    "own_deeper.py": "from numpy import argmin",
    "own_oracle.py": """
        from pathlib import Path

        FEE = float(Path(__file__).with_name("tariff.txt").read_text())

        def oracle(costs, weight, prices):
            from own_lazily.pick import argmin

            best = int(argmin(weight * costs + prices))
            return costs[best] + FEE, {best: 1.0}
    """,
    "own_locked.py": """
        import threading

        LOCK = threading.Lock()

        def oracle(costs, weight, prices):
            with LOCK:
                best = int((weight * costs + prices).argmin())
            return costs[best], {best: 1.0}
    """,
}


@pytest.mark.parametrize(("module", "fee"), [("own_oracle", 0.25), ("own_locked", 0.0)])
def test_a_users_modules_reach_workers_that_lack_them(
    ray_cluster, tmp_path, monkeypatch, module, fee
):
    for name, text in OWN_FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(textwrap.dedent(text))
    monkeypatch.syspath_prepend(tmp_path)  # The workers started earlier, without this folder.
    oracle = importlib.import_module(module).oracle
    (tmp_path / "tariff.txt").unlink()
    result = distsep.solve(choosers(oracle), ray=ray_cluster, shards=2)
    del sys.modules[module]
    assert result.cost == pytest.approx(distsep.solve(choosers()).cost + 30 * fee, rel=2e-4)


def test_agents_that_cannot_be_sent_are_refused(ray_cluster):
    lock = threading.Lock()
    with pytest.raises(distsep.InputError, match=r"cannot be sent.*lock"):
        distsep.solve(choosers(lambda *args: lock and choose(*args)), ray=ray_cluster)


def test_large_arrays_travel_outside_the_pickle():
    large, small = np.arange(3_000_000.0), np.arange(5.0)
    parcel = shipping.pack([large, small])
    assert len(parcel.data) < 1000 and not parcel.modules
    assert all((a == b).all() for a, b in zip(shipping.unpack(parcel), [large, small], strict=True))


def test_another_address_is_refused_while_a_cluster_is_kept(ray_cluster):
    with pytest.raises(distsep.InputError, match="while 'local' is kept"):
        distsep.solve(paper_fleet(10), ray="127.0.0.1:9")


def test_default_shards_follow_the_agents_and_the_oracle():
    def count(problem, ray, cores=8):
        return shard_count(problem, Settings(ray=ray), cores)

    slow = distsep.Problem(distsep.FunctionAgents(choose, 5, slow=True), [1.0])
    assert [count(paper_fleet(n), None) for n in (10, 10_000, 500_000)] == [1, 1, 8]
    assert (count(wired(), None), count(wired(), "auto")) == (1, 6)
    assert (count(slow, None), count(slow, "auto", cores=2)) == (5, 2)
