"""Loads a method's kernels, and times what has to be compiled."""

import os
import time
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import event
from threadpoolctl import threadpool_limits

from distsep.methods import warm_up


class _Stopwatch(event.Listener):
    """Times compiling, but not loading from the cache. Numba compiles on one thread at a time."""

    def __init__(self) -> None:
        self._depth, self._began, self._seconds = 0, 0.0, 0.0

    def on_start(self, compiling: Any) -> None:
        if not self._depth:
            self._began = time.monotonic()
        self._depth += 1

    def on_end(self, compiling: Any) -> None:
        if self._depth == 1:
            self._seconds += time.monotonic() - self._began
        self._depth = max(self._depth - 1, 0)

    def seconds(self) -> float:
        """How long this process has compiled so far."""
        return self._seconds + (time.monotonic() - self._began if self._depth else 0.0)


_stopwatch = _Stopwatch()
event.register("numba:compile", _stopwatch)
event.register("numba:run_pass", _stopwatch)  # Oracles are C callbacks, which send only these.
compile_seconds = _stopwatch.seconds


class _OneAtATime(event.Listener):
    """On a node's first run, lets one process compile while the others wait to load its work."""

    def __init__(self) -> None:
        self._package = os.open(Path(__file__).parent, os.O_RDONLY)

    def on_start(self, compiling: Any) -> None:
        with suppress(OSError, ImportError):  # Without locks, all compile.
            import fcntl

            fcntl.flock(self._package, fcntl.LOCK_EX)

    def on_end(self, compiling: Any) -> None:
        pass

    def close(self) -> None:
        os.close(self._package)


@cache
def prepare(method: str) -> None:
    """Get a worker process ready for a method."""
    with closing(_OneAtATime()) as queue, event.install_listener("numba:compile", queue):
        warm_up(method)
    threadpool_limits(1, "blas")  # More would change sums' last bits, and take others' cores.
