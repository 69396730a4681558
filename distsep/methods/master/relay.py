"""For up to some thousands of quick agents: the two stages, and the master if they fall short.

The two stages are ten to fifty times quicker where they succeed. The master then starts from their
prices, atoms and plan.
"""

from typing import Any

from distsep.core.settings import Settings
from distsep.methods.base import Method
from distsep.methods.master.method import Master
from distsep.methods.two_stage import TwoStage
from distsep.shard.run import Run

#: With more agents than this, a gap below `_NEAR` takes the master many seconds and falls little.
_FEW, _NEAR = 200, 1e-3
#: From this many on, not even a tight tolerance is worth that.
_MANY = 2000


class Relay(Method):
    """One method after the other."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._first, self._second = TwoStage(run), Master(run)
        self.state = self._first.state

    def states(self) -> dict[str, Any]:
        return {"state": self.state, "master": self._second.state}

    def step(self) -> None:
        method = self._current()
        method.step()
        if method is self._first and self._falls_short():
            self.run.record.stopped, self._second.state.phase = "", "inherit"

    def finish(self) -> None:
        self._current().finish()

    def _current(self) -> Method:
        return self._first if self._second.state.phase == "start" else self._second

    def _falls_short(self) -> bool:
        run = self.run
        if run.solved or not run.record.stopped:
            return False
        closable = run.outline.convex or run.outline.agents <= _FEW
        asked = run.settings.tol < Settings.tol and run.outline.agents < _MANY
        return closable or asked or run.record.gap > _NEAR
