"""A result may hold a subfolder, which is replaced, kept aside or spared like a file."""

import json

import pytest

from distsep.cli.folder import check_apart
from distsep.core.errors import InputError
from distsep.report.folder import staged


def write(out, part, status="optimal", listed=("choices/",)):
    with staged(out, keep_earlier=status != "optimal") as folder:
        (folder / "choices").mkdir()
        (folder / "choices" / part).touch()
        (folder / "summary.json").write_text(json.dumps({"status": status, "files": listed}))


def parts(out):
    return sorted(path.relative_to(out).as_posix() for path in out.glob("**/choices*/*"))


def test_subfolders_of_two_results_never_mix(tmp_path):
    (tmp_path / "choices").mkdir()
    (tmp_path / "choices" / "mine").touch()
    for part, status in zip("abcde", ["optimal", "optimal", "no_solution"] * 2, strict=False):
        write(tmp_path, part, status)
    write(tmp_path, "f", "no_solution")
    assert parts(tmp_path) == ["choices.1.bak/mine", "choices/f", "previous/choices/e"]


def test_a_summary_cannot_have_other_folders_removed(tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "data").mkdir()
    write(out, "a", listed=["choices/", "data", "../", "./", "/"])
    write(out, "b")
    assert parts(out) == ["choices/b"] and (out / "data").is_dir()


def test_an_input_in_the_way_is_refused(tmp_path):
    check_apart([tmp_path / "limits.csv"], tmp_path, ["rows.csv", "choices"])
    for source in ("rows.csv", "choices/*.parquet"):
        with pytest.raises(InputError, match="would replace"):
            check_apart([tmp_path / source], tmp_path, ["rows.csv", "choices"])
