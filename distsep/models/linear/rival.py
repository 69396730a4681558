"""The decomposition of a whole model: on the caller's thread, or on its own beside HiGHS."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from distsep.core.errors import OutOfTime
from distsep.core.result import Progress, Result
from distsep.core.settings import Settings
from distsep.models.linear.layout import Layout
from distsep.runtime.stops import Stop


class Leash(Stop):
    """A stop that follows the run's, and that the run may also call for by itself."""

    def __init__(self, outer: Stop) -> None:
        super().__init__()
        self._outer, self._pulled = outer, math.inf

    @property
    def due(self) -> float:
        return min(self._outer.due, self._pulled)

    @property
    def reason(self) -> str:
        return self._outer.reason or ("it was stopped" if self._pulled < math.inf else "")

    @property
    def grace(self) -> float:
        return self._outer.grace

    def pull(self, urgent: bool) -> None:
        """Ask for the best plan so far or, if urgent, for an end at once."""
        self._pulled = min(self._pulled, time.monotonic())
        self.urgent = self.urgent or urgent


class Rival:
    """One decomposition. The engine, and with it Numba's kernels, are loaded only when it runs."""

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self._layout, self._settings = layout, settings
        self.kinds: dict[str, int] = {}  # the blocks by their shapes, once they are made

    def solve(
        self, stop: Stop, progress: Callable[[Progress], None] | None, alone: bool = True
    ) -> Result:
        """Run it. Unless it is alone it leaves a core to HiGHS, and never calls on it for help."""
        began = time.monotonic()
        from numba.core.event import install_timer

        from distsep.agents.milp import MilpAgents
        from distsep.models.linear.agents import problem_of
        from distsep.runtime.backends.threads import usable_cores
        from distsep.runtime.driver import shard_count, solve_until

        # Loading counts as start-up, and toward the time limit only in a race.
        loading, settings = [time.monotonic() - began], self._settings
        stop.deadline += loading[0]
        with install_timer("numba:compiler_lock", loading.append):
            problem = problem_of(self._layout, search=alone, due=lambda: stop.due)
        kinds: dict[str, int] = {}
        for group in problem.groups:
            for kind, count in group.kinds().items() if isinstance(group, MilpAgents) else ():
                kinds[kind] = kinds.get(kind, 0) + count
        self.kinds = kinds
        if alone and settings.time_limit is not None:
            left = stop.deadline + sum(loading[1:]) - time.monotonic()
            settings = replace(settings, time_limit=max(left, 1e-9))
        elif not alone:
            if stop.reason:
                raise OutOfTime
            settings = replace(settings, shards=shard_count(problem, settings, usable_cores() - 1))
        result = solve_until(problem, settings, stop, progress)
        startup = result.seconds["startup"] + sum(loading)
        return replace(result, seconds=result.seconds | {"startup": startup})

    def start(self, leash: Leash, post: Callable[[Any], None]) -> None:
        """Run it on a thread, which posts each step, and last the result or an exception."""

        def run() -> None:
            try:
                post(self.solve(leash, post, alone=False))
            except Exception as error:
                post(error)

        threading.Thread(target=run, name="distsep decomposition", daemon=True).start()
