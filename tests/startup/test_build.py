"""The wheel's build hook, with a stand-in for the script that compiles."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

LEAVES_A_FILE = "import sys, pathlib; pathlib.Path(sys.argv[1], 'a.kernel').write_text('code')\n"


@pytest.mark.parametrize(
    ("script", "switch", "shipped"),
    [
        (LEAVES_A_FILE, "", {"distsep/core/compiled/a.kernel"}),
        (LEAVES_A_FILE, "0", set()),
        ("raise SystemExit(1)", "", set()),
    ],
)
def test_a_wheel_is_built_with_kernels_or_without(tmp_path, script, switch, shipped):
    pytest.importorskip("hatchling")
    for name in ("pyproject.toml", "README.md", "scripts/build_hook.py", "distsep/__init__.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "scripts" / "compile_kernels.py").write_text(script)
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
    environment = os.environ | {"DISTSEP_BUILD_KERNELS": switch}
    subprocess.run(build, cwd=tmp_path, env=environment, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        files = {name for name in wheel.namelist() if name.startswith("distsep/")}
    assert files == {"distsep/__init__.py", *shipped}
