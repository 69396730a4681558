"""How long the driver waits for each kind of call once a stop is due, and how it presses them.

The times are shares of `Stop.grace`, counted from when the stop is due.
"""

import math
import time
from typing import NamedTuple

from distsep.runtime.backends.base import Backend, Tick
from distsep.runtime.stops import Stop


class Phase(NamedTuple):
    """When a call is told to end, and when its Python oracles and its task are cut off."""

    ends: float
    cut: float


STEP, FINISH, SALVAGE = Phase(0.0, 0.2), Phase(0.45, 0.6), Phase(0.75, math.inf)

_LEAST_SHARE = 0.1  # what a call gets that begins late
_LOAD_SHARE = 0.7  # when a run that has no plan to lose stops waiting for its agents
_LEAST_LOAD = 0.5  # seconds that it waits in any case
_PLAN_SHARE = 0.2  # left for fetching the plan; a larger plan moves the limit forward

# Compiled code cannot be cut off, but it does return. A call is left behind only after so long.
_STUCK_SECONDS, _STUCK_STEPS = 5.0, 5
_PLAN_SECONDS = 30.0  # likewise for a call that asks no oracle, and whose loss would cost the plan


class Abandoned(Exception):
    """A call is no longer waited for."""


class Waits:
    """Makes the ticks for one run's calls."""

    def __init__(self, backend: Backend, stop: Stop) -> None:
        self._backend, self._stop = backend, stop
        self._compiled = 0.0
        self.longest_step = 0.0
        self.has_cut = False  # whether some step or finish lost its oracles

    def leave_time(self, seconds: float) -> None:
        """Make sure that so long is left after the last call."""
        self._stop.deadline -= max(seconds - _PLAN_SHARE * self._stop.grace, 0.0)

    def seconds_for(self, phase: Phase) -> float:
        """How long a call that begins now may take."""
        self._check()
        stop = self._stop
        left = stop.due + phase.ends * stop.grace - time.monotonic()
        return left if left > 0 and phase is STEP else max(left, _LEAST_SHARE * stop.grace)

    def pressing(self, phase: Phase, cutting: bool) -> Tick:
        """For a call that asks oracles. It is hurried, then cut off, and at last left behind."""
        stop, began = self._stop, time.monotonic()
        least = min(self.seconds_for(phase), _LEAST_SHARE * stop.grace)

        def tick() -> None:
            nonlocal cutting
            self._check()
            late = time.monotonic() - max(stop.due + phase.ends * stop.grace, began + least)
            if late >= 0:
                self._backend.hurry()
            if cutting and late >= (phase.cut - phase.ends) * stop.grace:
                self._backend.cut()
                cutting, self.has_cut = False, True
            if late >= stop.grace + max(_STUCK_SECONDS, _STUCK_STEPS * self.longest_step):
                raise Abandoned

        return tick

    def patient(self, cutting: bool = False) -> Tick:
        """For a call whose loss would cost the plan. Its oracles may be cut off as a step's are."""
        began, stop = time.monotonic(), self._stop

        def tick() -> None:
            nonlocal cutting
            self._check()
            late = time.monotonic() - max(stop.due, began)
            if cutting and late >= _LEAST_SHARE * stop.grace:
                self._backend.cut()
                cutting = False
            if late >= _PLAN_SECONDS + 10 * _STUCK_STEPS * self.longest_step:
                raise Abandoned

        return tick

    def loading(self, timed: bool) -> Tick:
        """For a run that has nothing to lose. Only a `timed` call is given up at the time limit."""
        began, stop = time.monotonic(), self._stop

        def tick() -> None:
            self._check()
            now, end = (
                time.monotonic(),
                max(stop.due + _LOAD_SHARE * stop.grace, began + _LEAST_LOAD),
            )
            if stop.due < min(stop.deadline, now) or (timed and now >= end):
                raise Abandoned

        return tick

    def _check(self) -> None:
        """Compiling does not count toward the time limit. A second signal ends every wait."""
        compiled = self._backend.compile_seconds
        if compiled > self._compiled:
            self._stop.deadline += compiled - self._compiled
            self._compiled = compiled
        if self._stop.urgent:
            raise Abandoned


def at_most(seconds: float = math.inf) -> Tick:
    """A tick that gives up after so long, whatever else happens."""
    end = time.monotonic() + seconds

    def tick() -> None:
        if time.monotonic() > end:
            raise Abandoned

    return tick
