"""`report.html`, opened in a real browser where one is installed."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from distsep.report import svg
from tests.charging.reference import random_case, write_case

MARKUP = "<script>document.title='ran'</script><img src=x>{{7*7}}"

# The report has no script, so a second page loads it in a frame and writes down what it sees.
INSPECTOR = """<!doctype html><pre id="seen"></pre>
<iframe src="out/report.html" width="390" onload="inspect(this.contentWindow)"></iframe>
<script>
function inspect(frame) {
  const page = frame.document, all = query => [...page.querySelectorAll(query)];
  const drawn = path => [path.classList[1], path.getBBox().y, path.getBBox().width];
  seen.textContent = JSON.stringify({
    text: page.body.innerText,
    short: all("#short tbody th").map(cell => cell.textContent),
    lines: [...all(".chart")[0].querySelectorAll(".line")].map(drawn),
    charts: all(".chart").length,
    foreign: all("script, img, link, iframe, [src], [href]").length,
    fetched: frame.performance.getEntriesByType("resource").length,
    styled: frame.getComputedStyle(all(".chart .line")[0]).fill,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });
}
</script>"""


@pytest.fixture
def inspect(tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("no Chromium or Chrome is on the PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    command = [browser, *(f"--{flag}" for flag in flags.split())]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium refuses to run as root without it.
        # With no network at all, the page is shown to work offline.
        offline = ["unshare", "--net"]
        if shutil.which("unshare") and subprocess.run([*offline, "true"]).returncode == 0:
            command = offline + command

    def opened():
        (page := tmp_path / "inspector.html").write_text(INSPECTOR)
        dom = subprocess.run(
            [*command, page.as_uri()], capture_output=True, timeout=180, check=True
        )
        return json.loads(
            html.unescape(re.search('"seen">(.*?)</pre>', dom.stdout.decode(), re.S)[1])
        )

    return opened


def test_a_browser_shows_the_plan_and_users_text_as_text(charge, inspect, tmp_path):
    sessions, *flags = write_case(random_case(0, "continuous", count=12, limit=18.0), tmp_path)
    Path(sessions).write_text(Path(sessions).read_text().replace("v3,", f"{MARKUP},"))
    run = charge(sessions, *flags)
    seen = inspect()
    assert seen["short"] == [MARKUP]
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
