"""The cache of kernels, tried on small kernels of the tests' own."""

import importlib
import os
import re
import sys
import threading
import time

import numba
import numpy as np
import pytest

from distsep.core import kernel_files, kernel_key

SOURCES = {
    "values": "SCALE = 2\nSHIFT = 1\nimport numpy as np\nTABLE = np.array([0.0, 3.0])\n",
    "records": "from typing import NamedTuple\nclass Pair(NamedTuple):\n a: float\n b: float\n",
    "helpers": (
        "from distsep.core.arrays import inlined\n"
        "from numba import types\n"
        "from numba.extending import intrinsic\n"
        "from toy.deep import offset\n"
        "@inlined\ndef twice(x): return x + x\n"
        "@intrinsic\ndef seven(context):\n"
        " return types.int64(), lambda c, *_: c.get_constant(types.int64, offset())\n"
    ),
    "deep": "def offset(): return 7\n",
    "main": (
        "from distsep.core.arrays import kernel\n"
        "from toy import values\n"
        "from toy.helpers import seven, twice\n"
        "from toy.values import SCALE, TABLE\n"
        "@kernel\ndef total(pair):\n"
        " return SCALE * twice(pair.a) + values.SHIFT + TABLE[1] + seven()\n"
    ),
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """`toy()` imports the package afresh, and returns its kernel's value and if it was loaded."""
    (package := tmp_path / "toy").mkdir()
    for name, text in {"__init__": "", **SOURCES}.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(kernel_files, "SHIPPED", tmp_path / "shipped")
    monkeypatch.setenv("DISTSEP_CACHE_DIR", str(tmp_path / "cache"))

    def forget():
        kernel_key._source.cache_clear()
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def run():
        forget()
        total = importlib.import_module("toy.main").total
        pair = importlib.import_module("toy.records").Pair(a=10.0, b=100.0)
        return total(pair), bool(total._cache_hits)

    yield run
    forget()


def test_a_new_kernel_takes_in_the_code_of_one_that_was_loaded(toy):
    assert [toy(), toy()] == [(51, False), (51, True)]
    total, pair = sys.modules["toy.main"].total, sys.modules["toy.records"].Pair(10.0, 100.0)
    caller = numba.njit(lambda pair: total(pair) + 1)
    assert caller(pair) == 52 and not total._cache_misses
    name = total.overloads[total.signatures[0]].fndesc.llvm_func_name
    assert not re.search(f"^declare .*{name}", caller.inspect_llvm(caller.signatures[0]), re.M)


@pytest.mark.parametrize(
    ("module", "old", "new", "value"),
    [
        ("values", "SCALE = 2", "SCALE = 3", 71),
        ("values", "SHIFT = 1", "SHIFT = 5", 55),
        ("values", "3.0", "4.0", 52),
        ("records", "a: float\n b", "b: float\n a", 51),
        ("helpers", "x + x", "x * x", 211),
        ("deep", "7", "9", 53),
    ],
)
def test_a_change_in_anything_that_a_kernel_is_made_of_compiles_it_anew(
    toy, tmp_path, module, old, new, value
):
    assert [toy(), toy()] == [(51, False), (51, True)]
    (tmp_path / "toy" / f"{module}.py").write_text(SOURCES[module].replace(old, new))
    assert toy() == (value, False)


def test_closures_over_other_values_have_other_digests():
    def adding(amount):
        return lambda x: x + amount

    amounts = 1, 2, np.ones(2), np.zeros(2), 1
    digests = [kernel_key.kernel_digest(adding(amount), ()) for amount in amounts]
    assert len(set(digests)) == 4 and digests[0] == digests[-1]


def test_another_compiler_or_processor_gets_its_own_kernels(toy, monkeypatch):
    import llvmlite
    import numba
    from llvmlite.binding import get_process_triple

    facts = repr(kernel_key._compiler())
    assert all(x in facts for x in (numba.__version__, llvmlite.__version__, get_process_triple()))
    toy()
    monkeypatch.setattr(kernel_key, "_compiler", lambda: "another")
    assert toy() == (51, False)


def test_shipped_kernels_are_loaded_and_nothing_is_written(toy, tmp_path):
    toy()
    (tmp_path / "cache").rename(tmp_path / "shipped")
    assert toy() == (51, True)
    assert not (tmp_path / "cache").exists()


def test_a_damaged_file_is_passed_over_and_replaced(toy, tmp_path):
    toy()
    (path,) = (tmp_path / "cache").iterdir()
    (tmp_path / "shipped").mkdir()
    (tmp_path / "shipped" / path.name).write_bytes(b"cno_such_module\nname\n.")
    path.write_bytes(path.read_bytes()[:100])
    assert [toy(), toy()] == [(51, False), (51, True)]


@pytest.mark.skipif(os.name == "nt", reason="it has no such permissions")
def test_without_a_usable_home_only_a_private_temporary_folder_serves(toy, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert [toy(), toy()] == [(51, False), (51, True)]
    next(tmp_path.glob("distsep-kernels-*")).chmod(0o777)
    assert toy() == (51, False)


def test_only_kernels_that_were_long_unused_are_deleted(tmp_path, monkeypatch):
    monkeypatch.setenv("DISTSEP_CACHE_DIR", str(tmp_path))
    long_ago = time.time() - 40 * 86_400
    for name in ("used.kernel", "unused.kernel", "unused.kernel.lock", "notes.txt"):
        (tmp_path / name).write_bytes(b"x")
        os.utime(tmp_path / name, (long_ago, long_ago))
    assert list(kernel_files.read("used")) == [b"x"]
    kernel_files.write("new", b"y")
    assert {path.name for path in tmp_path.iterdir()} == {"used.kernel", "new.kernel", "notes.txt"}


@pytest.mark.skipif(os.name == "nt", reason="it has no such locks")
def test_a_kernel_that_another_is_compiling_is_waited_for_and_loaded(toy, tmp_path, monkeypatch):
    toy()
    (path,) = (tmp_path / "cache").iterdir()
    content, outcome, waiting = path.read_bytes(), [], threading.Event()
    path.unlink()
    monkeypatch.setattr(kernel_files.time, "sleep", lambda seconds: waiting.set())
    with kernel_files.turn(path.stem):
        (thread := threading.Thread(target=lambda: outcome.append(toy()))).start()
        assert waiting.wait(60)
        kernel_files.write(path.stem, content)
    thread.join()
    assert outcome == [(51, True)]
