import json
from pathlib import Path
from typing import NamedTuple

import pytest

from distsep.cli.main import main


class Run(NamedTuple):
    code: int
    stdout: str
    stderr: str
    out: Path

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())


@pytest.fixture
def charge(tmp_path, monkeypatch, capsys):
    """Runs `distsep charge` in this process."""

    def run(*words, out="out"):
        monkeypatch.setattr(
            "sys.argv", ["distsep", "charge", *map(str, words), f"--out={tmp_path / out}"]
        )
        with pytest.raises(SystemExit) as stop:
            main()
        return Run(stop.value.code, *capsys.readouterr(), tmp_path / out)

    return run


@pytest.fixture
def no_highs(monkeypatch):
    """Leaves every case to the decomposition, as if it were large."""
    for name in ("_SMALL_ENTRIES", "_MOST_ENTRIES"):
        monkeypatch.setattr(f"distsep.models.charging.planning.{name}", -1)
