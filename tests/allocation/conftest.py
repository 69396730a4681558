import json
from pathlib import Path
from typing import NamedTuple

import pandas as pd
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

    def table(self, name):
        return pd.read_csv(self.out / name, dtype={"agent": str, "option": str, "row": str})


@pytest.fixture
def allocate(tmp_path, monkeypatch, capsys):
    """Runs `distsep allocate` in this process. A text with a line break stands for a file."""

    def path_of(given, name):
        if "\n" not in str(given):
            return given
        (tmp_path / name).write_text(given, encoding="utf-8")
        return tmp_path / name

    def run(options, limits, *flags, out="out"):
        words = [path_of(options, "options.csv"), "--limits", path_of(limits, "limits.csv"), *flags]
        words.append(f"--out={tmp_path / out}")
        monkeypatch.setattr("sys.argv", ["distsep", "allocate", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Run(stop.value.code, *capsys.readouterr(), tmp_path / out)

    return run
