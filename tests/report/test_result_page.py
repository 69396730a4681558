"""The report of any result."""

from dataclasses import replace

import numpy as np
import pytest

import distsep
from distsep.core.result import Progress, Proof
from distsep.report import svg
from distsep.report.card import percent
from distsep.report.result import result_page
from tests.report.browser import seen_in_a_browser

MARKUP = "<script>document.title='ran'</script><img src=x>{{7*7}}"
COURSE = [(-1e9, 150.0, 0.5), (90.0, 120.0, 0.0), (99.0, 101.0, 0.0), (99.9, 100.0, 0.0)]

RESULT = distsep.Result(
    status="optimal",
    message="",
    interrupted=False,
    cost=100.0,
    bound=99.9,
    gap=1e-3,
    max_violation=0.0,
    prices=np.array([0.0, 2.5, -4.0, 0.0, 0.0]),
    usage=np.array([1.0, 8.0, 3.0, 7.0, 10.0]),
    capacity=np.array([4.0, 8.0, 3.0, 0.0, 5.0]),
    row_names=["roomy", MARKUP, "demand", "free", "well met"],
    proof=None,
    maximize=False,
    agents=1200,
    oracle_calls=6000,
    mixed_agents=2,
    bound_source="dual",
    method="two-stage",
    backend="threads",
    shards=1,
    restarts=0,
    seed=0,
    seconds={"solve": 0.4},
    steps=[
        Progress(k, "stage 2", 0.1 * k, 1200 * k, bound, cost, 1 - bound / cost, violation)
        for k, (bound, cost, violation) in enumerate(COURSE, 1)
    ],
    solvers=["The dual sweep proved the bound."],
    _senses=np.array(["<=", "<=", ">=", "", ">="]),
)


def test_a_browser_shows_the_verdict_the_course_and_the_rows(tmp_path):
    RESULT.report(tmp_path / "out" / "report.html")
    seen = seen_in_a_browser(tmp_path)
    assert (seen["foreign"], seen["fetched"], seen["overflow"], seen["styled"]) == (0, 0, 0, "none")
    assert "no plan is better by more than 0.1%" in seen["text"]
    assert "The dual sweep proved the bound." in seen["text"]
    assert [row[:4] for row in seen["tables"]["fullest"]] == [
        ["demand", "3", "≥ 3", "100.0%"],
        [MARKUP, "8", "≤ 8", "100.0%"],
        ["well met", "10", "≥ 5", "50.0%"],
        ["roomy", "1", "≤ 4", "25.0%"],
    ]
    assert [row[3] for row in seen["tables"]["dearest"]] == ["-4", "2.5"]
    top = {name: y for name, y, _ in seen["lines"]}
    assert top["plan"] < top["deadline"] - 50  # The first bound, of -1e9, flattens nothing.


def test_each_status_is_told_in_words():
    proof = Proof(np.array([0, 1.0, -2.0, 0, 0]), 5.0, 2.0)
    unknown = {"gap": np.inf, "bound": -np.inf, "cost": np.nan, "max_violation": np.nan}
    page = result_page(replace(RESULT, status="infeasible", proof=proof, **unknown))
    assert "No plan exists" in page and "at least 5, and the capacities allow only 2" in page
    assert "fullest" not in page and "<script" not in page

    stopped = replace(RESULT, status="no_solution", message="Time ran out.", steps=[], **unknown)
    assert "Time ran out." in result_page(stopped) and "fullest" not in result_page(stopped)
    over = replace(stopped, usage=RESULT.usage * 1.5, max_violation=4.0, _senses=None)
    assert '"bad">150.0%' in result_page(over)

    assert "no best plan" in result_page(replace(stopped, status="unbounded"))
    assert "exists.</strong> Time ran" in result_page(replace(stopped, status="infeasible"))
    unpriced = result_page(replace(RESULT, prices=np.full(5, np.nan)))
    assert "before it had any prices" in unpriced and ">nan" not in unpriced

    page = result_page(replace(RESULT, status="feasible", maximize=True, message="It was stopped."))
    assert "Upper bound" in page and "more value" in page and "It was stopped." in page


@pytest.mark.parametrize("level, spread", [(0, 0), (5, 0), (3e12, 40), (-1e-7, 1e-9), (7, 3e6)])
@pytest.mark.parametrize("steps", [2, 5000])
def test_the_course_has_short_distinct_labels_at_any_scale(level, spread, steps):
    line = svg.Series("Bound", "plan", level + np.linspace(0, spread, steps))
    chart = svg.over_seconds([line], np.linspace(0, spread > 0, steps), "cost", 200)
    labels = [tick.text for tick in chart.y_ticks]
    assert len(set(labels)) == len(labels) >= 2 and max(map(len, labels)) <= 8
    assert len(chart.tips) <= 400


def test_a_gap_is_never_rounded_down():
    assert [percent(x) for x in (0, 1e-3, 1.01e-3, 9.99e-7, 0.5, 2)] == (
        ["0%", "0.1%", "0.11%", "0.0001%", "50%", "200%"]
    )
