"""The master method's loop: improve the prices, and when they are good enough, try for a plan."""

from contextlib import suppress

from distsep.methods.base import Method
from distsep.methods.master import attempts, dive, prices, proof
from distsep.methods.master.dealer import Dealer
from distsep.methods.master.state import State
from distsep.methods.master.work import Unsolved, Work
from distsep.shard.run import Run


class Master(Method):
    """Column generation over a pool of atoms that the coordinator keeps."""

    state: State

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.state = State()
        self._dealer = Dealer(run)

    def step(self) -> None:
        state = self.state
        try:
            _step(Work(self.run, state, self._dealer))
        except Unsolved:
            if state.phase != "dive":
                state.stalled = "the problem's numbers proved too far apart for HiGHS"
            state.phase = "prices"

    def finish(self) -> None:
        if self.state.phase not in ("start", "inherit") and not self.run.record.stopped:
            with suppress(Unsolved):
                attempts.last_attempt(Work(self.run, self.state, self._dealer))


def _step(work: Work) -> None:
    state = work.state
    if state.pricings >= _most_pricings(work) and not state.stalled:
        state.stalled, state.phase = "the prices took too many rounds to settle", "prices"
    if state.phase == "start":
        prices.begin(work)
    elif state.phase == "inherit":
        prices.inherit(work)
    elif state.phase == "proof":
        proof.probe(work)
    elif state.phase == "dive":
        state.phase = "dive" if dive.descend(work) else "prices"
    elif not state.stalled and prices.improve(work):
        return
    elif not attempts.attempt(work):
        work.run.record.stopped = state.exhausted or state.stalled or _last_word(work)


def _most_pricings(work: Work) -> int:
    """Far more than any problem that converges has needed. It is why every run ends."""
    return 1000 + 20 * min(len(work.run.rows), 200)


def _last_word(work: Work) -> str:
    if work.run.outline.convex:
        return "the bound reached the accuracy of the oracles"
    return "the search for a better plan ran out"
