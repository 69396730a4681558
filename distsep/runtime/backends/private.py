"""A Ray cluster of distsep's own: on loopback, silent to the outside, and gone with its driver."""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from distsep.core.errors import DistsepError

#: Read when Ray is imported. Without it, Ray finds its own address through a public DNS server's.
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}

#: Holds the user's own HOME, which workers go back to.
USER_HOME = "DISTSEP_USER_HOME"

#: What would tie a private cluster, or its driver, to another cluster or job.
FOREIGN = (
    "RAY_ADDRESS",
    "RAY_REDIS_ADDRESS",
    "RAY_JOB_CONFIG_JSON_ENV_VAR",
    "RAY_RUNTIME_ENV_HOOK",
)

_SILENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_LEAN = {
    "RAY_preload_python_modules": "distsep.runtime.backends.preload",
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_worker_niceness": "0",
    # The processes that start ahead of their work must not be ended while they wait for it.
    "RAY_idle_worker_killing_time_threshold_ms": str(2**31 - 1),
}
_LONGEST_FOLDER = 40  # Ray's sockets lie below it, and a socket's path is short.


def new_folder() -> Path:
    """A folder for one node's sockets and logs, which is also its daemons' HOME."""
    short = len(tempfile.gettempdir()) + len("/distsep-12345678") < _LONGEST_FOLDER
    folder = Path(tempfile.mkdtemp(prefix="distsep-", dir=None if short else "/tmp"))
    # Where this file is missing, Ray asks the metadata servers of three clouds where it runs.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n", encoding="utf-8")
    return folder


def credentials() -> dict[str, str]:
    """The settings that a new cluster and its drivers share."""
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    return LOOPBACK | _SILENT | token


class Node:
    """A command that starts Ray's daemons, run under a keeper that ends them and the folder."""

    def __init__(self, folder: Path, command: Sequence[str], settings: Mapping[str, str]) -> None:
        inherited = {k: v for k, v in os.environ.items() if k not in FOREIGN}
        environment = inherited | dict.fromkeys(_ONE_THREAD, "1") | LOOPBACK | _SILENT
        environment |= {"HOME": str(folder), USER_HOME: str(Path.home()), **settings}
        # Packages under the real HOME, or on a path that the caller added, must still be found.
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in sys.path)
        self.folder = folder
        # Without a name, so that it can still be read when the keeper has removed the folder.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.keeper = subprocess.Popen(
            [*_script("keeper"), str(folder), *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=environment,
            start_new_session=True,  # Ctrl-C in the terminal is for the driver alone.
        )

    def line_with(self, text: str) -> str:
        """Wait for the command to print this, and return the rest of the line."""
        for line in self.keeper.stdout or ():
            if text in (words := line.decode(errors="replace")):
                return words.split(text, 1)[1].strip()
        self._log.seek(0)
        last = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
        raise DistsepError(f"the local Ray cluster did not start: {last or 'it was killed'}")

    def close(self) -> None:
        """End every process of the node, and wait until they are gone."""
        with contextlib.suppress(OSError):
            self.keeper.communicate(b"\n")
        self._log.close()
        shutil.rmtree(self.folder, ignore_errors=True)


def start_head(cores: int, workers: int, settings: Mapping[str, str]) -> Node:
    """Begin to start a cluster of one node. It prints "address " and then its address."""
    if os.name != "posix":
        raise DistsepError("a local Ray cluster needs Linux or macOS; run without --ray")
    folder = new_folder()
    command = [*_script("head"), str(folder), str(cores), str(workers)]
    return Node(folder, command, {**_LEAN, **settings})


def _script(name: str) -> list[str]:
    return [sys.executable, "-P", str(Path(__file__).with_name(f"{name}.py"))]
