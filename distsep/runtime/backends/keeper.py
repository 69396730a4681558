"""Runs a command, and ends it and all that it started as soon as the keeper's parent is done.

    python keeper.py FOLDER COMMAND...

The parent holds the keeper's standard input, which closes however the parent ends, even by
SIGKILL. FOLDER is removed last. The keeper must lead a session of its own.
"""

import contextlib
import ctypes
import os
import select
import shutil
import signal
import subprocess
import sys
import time

import psutil

_PR_SET_CHILD_SUBREAPER = 36
_PATIENCE_SECONDS = 10.0


def _started_here() -> list[psutil.Process]:
    """Descendants, and orphans that are still in this session."""
    own = psutil.Process()
    found = {child.pid: child for child in own.children(recursive=True)}
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if pid not in (0, own.pid) and os.getsid(pid) == own.pid:
                found[pid] = psutil.Process(pid)
    return list(found.values())


def _end_all() -> None:
    give_up = time.monotonic() + _PATIENCE_SECONDS
    while (processes := _started_here()) and time.monotonic() < give_up:
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(0.005)
        with contextlib.suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


def main(folder: str, *command: str) -> None:
    """Keep the command until the parent is done, or until the command ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signalled: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: signalled.append(number))
    parent = os.getppid()
    try:
        child = subprocess.Popen(command, stdin=subprocess.PIPE)
        # A fork of the parent may hold the input open, so the parent's own life counts too.
        while not signalled and child.poll() is None and os.getppid() == parent:
            if select.select([sys.stdin], [], [], 0.25)[0]:
                break
    finally:
        _end_all()
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
