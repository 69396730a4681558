"""Lets a stop through while a Python oracle is at work, even one that never returns."""

import atexit
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np

from distsep.core.arrays import Ints
from distsep.core.errors import OutOfTime

T = TypeVar("T")

_POLL_SECONDS = 0.05
_PREFIX = "distsep "
_current = threading.local()


class Lane:
    """A thread that runs calls in order. Unlike an executor's, it does not hold up the exit."""

    def __init__(self, name: str) -> None:
        self.in_user_code = 0  # how many watched calls it is inside
        self._calls: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        threading.Thread(target=self._serve, name=_PREFIX + name, daemon=True).start()

    def post(self, call: Callable[[], None]) -> None:
        """Queue a call that raises nothing."""
        self._calls.put(call)

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        """Queue `function(*args)`."""
        future: Future[T] = Future()

        def call() -> None:
            try:
                future.set_result(function(*args))
            except BaseException as error:
                future.set_exception(error)

        self.post(call)
        return future

    def close(self) -> None:
        """Let the thread end after the calls that are queued."""
        self._calls.put(None)

    def _serve(self) -> None:
        while (call := self._calls.get()) is not None:
            call()
            del call  # An idle lane should keep no shard alive.


@atexit.register
def lanes_ended(seconds: float = 1.0) -> bool:
    """Wait for closed lanes to end. One that is in compiled code can crash Python as it exits."""
    end = time.monotonic() + seconds
    lanes = [thread for thread in threading.enumerate() if thread.name.startswith(_PREFIX)]
    for lane in lanes:
        lane.join(max(end - time.monotonic(), 0))
    return not any(lane.is_alive() for lane in lanes)


class Watch:
    """Stands between the one thread that works on some shards and their Python oracles.

    Work comes in numbered turns. Once a turn is cut, its oracle calls raise `OutOfTime`. They run
    on a lane of their own, so that one which hangs can be left behind. Later calls wait for it:
    an oracle is never entered twice at once.
    """

    def __init__(self) -> None:
        #: The present turn and the last one that was cut. Compiled oracles read them.
        self.turns = np.array([0, -1], np.int64)
        self._turn, self._cut = 0, -1
        self._lane: Lane | None = None

    def run(self, turn: int, function: Callable[..., T], *args: Any) -> T:
        """Run `function(*args)` on this thread, as part of a turn."""
        outer = getattr(_current, "watch", None)
        self._turn = self.turns[0] = turn
        _current.watch = self
        try:
            return function(*args)
        finally:
            _current.watch = outer

    def cut(self, turn: int) -> None:
        """Cut this turn and all before it. Any thread may call it."""
        self._cut = self.turns[1] = max(self._cut, turn)

    def close(self) -> None:
        """Let the lane end. A later call gets a new one."""
        if self._lane is not None:
            self._lane.close()
            self._lane = None

    def ask(self, function: Callable[..., T], *args: Any) -> T:
        """The result of a user's `function(*args)`, unless the turn is cut first."""
        return self.host(watched, function, *args)

    def host(self, function: Callable[..., T], *args: Any) -> T:
        """Run `function(*args)` on the lane, where its `watched` calls need no change of thread.

        It is left behind only inside such a call, which then raises `OutOfTime` in it too.
        """
        turn, done = self._turn, threading.Lock()
        lane = self._lane = self._lane or Lane("oracle")
        outcome: dict[str, Any] = {}

        def call() -> None:
            _current.lane, _current.is_cut = lane, lambda: turn <= self._cut
            try:
                if turn > self._cut:
                    outcome["value"] = function(*args)
            except BaseException as error:
                outcome["error"] = error
            done.release()

        # A bare lock, since a future would double the time that this adds to each call.
        done.acquire()
        lane.post(call)
        while not (turn <= self._cut and lane.in_user_code):
            if done.acquire(timeout=_POLL_SECONDS):
                break
        if "value" in outcome:
            return outcome["value"]
        raise outcome.get("error") or OutOfTime


def abandoned() -> bool:
    """Whether nobody waits any more for the call that runs on this thread."""
    return hasattr(_current, "is_cut") and _current.is_cut()


def turns() -> Ints | None:
    """`Watch.turns` of the backend that runs this thread, if one does."""
    watch: Watch | None = getattr(_current, "watch", None)
    return None if watch is None else watch.turns


def let_go() -> None:
    """Stop waiting for the oracle call that hangs. That oracle must never be asked again."""
    if (watch := getattr(_current, "watch", None)) is not None:
        watch.close()


def hosted(function: Callable[..., T], *args: Any) -> T:
    """Run a function that makes many `watched` calls, with one change of thread for them all."""
    watch: Watch | None = getattr(_current, "watch", None)
    return function(*args) if watch is None else watch.host(function, *args)


def watched(function: Callable[..., T], *args: Any) -> T:
    """Call a user's code, under the watch of the backend that runs this thread, if one does."""
    if (watch := getattr(_current, "watch", None)) is not None:
        return watch.ask(function, *args)
    if (lane := getattr(_current, "lane", None)) is None:
        return function(*args)
    if _current.is_cut():
        raise OutOfTime
    lane.in_user_code += 1
    try:
        value = function(*args)
    finally:
        lane.in_user_code -= 1
    if _current.is_cut():  # The caller may have gone on without it, so it must change nothing.
        raise OutOfTime
    return value
