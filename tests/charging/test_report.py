"""`report.html`, opened in a real browser where one is installed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from distsep.report import svg
from tests.charging.reference import random_case, write_case
from tests.report.browser import seen_in_a_browser

MARKUP = "<script>document.title='ran'</script><img src=x>{{7*7}}"


def test_a_browser_shows_the_plan_and_users_text_as_text(charge, tmp_path):
    sessions, *flags = write_case(random_case(0, "continuous", count=12, limit=18.0), tmp_path)
    Path(sessions).write_text(Path(sessions).read_text().replace("v3,", f"{MARKUP},"))
    run = charge(sessions, *flags)
    seen = seen_in_a_browser(tmp_path)
    assert [row[0] for row in seen["tables"]["short"]] == [MARKUP]
    assert (seen["foreign"], seen["fetched"], seen["overflow"], seen["styled"]) == (0, 0, 0, "none")
    for figures in ("plan", "on_arrival", "earliest_deadline"):
        assert f"{run.summary['charging'][figures]['cost']:,.2f}" in seen["text"]
    assert "shadow price" in seen["text"] and seen["charts"] == 3

    top = {name: y for name, y, width in seen["lines"] if width == svg.WIDTH - svg.LEFT - svg.RIGHT}
    assert top["arrival"] < top["limit"] == top["plan"] == top["deadline"]


def test_large_shadow_prices_get_a_chart_of_their_own(charge, tmp_path):
    case = random_case(0, "continuous", limit=8.0, demand=5.0, shortfall=True, sites={"A": 7.0})
    page = (charge(*write_case(case, tmp_path)).out / "report.html").read_text()
    assert page.count('aria-label="Prices over time"') == 2
    assert "Because of the limits, kWh" in page and "One more kW" not in page


def test_a_report_without_a_plan_gives_the_proof_and_escapes_sites(charge, tmp_path):
    case = random_case(1, "continuous", sites={"<b>A": 2.0})
    case.vehicles = [replace(v, site=v.site.replace("A", "<b>A")) for v in case.vehicles]
    run = charge(*write_case(case, tmp_path))
    page = (run.out / "report.html").read_text()
    assert "no plan exists" in page and "A limit that works" in page
    assert "site &lt;b&gt;A" in page and "<b>" not in page


@pytest.mark.parametrize("slots", [1, 2, 96, 401, 3000, 35_040, 350_000])
def test_a_chart_stays_small_and_loses_no_peak(slots):
    values = np.random.default_rng(0).random(slots)
    values[slots // 3] = 10
    clock = 1_700_000_100 + 900 * np.arange(slots + 1)
    chart = svg.over_time([svg.Series("Load", "plan", values)], clock, "kW", 300)
    assert len(chart.tips) <= 400 and len(chart.paths[0].line) < 6000
    assert 1 <= len(chart.x_ticks) <= 13
    assert (svg.TOP, "10") in [tick[:2] for tick in chart.y_ticks]
    assert sum(tip.text.endswith("Load: 10") for tip in chart.tips) == 1
