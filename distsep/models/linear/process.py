"""HiGHS in a process of its own.

On a thread it could not be stopped during its presolve or its first node, which may take minutes,
and each of its callbacks would wait for the interpreter's lock. The two sides exchange pickles
through the child's standard input and output, and the child ends when its input does.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any

from distsep.core.errors import DistsepError
from distsep.models.linear.whole import Finding, Task, solve_whole

if TYPE_CHECKING:
    from distsep.core.arrays import Floats

_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as child; child.serve()"


class HighsProcess:
    """Starts after a delay, unless it is closed first. `report` is called on another thread."""

    def __init__(self, task: Task, delay: float, report: Callable[[Finding], None]) -> None:
        self._task, self._report = task, report
        self._deadline = time.monotonic() + task.seconds
        self._due, self._lock = threading.Event(), threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self._closed, self._loaded = False, threading.Event()
        threading.Thread(target=self._attend, args=(delay,), name="HiGHS", daemon=True).start()

    @property
    def started(self) -> bool:
        """Whether there is, or was, a process."""
        return self._child is not None

    def hurry(self) -> None:
        """Start now."""
        self._due.set()

    def offer(self, plan: Floats) -> None:
        """Give the search a plan to improve on."""

        def send() -> None:
            self._loaded.wait()
            if self._child is not None:
                with suppress(OSError, ValueError):
                    _send(self._child.stdin, plan)

        threading.Thread(target=send, name="HiGHS offer", daemon=True).start()

    def close(self) -> None:
        """End the process at once."""
        with self._lock:
            self._closed = True
            if self._child is not None:
                self._child.kill()
        self._due.set()

    def _attend(self, delay: float) -> None:
        self._due.wait(delay)
        try:
            with self._lock:
                if self._closed:
                    return
                self._child = child = _spawn()
            with child:
                self._converse(child)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            self._failed(error)
        finally:
            self._loaded.set()

    def _converse(self, child: subprocess.Popen[bytes]) -> None:
        program = replace(self._task.program, variables=(), constraints=())
        _receive(child.stdout)  # It is ready, so the time that is left can be told.
        _send(child.stdin, replace(self._task, program=program, seconds=self._seconds_left()))
        self._loaded.set()
        while not (finding := _receive(child.stdout)).final:
            self._report(finding)
        self._report(finding)

    def _failed(self, error: Exception) -> None:
        if self._closed:
            return
        if not self._loaded.is_set() and (self._child is None or self._child.returncode >= 0):
            # Where Python is embedded or frozen, `sys.executable` may be no interpreter.
            task = replace(self._task, seconds=self._seconds_left())
            self._report(_outcome(task, self._report, None))
        else:
            code = self._child and self._child.returncode
            reason = f"HiGHS's process ended with the code {code}, perhaps for lack of memory"
            self._report(Finding(final=True, reason=reason))

    def _seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)


def serve() -> None:
    """The child's side."""
    out = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What HiGHS prints must not come between the pickles.
    _send(out, "ready")
    task, offers = _receive(sys.stdin.buffer), deque[Any](maxlen=1)

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                offers.append(_receive(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    last = _outcome(task, lambda found: _send(out, found), lambda: offers.pop() if offers else None)
    _send(out, last)
    os._exit(0)


def _outcome(
    task: Task, report: Callable[[Finding], None], offered: Callable[[], Floats | None] | None
) -> Finding:
    try:
        return solve_whole(task, report, offered)
    except Exception as error:
        words = str(error) if isinstance(error, DistsepError) else f"HiGHS failed: {error!r}"
        return Finding(final=True, reason=words)


def _spawn() -> subprocess.Popen[bytes]:
    if getattr(sys, "frozen", False) or not sys.executable:
        raise OSError("there is no interpreter to start")
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVE, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is for the parent, which then ends the child.
    )


def _send(pipe: IO[bytes] | None, message: Any) -> None:
    assert pipe is not None
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _receive(pipe: IO[bytes] | None) -> Any:
    assert pipe is not None
    return pickle.load(pipe)
