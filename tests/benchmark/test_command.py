"""The benchmark's command, its processes and its page."""

import json
import shutil

import pytest

from scripts import benchmark
from scripts.bench import page, race
from scripts.bench.case import ROOT
from scripts.bench.goals import at_most, sooner
from scripts.bench.suites import SUITES, Line


def row(name, ours, theirs, status="optimal"):
    run = {"status": "optimal", "seconds": ours, "gap": 1e-5, "passes": 3, "wrong": []}
    peers = {"HiGHS": {"status": status, "seconds": theirs}}
    return {"case": name, "title": name, "distsep": run, "peers": peers}


def test_a_case_runs_beside_a_peer_and_another_checkout(tmp_path, capsys):
    (tmp_path / "distsep").mkdir()
    (tmp_path / "distsep" / "__init__.py").write_text("raise ImportError('the other checkout')")
    words = ["matching", "50", "--rows", "4", "--peers", "simplex", "--cap", "20", "--json"]
    assert benchmark.main([*words, "--patience", "1e4", "--checkout", str(tmp_path)]) == 0
    found = json.loads(capsys.readouterr().out.splitlines()[-1])
    ours, theirs = found["distsep"], found["peers"]["HiGHS simplex"]
    assert ours["wrong"] == [] and ours["proven"] >= theirs["cost"] * (1 - 1e-9)
    assert ours["checked"][0] == pytest.approx(theirs["cost"], rel=2e-4)
    assert found["other"]["status"] == "failed" and "other checkout" in found["other"]["message"]


def test_publishing_one_suite_keeps_the_others(tmp_path):
    (tmp_path / "images").mkdir()
    shutil.copy(ROOT / "docs" / "benchmark.md", tmp_path)
    for name in SUITES:  # Each has its place on the page.
        page.publish(tmp_path / "benchmark.md", name, "")
    benchmark.publish("fleet", [row("old", 1, 2)], tmp_path)
    benchmark.publish("options", [row("slow", 4, 2)], tmp_path)
    benchmark.publish("fleet", [row("quick", 0.1, 30, "stopped")], tmp_path)
    text = (tmp_path / "benchmark.md").read_text("utf-8")
    assert "`old`" not in text and "| HiGHS: > 30 s | > 300 |" in text
    assert text.count("`slow`") == 2 and "`quick`" not in text.split("<!-- losses -->")[1]
    assert (tmp_path / "images" / "benchmark.png").stat().st_size


def test_a_goal_without_its_figure_is_missed():
    assert sooner(20).verdict([row("a", 1, 25)]).startswith("met")
    assert sooner(20).verdict([row("a", 1, 15)]).startswith("MISSED")
    assert at_most("gap", 1).verdict([{"distsep": {"status": "failed"}}]).startswith("MISSED")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nothing 5", "no family nothing"),
        ("matching 0", "not a count"),
        ("matching 5 --peers cplex", "not cplex"),
        ("matching 5 --checkout /", "no checkout"),
    ],
)
def test_bad_arguments_name_their_cause(words, cause, capsys):
    with pytest.raises(SystemExit):
        benchmark.main(words.split())
    assert cause in capsys.readouterr().err


def test_a_suite_says_which_goals_it_met(monkeypatch, capsys):
    monkeypatch.setattr(benchmark, "contest", lambda entry, *_: row(entry.family, 1, 10))
    monkeypatch.setitem(SUITES, "ray", [Line("fleet 10", goals=[sooner(5), sooner(20)])])
    assert benchmark.main(["--suite", "ray"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("met: the lead is 10") == printed.count("MISSED: the lead is 10") == 1


def test_the_race_gives_both_errors(tmp_path):
    heat = race.Heat("a fleet", "fleet 2000", {"proven": 2.0, "true": 2.0}, 0.2, 1.0)
    lines = race.run(tmp_path / "race.png", (heat,), ray=None).splitlines()
    assert [line.split(" | ")[1] for line in lines[2:4]] == ["proven", "true"]
    assert "images/race.png" in lines[-1] and (tmp_path / "race.png").stat().st_size
