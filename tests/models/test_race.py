"""Who solves a whole model, what the two solvers pass to each other, and how a race ends."""

import os
import signal
import sys
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest

import distsep
from distsep.core.settings import Settings
from distsep.models.linear import handover, process, rival
from distsep.models.linear.agents import problem_of
from distsep.models.linear.layout import layout_of
from distsep.models.linear.race import solve_program
from distsep.models.linear.standing import Standing
from distsep.models.linear.structure import find_split
from distsep.models.linear.whole import Finding, Task
from tests.models import programs


def solved(model, solver="auto", progress=None, **options):
    return solve_program(model.program(), Settings(**options), solver=solver, progress=progress)


def children():
    """HiGHS's processes, after those that were ended have had time to go."""
    found = psutil.Process().children()
    for _ in range(100):
        if not (found := [x for x in found if is_highs(x)]):
            break
        time.sleep(0.05)
    return found


def is_highs(child):
    try:
        return process.__name__ in " ".join(child.cmdline())
    except psutil.Error:  # It has ended.
        return False


@pytest.fixture
def no_trial(monkeypatch):
    monkeypatch.setattr(handover, "_SMALL", 0)


@pytest.fixture
def late_highs(monkeypatch, no_trial):
    """HiGHS starts only when the decomposition has ended."""
    monkeypatch.setattr(handover, "_DELAY_SECONDS", 600.0)


@pytest.mark.parametrize(
    ("model", "options", "route"),
    [
        (programs.fleet(2000), {}, (True, True, False)),
        (programs.fleet(200), {}, (True, True, True)),
        (programs.bin_packing(30), {}, (True, True, True)),
        (programs.storage(10), {}, (False, True, True)),
        (programs.two_stage(200), {}, (False, True, True)),
        (programs.shapeless(2000, integer=True), {}, (False, True, True)),
        (programs.shapeless(2000), {"checkpoint": "unused"}, (False, True, True)),
        (programs.fleet(200), {"checkpoint": "unused"}, (True, False, False)),
        (programs.storage(10), {"max_calls": 50}, (True, False, False)),
    ],
)
def test_the_route(model, options, route):
    program = model.program()
    layout = layout_of(program, find_split(program))
    found = handover.route_of(layout, Settings(**options), "auto", given=False)
    assert (found.decomposition, found.beside, found.trial) == route


@pytest.mark.parametrize(
    "model", [programs.fleet(150), programs.storage(30), programs.matching(300, 20)], ids=range(3)
)
def test_the_decomposition_wins_a_race_with_a_checked_plan(late_highs, model):
    model, optimum = model.shuffled(), model.exact().fun
    found = solved(model, tol=1e-2)
    result = found.result
    assert (result.status, result.bound_source) == ("optimal", "dual")
    assert "The decomposition found the plan and proved the bound" in result.solvers
    model.assert_met_by(found.values)
    assert result.bound - 1e-6 <= optimum <= result.cost + 1e-6


def test_highs_goes_on_from_where_the_decomposition_ends(late_highs, monkeypatch):
    offered, offer, solve = [], process.HighsProcess.offer, rival.Rival.solve

    def brief(self, *arguments, **more):
        self._settings = replace(self._settings, tol=0.5)
        return replace(solve(self, *arguments, **more), status="feasible")

    monkeypatch.setattr(rival.Rival, "solve", brief)
    monkeypatch.setattr(process.HighsProcess, "offer", lambda *a: (offered.append(a[1]), offer(*a)))
    model = programs.fleet(12, integer=True, slots=6)
    result = solved(model, tol=1e-9).result
    assert (result.status, result.bound_source) == ("optimal", "highs")
    assert result.cost == pytest.approx(model.exact().fun, rel=1e-9)
    model.assert_met_by(*offered)


def test_one_solver_s_plan_and_the_other_s_bound_close_the_gap():
    model = programs.fleet(100)
    program, first = model.program(), solved(model, "decomposition", tol=1e-3).result
    standing = Standing(Task(program, 1e-3), layout_of(program, find_split(program)), 0.0, None)
    standing.hear_highs(Finding(model.exact().x))
    assert standing.status == "feasible"
    standing.hear_step(replace(first.steps[-1], violation=1.0))
    result = standing.result("", 0)
    assert (result.status, result.bound, result.bound_source) == ("optimal", first.bound, "dual")
    assert standing.roles() == ["HiGHS found the plan", "The decomposition proved the bound"]


def test_a_plan_that_breaks_the_model_and_a_bound_that_a_plan_refutes_are_ignored():
    model = programs.fleet(10)
    program, exact = model.program(), model.exact()
    standing = Standing(Task(program), layout_of(program, None), 0.0, None)
    standing.hear_highs(Finding(0.99 * exact.x, bound=1.1 * exact.fun))
    assert standing.status == "no_solution"
    standing.hear_highs(Finding(exact.x))
    assert (standing.status, standing.bound[0]) == ("feasible", -np.inf)


def test_highs_solves_what_the_decomposition_fails_on(no_trial, monkeypatch, caplog):
    monkeypatch.setattr(rival.Rival, "solve", lambda *a, **k: 1 / 0)
    model = programs.fleet(100)
    assert solved(model).result.cost == pytest.approx(model.exact().fun)
    assert "the decomposition failed" in caplog.text


def test_a_time_limit_gives_the_best_plan_and_ends_highs():
    model = programs.market_split()
    found = solved(model, time_limit=handover.TRIAL_SECONDS + 1)
    assert found.result.status == "feasible" and found.stopped
    assert "the time limit passed" in found.result.message and not children()
    model.assert_met_by(found.values)


def test_ctrl_c_gives_the_best_plan_and_ends_highs(no_trial):
    def interrupt(step):
        if np.isfinite(step.cost):
            os.kill(os.getpid(), signal.SIGINT)

    result = solved(programs.market_split(), progress=interrupt).result
    assert result.status == "feasible" and result.interrupted and not children()


def test_the_death_of_highs_is_told_and_its_plan_kept(no_trial, monkeypatch):
    started, spawn = [], process._spawn
    monkeypatch.setattr(process, "_spawn", lambda: started.append(spawn()) or started[0])

    def kill(step):
        if np.isfinite(step.cost):
            started[0].kill()

    result = solved(programs.market_split(), progress=kill).result
    assert result.status == "feasible" and "HiGHS's process ended" in result.message


def test_without_an_interpreter_to_start_highs_runs_on_a_thread(no_trial, monkeypatch):
    monkeypatch.setattr(sys, "executable", "")
    model = programs.shapeless(100)
    assert solved(model).result.cost == pytest.approx(model.exact().fun)


@pytest.mark.parametrize("model", [programs.storage(6), programs.two_stage(8)], ids=range(2))
def test_highs_s_prices_prove_the_optimum_in_the_blocks_too(model):
    found = solved(model, "highs")
    first, (blocks,) = found.result, problem_of(found.layout).groups
    answers = blocks.answer(np.arange(len(blocks)), 1.0, first.prices)
    excess = answers.usage(len(first.prices)).sum(axis=0) - first.capacity
    assert answers.cost.sum() + first.prices @ excess == pytest.approx(first.cost, rel=1e-6)
    again = solved(model, "decomposition", warm_start=first, tol=1e-2).result
    assert again.row_names == first.row_names and again.status == "optimal"


def test_an_earlier_plan_is_kept_until_a_better_one_is_found(tmp_path):
    model = programs.market_split()
    first = distsep.milp(**model.arguments(), options={"node_limit": 3}).distsep
    first.save(tmp_path)
    assert solved(model, time_limit=1e-6, warm_start=tmp_path).result.cost <= first.cost


def test_a_checkpoint_is_written_and_resumed(tmp_path, caplog):
    model, options = programs.fleet(100), {"checkpoint": str(tmp_path), "tol": 1e-2}
    first = solved(model, **options).result
    again = solved(model, resume=True, **options).result
    assert "resuming from" in caplog.text and (again.status, again.cost) == ("optimal", first.cost)


@pytest.mark.ray
def test_the_blocks_go_to_ray(ray_cluster):
    model = programs.fleet(100)
    found = solved(model, ray=ray_cluster, tol=1e-2)
    assert (found.result.status, found.result.backend) == ("optimal", "ray")
    model.assert_met_by(found.values)


@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e-9])
def test_small_variables_do_not_make_any_plan_optimal(unit):
    program = programs.fleet(50).program()
    program = replace(program, upper=unit * program.upper, integer=0 * program.integer > 0)
    task, plan = Task(program), program.upper / 2
    loss = program.loss(plan)
    assert not task.closes(loss, loss - 1e-3 * abs(loss), task.allowance(plan))


def test_a_plan_that_pays_no_penalty_has_the_bound_zero():
    sizes = np.array([3.0, 5.0, 7.0, 9.0, 1.0, -1.0])
    cost, rows = np.array([0, 0, 0, 0, 1e11, 1e11]), (sizes[None], 12, 12)
    found = distsep.milp(cost, integrality=1, bounds=(0, 1), constraints=rows)
    assert (found.status, found.fun, found.mip_dual_bound) == (0, 0, 0)
