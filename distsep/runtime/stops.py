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

# A run returns within this share of its time limit, and so many seconds, after the limit.
_LIMIT_SHARE, _LIMIT_SECONDS = 0.05, 1.0
_SIGNAL_SECONDS = 4.0  # likewise after a signal


class Stop:
    """When, and why, the run is to end. Times are by `time.monotonic`."""

    def __init__(self) -> None:
        self.deadline = math.inf
        self.signalled = math.inf
        self.urgent = False  # a second signal: return what there is, at once
        self.over = False  # the run has ended, so a second signal can only end the program
        self._signal, self._heard, self._limit = "", -math.inf, 0.0

    def limit(self, seconds: float | None, began: float) -> None:
        """Set the time limit of a run that began then."""
        self.deadline, self._limit = began + (seconds or math.inf), seconds or 0.0

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The block's time does not count toward the limit. It is for starting a cluster."""
        began, deadline, self.deadline = time.monotonic(), self.deadline, math.inf
        try:
            yield
        finally:
            self.deadline = deadline + time.monotonic() - began

    @property
    def grace(self) -> float:
        """How long after `due` the run may take to return."""
        after_limit = _LIMIT_SHARE * self._limit + _LIMIT_SECONDS
        if self.signalled < self.deadline:
            return min(_SIGNAL_SECONDS, self.deadline - self.signalled + after_limit)
        return after_limit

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
        again = self.signalled < now and now > self._heard + _ECHO_SECONDS
        self.urgent, self._heard = self.urgent or again, now
        self.signalled = min(self.signalled, now)
        self._signal = self._signal or _REASONS[signal.Signals(number)]
        if again and self.over:
            raise KeyboardInterrupt
