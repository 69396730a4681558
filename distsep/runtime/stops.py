"""Requests to stop a run: Ctrl-C, SIGTERM and the time limit."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_REASONS = {signal.SIGINT: "the run was interrupted", signal.SIGTERM: "the run was told to stop"}

# Wrappers such as `timeout` and `uv run` pass one signal on twice, which is no second request.
_ECHO_SECONDS = 0.3


class Stop:
    """When, and why, the run is to end. Times are by `time.monotonic`."""

    def __init__(self) -> None:
        self.deadline = math.inf
        self.signalled = math.inf
        self.urgent = False  # a second signal: return what there is, at once
        self._signal = ""

    @property
    def due(self) -> float:
        """When the run is to end."""
        return min(self.deadline, self.signalled)

    @property
    def reason(self) -> str:
        """Why it is to end now; empty if it is not."""
        passed = time.monotonic() >= self.deadline
        return self._signal or ("the time limit passed" if passed else "")

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Take Ctrl-C and SIGTERM as requests to stop. Only the main thread can."""
        on_main = threading.current_thread() is threading.main_thread()
        before = {n: signal.signal(n, self._handle) for n in _REASONS} if on_main else {}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, frame: Any) -> None:
        now = time.monotonic()
        self.urgent = now > self.signalled + _ECHO_SECONDS
        self.signalled = min(self.signalled, now)
        self._signal = self._signal or _REASONS[signal.Signals(number)]
