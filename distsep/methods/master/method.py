"""The master method's loop: improve the prices, and when they are good enough, try for a plan."""

from contextlib import suppress

from distsep.methods.base import Method
from distsep.methods.master import dive, plans, prices, proof
from distsep.methods.master.dealer import Dealer
from distsep.methods.master.state import State
from distsep.methods.master.work import Unsolved, Work
from distsep.run import Run

#: The attempts at a plan, each with its effort, in the order in which they are made.
_WITH_BLOCKS = (("combine", 0), ("combine", 1), ("dive", 0), ("combine", 2), ("combine", 3))
_WITH_ORACLES = (
    *(("dive", 0), ("choose", 0), ("vary", 1)),
    *(("dive", 0), ("vary", 1), ("dive", 0), ("vary", 2)),
)
_LAST_SECONDS = 3.0  # for a plan, when a run is stopped without one


class Master(Method):
    """Column generation over a pool of atoms that the coordinator keeps."""

    state: State

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.state = State()
        self._dealer = Dealer(run)

    def step(self) -> None:
        work = Work(self.run, self.state, self._dealer)
        try:
            _step(work)
        except Unsolved:
            _give_up_phase(work)

    def finish(self) -> None:
        work = Work(self.run, self.state, self._dealer)
        if self.state.phase == "start" or self.run.record.stopped:
            return
        with suppress(Unsolved):
            plans.relax(work)
        if not self.run.solved and not self.run.outline.convex:
            seconds = min(max(self.run.seconds_left, 0.5), _LAST_SECONDS)
            with suppress(Unsolved):
                (plans.combine if work.dealer.roster.blocks else plans.choose)(work, 0, seconds)


def _step(work: Work) -> None:
    state = work.state
    if state.pricings >= 1000 + 20 * min(len(work.run.rows), 200) and not state.stalled:
        state.stalled, state.phase = "the prices took too many rounds to settle", "prices"
    if state.phase == "start":
        prices.begin(work)
    elif state.phase == "proof":
        proof.probe(work)
    elif state.phase == "dive":
        state.phase = "dive" if dive.descend(work) else "prices"
    elif state.pricings >= state.next_attempt and state.attempts < 2:
        state.next_attempt *= 3
        _attempt(work)
    elif (state.stalled or not prices.improve(work)) and not _attempt(work):
        work.run.record.stopped = state.stalled or state.exhausted or _last_word(work)


def _attempt(work: Work) -> bool:
    """Make the next attempt at a plan. Returns False if none is left."""
    run, state = work.run, work.state
    schedule = _WITH_BLOCKS if work.dealer.roster.blocks else _WITH_ORACLES
    if run.outline.convex:
        schedule = schedule[:1]
    if state.exhausted or state.attempts >= len(schedule):
        return False
    kind, effort = schedule[state.attempts]
    state.attempts += 1
    plans.relax(work)
    if run.solved:
        return True
    if kind == "combine":
        plans.combine(work, effort, run.seconds_left)
    elif kind == "dive":
        dive.begin(work)
    else:
        if kind == "vary":
            plans.vary(work)
        plans.choose(work, effort, run.seconds_left)
    return True


def _give_up_phase(work: Work) -> None:
    state = work.state
    if state.phase != "dive":
        state.stalled = "the problem's numbers proved too far apart for HiGHS"
    state.phase = "prices"


def _last_word(work: Work) -> str:
    if work.run.outline.convex:
        return "the bound reached the accuracy of the oracles"
    return "the search among the agents' answers ran out"
