"""The command line as a process of its own: signals, what it leaves behind, and bad addresses."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

import distsep
from distsep.models.paper_fleet import paper_fleet
from distsep.runtime.backends import private
from tests.cluster.helpers import DISTSEP, assert_same, check_plan, survivors

# Far more passes than are done before a signal arrives.
RUN = {"method": "dual-subgradient", "tol": 1e-12, "max_calls": 6_000_000, "shards": 1}
FLAGS = [word for name, x in RUN.items() for word in (f"--{name.replace('_', '-')}", str(x))]

# The command, with time to return its plan after a signal on a slow machine too.
GRACE = "import distsep.runtime.stops as stops; stops._SIGNAL_SECONDS = 60"
PATIENT = [sys.executable, "-c", f"{GRACE}; from distsep.cli.main import program; program()"]


@pytest.fixture
def start(tmp_path):
    """Starts a demo, and returns once it has done two passes."""
    started = []

    def launch(*flags):
        command = [*PATIENT, "demo", *FLAGS, "--out", str(tmp_path / "out"), *map(str, flags)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(driver := psutil.Popen(command, start_new_session=True, **pipes))
        assert any(line.startswith("pass 2") for line in driver.stderr)
        return driver

    yield launch
    for driver in started:
        if driver.poll() is None:
            driver.kill()
        driver.communicate()


def folder_of(children):
    """The private cluster's, which is its keeper's HOME."""
    folder = Path(children[0].environ()["HOME"])
    assert (folder / "ray_bootstrap_config.yaml").is_file()
    return folder


@pytest.mark.ray
def test_ctrl_c_writes_the_best_plan_and_leaves_nothing_behind(start, tmp_path):
    driver = start("--ray", "local", "--max-calls", 10**10)
    children = driver.children(recursive=True)
    folder = folder_of(children)
    os.killpg(driver.pid, signal.SIGINT)  # as a terminal does
    out, errors = driver.communicate(timeout=120)
    assert driver.returncode == 0 and "interrupted" in out and "Traceback" not in errors
    assert len(children) >= 7 and not survivors(children, seconds=0) and not folder.exists()
    check_plan(paper_fleet(), distsep.load(tmp_path / "out"))


@pytest.mark.ray
def test_after_sigkill_nothing_is_left_and_the_run_resumes_to_the_same_plan(start, tmp_path):
    saving = "--checkpoint", tmp_path / "saved", "--checkpoint-seconds", "0.001"
    driver = start("--ray", "local", *saving)
    children = driver.children(recursive=True)
    folder = folder_of(children)
    driver.kill()
    assert not survivors(children) and not folder.exists()
    assert not (tmp_path / "out").exists()
    seen = []
    again = {"checkpoint": tmp_path / "saved", "resume": True, "progress": seen.append}
    assert_same(distsep.solve(paper_fleet(), **RUN, **again), distsep.solve(paper_fleet(), **RUN))
    assert seen[0].passes > 1


def test_sigterm_writes_the_best_plan(start, tmp_path):
    driver = start("--max-calls", 10**10)
    driver.terminate()
    assert driver.wait(120) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["status"] == "feasible" and summary["interrupted"]


@pytest.mark.ray
@pytest.mark.parametrize("name", ["node.Node.start_api_server", "ray_constants.ENABLE_RAY_CLUSTER"])
def test_a_ray_without_a_private_name_that_keeps_it_on_loopback_is_not_started(name):
    folder = private.new_folder()
    code = f"from ray._private import node, ray_constants; del {name}\n"
    code += f"from distsep.runtime.backends.head import main; main('{folder}', '1', '1')"
    with (
        closing(private.Node(folder, [sys.executable, "-c", code], private.credentials())) as head,
        pytest.raises(distsep.DistsepError, match="cannot be kept on loopback"),
    ):
        head.line_with("address ")


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("127.0.0.1:{port}", "no Ray cluster answers at 127.0.0.1"),
        ("ray://127.0.0.1:{port}", "not a URL"),
        ("lokal", "must be local, auto or the head's HOST:PORT"),
    ],
)
def test_a_bad_address_is_refused(address, words):
    with socket.socket() as closed:  # bound, so that nothing else can listen there
        closed.bind(("127.0.0.1", 0))
        command = [*DISTSEP, "demo", "--ray", address.format(port=closed.getsockname()[1])]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr
