import os
import signal
import threading
import time

import numba
import pytest

import distsep
from distsep.core.errors import OutOfTime
from distsep.models.paper_fleet import paper_fleet
from distsep.runtime import waits
from distsep.runtime.backends import threads
from distsep.shard.watch import Watch, watched
from tests.cluster.helpers import WIRED, check_plan, hang, wired

OPTIMUM = 4_385_378.64  # of the convexified fleet of 10,000


def signal_at(passes, number):
    return lambda step: step.passes == passes and os.kill(os.getpid(), number)


@pytest.mark.parametrize(
    ("number", "words"), [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "told")]
)
def test_a_signal_returns_the_best_plan_and_bound(ray, ample_grace, number, words):
    problem, handler = paper_fleet(10_000), signal.getsignal(number)
    result = distsep.solve(problem, ray=ray, shards=2, tol=1e-12, progress=signal_at(2, number))
    check_plan(problem, result)
    assert result.status == "feasible" and result.interrupted and words in result.message
    assert result.steps[-1].passes <= 3
    assert 0.99 * OPTIMUM < result.lower_bound <= OPTIMUM + 0.01
    assert signal.getsignal(number) is handler


def test_the_shortest_time_limit_still_gives_a_plan(ray, ample_grace):
    problem = paper_fleet(10_000)
    result = distsep.solve(problem, ray=ray, tol=1e-12, time_limit=1e-6)
    check_plan(problem, result)
    assert "time limit" in result.message and not result.interrupted


@pytest.mark.parametrize("event", ["answer", "task"])
def test_an_oracle_that_hangs_is_left_behind(ray, tmp_path, monkeypatch, event):
    """Only the few atoms from before are left, so the plan may be rough and pass the limit."""
    monkeypatch.setattr(waits, "SALVAGE", waits.SALVAGE._replace(ends=150.0))  # on a slow machine
    monkeypatch.setattr(waits, "_STUCK_SECONDS", 45.0)
    stuck = tmp_path / "stuck"

    def hook(happening, asked):
        if happening == event and (event == "task" or asked > 12_000):
            stuck.touch()
        if stuck.exists() and happening != "core":
            hang()

    def interrupt_when_stuck():
        while not stuck.exists():
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGINT)

    problem = wired(hook)
    threading.Thread(target=interrupt_when_stuck, daemon=True).start()
    result = distsep.solve(problem, ray=ray, shards=2, **WIRED)
    optimum = distsep.solve(wired(), shards=2)
    assert result.interrupted and (result.status == "optimal" or "interrupted" in result.message)
    assert 0.99 * optimum.lower_bound < result.lower_bound <= optimum.cost
    assert result.cost == pytest.approx(optimum.cost, rel=0.01)
    load = result.agent_usage.sum(axis=0)
    assert load == pytest.approx(result.usage) and (load <= 1.05 * problem.rows.capacity).all()
    assert result.feasible == (load <= problem.rows.capacity * (1 + 1e-9)).all()


def test_an_oracle_that_never_answers_meets_the_time_limit(ray):
    result = distsep.solve(wired(lambda *_: hang()), ray=ray, time_limit=0.1)
    assert result.status == "no_solution" and "time limit" in result.message
    assert result.summary()["cost"] is None and len(result.decisions) == 0


def test_a_second_signal_returns_at_once(monkeypatch, ample_grace):
    monkeypatch.setattr("distsep.runtime.stops._ECHO_SECONDS", 0.0)

    def press_twice(event, asked):
        for _ in range(2):
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(1)
        hang()

    result = distsep.solve(wired(press_twice))
    assert result.status == "no_solution" and result.interrupted


@pytest.mark.parametrize("compiling", [False, True])
def test_loading_kernels_counts_toward_the_limit_and_compiling_does_not(monkeypatch, compiling):
    """The stopwatch says that loading was an hour of compiling, or none."""
    warm_up, compiled = threads.warm_up, [0.0]

    def slowly(method):
        warm_up(method)
        time.sleep(0.2)
        compiled[0] = 3600.0 * compiling

    monkeypatch.setattr(threads, "warm_up", slowly)
    monkeypatch.setattr(threads.kernels, "compile_seconds", lambda: compiled[0])
    result = distsep.solve(paper_fleet(6000), time_limit=0.1, tol=2e-6)
    assert ("time limit" in result.message) != compiling


def test_the_stopwatch_times_compiling():
    before = threads.kernels.compile_seconds()
    assert numba.cfunc("int64(int64)")(lambda x: x + 1).ctypes(1) == 2
    assert threads.kernels.compile_seconds() > before


def test_solve_works_off_the_main_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(distsep.solve(paper_fleet(3000))))
    thread.start()
    thread.join()
    assert results[0].feasible


def test_a_watch_never_enters_an_oracle_that_is_still_at_work():
    watch, release, entered = Watch(), threading.Event(), []

    def oracle(name):
        entered.append(name)
        watch.cut(1)
        release.wait()
        entered.append(f"{name} left")
        return name

    with pytest.raises(OutOfTime):
        watch.run(1, watched, oracle, "first")
    with pytest.raises(OutOfTime):
        watch.run(1, watched, oracle, "never")
    threading.Timer(0.2, release.set).start()
    assert watch.run(2, watched, oracle, "second") == "second"
    assert entered == ["first", "first left", "second", "second left"]
    watch.close()
