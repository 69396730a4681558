import json
import math
import signal
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from distsep import InputError
from distsep.cli.main import app
from distsep.compare import standings, trace
from distsep.compare.race import COLUMNS, Infeasible, Race, Results, run_race
from distsep.compare.search import best_step
from distsep.compare.trace import Point
from distsep.models.paper_fleet import paper_fleet
from distsep.report.race_plots import Panel, draw_race
from tests.paper.menus import Menus, run_through

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
PLOTS = {"error_vs_time.png", "error_vs_calls.png", "speedup.png"}
LONG = 1e6  # seconds: budgets of calls end these runs, not the clock


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes longer than most races here."""
    monkeypatch.setattr("distsep.report.race_plots.draw_race", lambda *_: None)


def point(**given):
    return Point(**({field.name: 0.0 for field in fields(Point)} | given))


def compare(*args):
    result = CliRunner().invoke(app, ["compare", *map(str, args)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("best", [1e-3, 0.7, 1.0, 3.3, 900.0])
@pytest.mark.parametrize("most_calls", [150, 10**9])
def test_the_search_finds_the_best_step_to_within_five_percent(best, most_calls):
    def attempt(step, calls):
        needed = 100 * (step / best + best / step)
        spent = min(needed, calls or most_calls)
        return [point(oracle_calls=spent, error=1e-3 * needed / spent)]

    assert best_step(attempt, 1.0, 1e-3) == pytest.approx(best, rel=0.05)


def test_standings_are_medians_in_which_a_miss_counts_as_never():
    errors = {0: [5e-3, 9e-4, 2e-3, 9e-5], 1: [0.5, 8e-3, 5e-3, 1e-3], 2: [0.5, 0.2, 1e-2, 9e-3]}
    rows = [
        {"method": "two-stage", "shards": shards, "seed": seed, "step": math.nan}
        | vars(point(seconds=k / shards, oracle_calls=10 * k, error=error, oracle_seconds=k / 4))
        for shards in (1, 2)
        for seed, run in errors.items()
        for k, error in enumerate(run, 1)
    ]
    results = Results(Race(["two-stage"], [1, 2], 3, LONG), pd.DataFrame(rows))
    table = standings.standings(results)
    line = ["two-stage", "1", "", "2 s (4)", "4 s (8)", "not reached"]
    assert standings.time_table(table, agents=5)[1] == line
    assert [each.shares["oracle"] for each in table] == [0.25, 0.5]
    assert standings.speedups(table, "two-stage") == (1e-3, {1: 1.0, 2: 2.0})
    cut = frozenset(("two-stage", 1, seed) for seed in (1, 2))
    table = standings.standings(replace(results, unfinished=cut))
    assert standings.time_table(table, agents=5)[1][3:] == ["2 s (4)", "3 s (6)", "4 s (8)"]


@pytest.mark.parametrize("method", ["dual-subgradient", "stochastic-dual"])
def test_measuring_is_not_charged_and_changes_nothing(method, monkeypatch):
    monkeypatch.setattr(trace, "_REPORT_SECONDS", 0)  # Each point is a report of its own.
    menus = Menus.random(1200)
    race = Race([method], [2], 1, LONG, max_calls=12_000, steps={method: 0.5})
    runs = run_race(menus.problem(), race).runs
    _, plain = run_through(menus.problem(), method=method, shards=2, max_calls=12_000, step=0.5)
    assert list(runs["oracle_calls"]) == [record.oracle_calls for record in plain]
    last, capacity = runs.iloc[-1], 1200 * menus.b
    assert last["cost"] == plain[-1].mixed_cost
    assert last["violation"] == max((plain[-1].mixed_usage - capacity).max(), 0)
    share = max((plain[-1].mixed_usage / capacity).max() - 1, 0)
    assert last["error"] == pytest.approx(max(1 - last["lower_bound"] / last["cost"], 0) + share)
    assert (runs["lower_bound"] <= 1200 * menus.optimum()[0]).all()


def test_the_command_races_the_fleet(tmp_path):
    methods = ["two-stage", "two-stage-paper", "stochastic-dual", "dual-subgradient"]
    limits = "--max-calls", 30_000, "--time-limit", LONG, "--step", "stochastic-dual=1"
    race = "--methods", ",".join(methods), "--shards", "1,2", "--seeds", 2, *limits
    printed = compare("--out", tmp_path, "--agents", 3000, *race)
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert tuple(runs.columns) == COLUMNS
    each = runs.groupby(["method", "shards", "seed"])
    assert set(each.groups) == {(m, s, seed) for m in methods for s in (1, 2) for seed in (0, 1)}
    assert each["oracle_calls"].is_monotonic_increasing.all()
    assert (runs["lower_bound"] <= runs.query("error <= 1e-4")["cost"].min() * 1.001).all()
    assert set(runs.query("method == 'stochastic-dual'")["step"]) == {1.0}
    assert "not reached" in next(line for line in printed.splitlines() if "dual-sub" in line)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert set(summary["files"]) == PLOTS | {"runs.csv"}
    assert summary["standings"][0]["oracle_calls"]["0.001"] <= 30_000
    assert summary["standings"][-1]["seconds"]["0.0001"] is None
    assert "By proven error" in printed and "By true error" in printed
    assert len(summary["true_standings"]) == 8 and not summary["interrupted"]


@pytest.mark.parametrize("given", [False, True])
def test_the_true_error_is_to_the_optimum_of_the_lp(given):
    menus, steps = Menus.random(1200), {"dual-subgradient": 0.5}
    optimum = 1200 * menus.optimum()[0]
    race = Race(list(steps), [1], 1, LONG, 24_000, steps=steps, optimum=optimum if given else None)
    results = run_race(menus.problem(), race)
    runs, known = results.runs, 1e-9 if given else 1e-4
    assert results.optimum == pytest.approx(optimum, rel=known) and results.optimum_error <= known
    right = (1 - optimum / runs["cost"]).clip(0) + runs["relative_violation"]
    assert runs["true_error"].to_numpy() == pytest.approx(right.to_numpy(), abs=known)
    assert (runs["true_error"] <= runs["error"]).all()


def test_the_search_can_tune_for_the_true_error():
    def attempt(step, calls):
        errors = {"error": 1 + abs(math.log(step / 4)), "true_error": 1 + abs(math.log(step))}
        return [point(oracle_calls=10, **errors)]

    assert [best_step(attempt, 2.0, 1e-3, name) for name in trace.ERRORS.values()] == [4, 1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_race_writes_what_it_has(tmp_path, monkeypatch, number, no_plots):
    measured, seen = trace.measured, []

    def signalling(coordinator):
        seen.append(coordinator.run.settings.seed)
        if seen.count(1) == 3:
            signal.raise_signal(number)
        return measured(coordinator)

    monkeypatch.setattr(trace, "measured", signalling)
    monkeypatch.setattr(trace, "_REPORT_SECONDS", 0)
    race = "--methods", "dual-subgradient,two-stage", "--step", "dual-subgradient=1", "--optimum", 1
    limits = "--max-calls", 20_000, "--time-limit", LONG
    printed = compare("--out", tmp_path, "--agents", 200, *limits, *race)
    counts = pd.read_csv(tmp_path / "runs.csv").groupby("seed").size()
    assert list(counts.index) == [0, 1] and 3 <= counts[1] < counts[0]
    assert "Runs that did not end: 5" in printed and "not run" in printed
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["interrupted"] and summary["standings"][1]["seconds"]["0.01"] is None
    assert not trace._under_way


def test_the_command_reads_sessions(tmp_path, no_plots):
    fleet = EXAMPLES / "sessions.csv", "--prices", EXAMPLES / "prices.csv", "--limit-kw", 10_000
    race = "--seeds", 1, "--methods", "two-stage,dual-subgradient", "--time-limit", 60
    compare(*fleet, "--out", tmp_path, *race)
    runs = pd.read_csv(tmp_path / "runs.csv").groupby("method").last()
    assert runs["cost"].to_numpy() == pytest.approx(runs["lower_bound"].max(), rel=1e-4)


def test_the_command_reads_a_maximised_model(tmp_path, no_plots):
    (tmp_path / "jobs").write_text("2 3\n9 8 7\n1 2 3\n2 2 2\n1 1 1\n4 3\n")
    race = "--seeds", 1, "--methods", "master", "--time-limit", 60, "--out", tmp_path / "out"
    compare(tmp_path / "jobs", "--maximize", *race)
    last = pd.read_csv(tmp_path / "out" / "runs.csv").iloc[-1]
    assert [last["cost"], last["lower_bound"]] == pytest.approx([9 + 8 + 3] * 2, rel=1e-4)


@pytest.mark.ray
def test_a_race_on_ray_measures_the_same_points(ray_cluster):
    steps = {"dual-subgradient": 2.0, "two-stage-paper": 1.0}
    here, there = (
        run_race(
            paper_fleet(1500), Race(list(steps), [2], 1, LONG, 7000, ray=ray, steps=steps)
        ).runs
        for ray in (None, ray_cluster)
    )
    timeless = [column for column in COLUMNS if "seconds" not in column]
    pd.testing.assert_frame_equal(here[timeless], there[timeless], check_exact=True)


def test_an_infeasible_problem_ends_the_race():
    with pytest.raises(Infeasible):
        run_race(paper_fleet(3000, 0.5), Race(["two-stage"], [1], 1, LONG))


def test_a_race_without_points_still_has_a_table_and_plots(tmp_path):
    race, runs = Race(["two-stage"], [1, 2], 2, LONG), pd.DataFrame([], columns=COLUMNS)
    table = standings.standings(Results(race, runs))
    assert np.isinf([list(each.seconds.values()) for each in table]).all()
    draw_race(Panel("$nothing$", 1, Results(race, runs)), tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == PLOTS


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--methods", "simplex"], "method must be one of"),
        (["--methods", "master,master"], "none twice"),
        (["--shards", "1;2"], "--shards takes whole numbers"),
        (["--shards", "0"], "shards must be"),
        (["--seeds", "0"], "seeds must be"),
        (["--time-limit", "nan"], "time_limit must be"),
        (["--step", "2.5"], "--step takes METHOD=STEP"),
        (["--step", "two-stage=1"], "takes none"),
        (["--step", "dual-subgradient=-1"], "step must be"),
        (["--tune-for", "best"], "proven or true"),
        (["--optimum", "inf"], "finite number"),
        (["--agents", "0"], "at least one vehicle"),
        (["--limit-kw", "5"], "need a FILE"),
        (["model.lp", "--agents", "5"], "cannot go with a FILE"),
        (["model.lp", "--dec", "a.dec", "--prices", "b.csv"], "both"),
    ],
)
def test_bad_flags_name_their_cause(tmp_path, args, cause):
    with pytest.raises(InputError, match=cause):
        compare("--out", tmp_path / "out", *args)
    assert not (tmp_path / "out").exists()


def test_help_imports_nothing_heavy():
    code = "import sys, distsep.cli.compare; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
