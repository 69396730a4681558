import json
import sys
from types import SimpleNamespace

import pytest

from distsep.cli.main import main


@pytest.fixture(autouse=True)
def time_to_spare(monkeypatch):
    """HiGHS's rays and duals get a tenth of a second, which a slow machine may miss."""
    monkeypatch.setattr("distsep.models.linear.whole._Search._spare_seconds", lambda _: 20.0)


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `distsep solve` in this process, with `--out` in a new folder."""

    def run(*words):
        out = tmp_path / "out"
        words = ["distsep", "solve", *words, "--out", out, "--quiet"]
        monkeypatch.setattr(sys, "argv", [str(word) for word in words])
        with pytest.raises(SystemExit) as ended:
            main()
        path = out / "summary.json"
        summary = json.loads(path.read_text()) if path.exists() else None
        error = capsys.readouterr().err
        return SimpleNamespace(code=ended.value.code, error=error, out=out, summary=summary)

    return run
