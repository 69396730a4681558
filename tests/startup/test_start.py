"""What a new process imports, compiles and says."""

import subprocess
import sys
from pathlib import Path

import pytest

from distsep.core import compiling, kernel_cache
from distsep.methods import rehearsal, warm_up

ROOT = Path(__file__).resolve().parents[2]


def python(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return done


def after(words, expression):
    """The value of an expression, once the command line has run in a new process."""
    script = (
        "import sys; from distsep.cli.main import app\n"
        f"assert not app({words.split()!r}, standalone_mode=False)\n"
        f"print({expression})"
    )
    return python(script).stdout.splitlines()[-1]


def test_a_warm_demo_imports_neither_the_compiler_nor_the_tables():
    heavy = {"numba.np.linalg", "scipy.linalg", "pandas", "pyarrow", "ray", "jinja2", "matplotlib"}
    heavy |= {"numpy.f2py.f2py2e", "unittest"}
    after("demo --agents 50", 0)
    assert after("demo --agents 50", f"{heavy} & set(sys.modules)") == "set()"


def test_a_result_can_be_read_without_numba():
    python("import sys, distsep; distsep.load, distsep.Problem; assert 'numba' not in sys.modules")


def test_the_rehearsal_reaches_every_kernel_of_the_default_method():
    """One that it misses would be compiled in the middle of a solve, and be absent from a wheel."""
    script = """
import sys
from distsep.core.kernel_cache import _Cache, _load
from distsep.core.kernel_key import _function
from distsep.methods import rehearsal
from distsep.methods.two_stage import TwoStage

rehearsal.rehearse("two-stage", TwoStage)
modules = [module for name, module in sys.modules.items() if name.startswith(rehearsal._prefixes())]
jitted = {x for module in modules for x in vars(module).values() if hasattr(x, "py_func")}
reached = [x for x in jitted if x.overloads]
for each in reached:
    reached += [x for x in _function(each.py_func)[1] if hasattr(x, "py_func") and x not in reached]
print(sorted(x.__name__ for x in jitted - set(reached) if isinstance(x._cache, _Cache)))
"""
    assert python(script).stdout.strip() == "[]"


def test_after_one_rehearsal_the_kernels_are_only_loaded(monkeypatch):
    warm_up("two-stage")
    monkeypatch.setattr(rehearsal, "rehearse", lambda *_: pytest.fail("it rehearsed again"))
    warm_up.__wrapped__("two-stage")
    listed = rehearsal.listed("two-stage")
    assert len(listed) > 10 and set(listed) <= set(kernel_cache.called)


def test_a_whole_rehearsal_counts_as_compiling(monkeypatch, tmp_path):
    """Or its toy problems would use up a first run's time limit."""
    seen = []
    monkeypatch.setenv("DISTSEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(rehearsal, "rehearse", lambda *_: seen.append(compiling.under_way()))
    rehearsal.load_or_rehearse("unheard of", None)
    assert seen == [True]


def test_long_compiling_is_announced_once_and_a_user_s_own_is_not():
    script = """
import sys, time
from distsep.core import compiling

compiling._QUIET_SECONDS = 0.0
step = "with compiling.timed(): time.sleep(0.3)"
exec(step)
print("own", file=sys.stderr)
for _ in range(2):
    exec(step, {**globals(), "__name__": "distsep.somewhere"})
assert compiling.compile_seconds() >= 0.9
"""
    own, notice = python(script).stderr.splitlines()
    assert own == "own" and "is compiling" in notice
