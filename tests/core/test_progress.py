"""What a run shows of its progress."""

import io
import math
import sys
from types import SimpleNamespace

import pytest

import distsep
from distsep.core.result import Progress
from distsep.core.settings import Settings
from distsep.models.paper_fleet import paper_fleet
from distsep.runtime import progress
from distsep.runtime.progress import Line, seconds_to, shown


def step(seconds, gap, violation=0.0):
    return Progress(int(seconds), "stage 2", seconds, 0, 100 * (1 - gap), 100.0, gap, violation)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_the_forecast_extends_a_falling_gap_and_no_other():
    falling = [step(t, 1 / t**2) for t in range(1, 11)]
    assert seconds_to(1e-4, falling) == pytest.approx(90)
    assert seconds_to(0.01, falling) == 0
    assert seconds_to(1e-9, falling) == seconds_to(0, falling) == math.inf
    assert seconds_to(1e-4, [step(t, 0.1) for t in range(1, 11)]) == math.inf


def test_the_line_tells_stage_bound_plan_gap_and_time_left(clock):
    line = Line(Settings(tol=1e-4, time_limit=200))
    clock.now = 5.0
    assert str(line) == "starting  5.0 s"
    line.add(step(1, 0.5, violation=0.2))
    assert str(line) == (
        "pass 1 (stage 2)  bound 50  no plan yet  violation 2.0e-01  1.0 s, at most 3 min left"
    )
    for t in range(2, 11):
        clock.now += 1
        line.add(step(t, 1 / t**2))
    clock.now += 30
    assert str(line) == "pass 10 (stage 2)  bound 99  plan 100  gap 1.0e-02  40 s, about 60 s left"
    clock.now += 100
    assert str(line).endswith("at most 56 s left")


def test_a_notebook_has_one_line_that_is_updated(monkeypatch, clock):
    texts = []
    handle = SimpleNamespace(update=lambda data, raw: texts.append(data["text/plain"]))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    display = SimpleNamespace(display=lambda data, raw, display_id: handle)
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    with shown(True, Settings()) as listen:
        for t in range(1, 1000):
            listen(step(t, 1 / t))
    assert len(texts) == 11 and texts[-1].startswith("pass 999 ")


def test_a_terminal_has_a_live_line(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    with shown(True, Settings()) as listen:
        listen(step(3, 0.25))
    assert "bound 75  plan 100" in screen.getvalue() and "\x1b[2K" in screen.getvalue()


def test_solve_logs_its_progress_only_when_asked(capsys):
    fleet = paper_fleet(120)
    distsep.solve(fleet, tol=1e-2, progress=False)
    assert "pass" not in capsys.readouterr().err
    result = distsep.solve(fleet, tol=1e-2, progress=True)
    assert f"plan {result.cost:.7g}" in capsys.readouterr().err
    with pytest.raises(distsep.InputError, match="progress must be"):
        distsep.solve(fleet, progress="yes")
