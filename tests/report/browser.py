"""Opens a report in a real browser, where one is installed."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

# A report has no script, so a second page loads it in a frame and writes down what it sees.
INSPECTOR = """<!doctype html><pre id="seen"></pre>
<iframe src="out/report.html" width="390" onload="inspect(this.contentWindow)"></iframe>
<script>
function inspect(frame) {
  const page = frame.document, all = query => [...page.querySelectorAll(query)];
  const drawn = path => [path.classList[1], path.getBBox().y, path.getBBox().width];
  const cells = table => [...table.tBodies[0].rows].map(r => [...r.cells].map(c => c.innerText));
  seen.textContent = JSON.stringify({
    text: page.body.innerText,
    tables: Object.fromEntries(all("table").map(table => [table.id, cells(table)])),
    lines: [...all(".chart")[0].querySelectorAll(".line")].map(drawn),
    charts: all(".chart").length,
    foreign: all("script, img, link, iframe, [src], [href]").length,
    fetched: frame.performance.getEntriesByType("resource").length,
    styled: frame.getComputedStyle(all(".chart .line")[0]).fill,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });
}
</script>"""


def seen_in_a_browser(tmp_path):
    """What a phone's screen shows of `out/report.html`."""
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

    (page := tmp_path / "inspector.html").write_text(INSPECTOR)
    dom = subprocess.run([*command, page.as_uri()], capture_output=True, timeout=180, check=True)
    return json.loads(html.unescape(re.search('"seen">(.*?)</pre>', dom.stdout.decode(), re.S)[1]))
