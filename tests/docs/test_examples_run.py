"""Every command and Python block of the README and the tutorial runs as it is written."""

import json
import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from distsep.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
QUICKSTART = ["python3", "scripts/quickstart.py"]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    found = FENCED.findall(page.read_text(encoding="utf-8"))
    assert {kind for kind, _ in found} == {"sh", "python"}, "a block would not be run"
    return [code for kind, code in found if kind == language]


def commands():
    lines = "".join(blocks(README, "sh") + blocks(TUTORIAL, "sh")).replace("\\\n", "").splitlines()
    for words in filter(None, (shlex.split(line, comments=True) for line in lines)):
        marks = [pytest.mark.ray] * ("--ray" in words)
        yield pytest.param(words, id=" ".join(words[:3]), marks=marks)


def run_python(codes):
    names = {"__name__": "__main__"}
    for code in codes:
        exec(code, names)
    return names


def handed_on_by_quickstart(arguments, monkeypatch):
    """The module and arguments that the script would run, once it has installed."""
    quickstart, started = runpy.run_path(str(ROOT / QUICKSTART[1]))["main"], []
    monkeypatch.setitem(quickstart.__globals__, "install", lambda extras: None)
    monkeypatch.setattr(os, "execv", lambda python, command: started.append(command[2:]))
    quickstart(arguments)
    return started[0]


@pytest.fixture(autouse=True)
def in_a_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("words", list(commands()))
def test_a_command(words, request, monkeypatch, capsys):
    if words[:2] == QUICKSTART:
        words = handed_on_by_quickstart(words[2:], monkeypatch)
        if words[0] == "pytest":
            assert Path.cwd() == ROOT
            return
    assert words[0] == "distsep"
    if "--ray" in words:
        request.getfixturevalue("ray_cluster")
    monkeypatch.setattr(sys, "argv", words)
    with pytest.raises(SystemExit) as leaving:
        main()
    assert not leaving.value.code and "optimal" in capsys.readouterr().out.lower()
    if "--out" in words:
        folder = Path(words[words.index("--out") + 1])
        assert json.loads((folder / "summary.json").read_text())["status"] == "optimal"


def test_the_readmes_python():
    names = run_python(blocks(README, "python"))
    result, hours = names["result"], np.concatenate(list(names["result"].decisions)).astype(int)
    assert result.status == "optimal" and np.bincount(hours).max() <= 80
    assert result.cost == pytest.approx(names["costs"][np.arange(300), hours].sum())


def test_the_tutorial_tells_what_happens():
    names = run_python(code for code in blocks(TUTORIAL, "python") if "ray=" not in code)
    result = names["result"]
    assert result.status == "optimal" and names["tight"].status == "infeasible"
    assert (result.usage[:3] == 700).all() and (result.prices[:3] > 0).all()
    assert result.usage[3] < 700 and result.prices[3] == 0
    assert names["saved"] == pytest.approx(names["foreseen"], rel=0.05)
    assert names["bound"] == pytest.approx(result.lower_bound, rel=1e-9)
    assert Path("jobs/report.html").is_file()


@pytest.mark.ray
def test_the_tutorial_on_a_cluster(ray_cluster):
    first, *later = blocks(TUTORIAL, "python")
    names = run_python([first, *(code for code in later if "ray=" in code)])
    spread = names["spread"]
    assert (spread.status, spread.backend, spread.shards) == ("optimal", "ray", 2)
    assert spread.cost == pytest.approx(names["result"].cost, rel=1e-4)
