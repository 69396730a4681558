"""Times how long this process waits for the compiler, and tells the user if that is long."""

import logging
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

_QUIET_SECONDS = 1.0

_KERNELS = "distsep is compiling its kernels. That takes a minute or two, and is done only once."
_OTHER = "distsep is compiling the code that this problem needs. That takes some seconds."


class _Stopwatch(event.Listener):
    """Times compiling, but not loading from the cache. Numba compiles on one thread at a time."""

    def __init__(self) -> None:
        self.depth, self._began, self._seconds = 0, 0.0, 0.0
        self._own, self._own_seconds = False, 0.0  # A user's other Numba code is not announced.
        self._alarm: threading.Timer | None = None

    def on_start(self, compiling: Any) -> None:
        if not self.depth:
            self._began, self._own = time.monotonic(), _called_by_distsep()
            if self._own and not _said:
                self._alarm = _alarm(_QUIET_SECONDS - self._own_seconds, _notices[-1])
        self.depth += 1

    def on_end(self, compiling: Any) -> None:
        if self.depth == 1:
            self._seconds += (seconds := time.monotonic() - self._began)
            self._own_seconds += self._own * seconds
            if self._alarm is not None:
                self._alarm.cancel()
        self.depth = max(self.depth - 1, 0)

    def seconds(self) -> float:
        """How long this process has compiled so far."""
        return self._seconds + (time.monotonic() - self._began if self.depth else 0.0)


_said: set[str] = set()
_notices = [_OTHER]
_stopwatch = _Stopwatch()
event.register("numba:compile", _stopwatch)
event.register("numba:run_pass", _stopwatch)  # Oracles are C callbacks, which send only these.
compile_seconds = _stopwatch.seconds


def under_way() -> bool:
    """Whether some thread is compiling."""
    return _stopwatch.depth > 0


@contextmanager
def timed() -> Iterator[None]:
    """Count the block as compiling. Only the holder of Numba's compiler lock may enter it."""
    _stopwatch.on_start(None)
    try:
        yield
    finally:
        _stopwatch.on_end(None)


@contextmanager
def of_the_engine() -> Iterator[None]:
    """The block compiles the engine's many kernels, and all its time counts as compiling."""
    _notices.append(_KERNELS)
    try:
        with global_compiler_lock, timed():
            yield
    finally:
        _notices.pop()


@contextmanager
def elsewhere() -> Iterator[None]:
    """The block waits while other processes compile the engine's kernels."""
    alarm = _alarm(_QUIET_SECONDS, _KERNELS)
    try:
        yield
    finally:
        alarm.cancel()


def _called_by_distsep() -> bool:
    modules = (
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    return any(str(name).startswith("distsep.") and name != __name__ for name in modules)


def _alarm(seconds: float, notice: str) -> threading.Timer:
    alarm = threading.Timer(seconds, _say, [notice])
    alarm.daemon = True
    alarm.start()
    return alarm


def _say(notice: str) -> None:
    """One notice is enough for a process."""
    if not _said:
        _said.add(notice)
        logging.getLogger("distsep.kernels").warning(notice)
