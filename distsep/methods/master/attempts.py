"""The attempts at a plan, from the cheapest on, and when to stop making them."""

import numpy as np

from distsep.methods.master import dive, plans
from distsep.methods.master.work import Work
from distsep.recovery.blocks import MAX_EFFORT

Attempt = tuple[str, int]  # its kind and its effort

_REPAIRS = [("repair", 0), ("repair", 1), ("repair", 2), ("repair", 3)]
_COMBINING = [("combine", effort) for effort in range(MAX_EFFORT + 1)]
_CHOOSING = [("choose", 0), ("dive", 0), ("vary", 0), ("vary", 1), ("dive", 0), ("vary", 2)]

_FRUITFUL = 0.05  # An attempt that closes less of the gap was in vain.
_IN_VAIN = 2  # So many searches of the pool in a row that were in vain end the run.
_LAST_SECONDS = 3.0  # for a plan, when a run is stopped without one


def schedule(work: Work) -> list[Attempt]:
    """The attempts that suit the problem.

    Repair asks the oracles very often, one call after another, so it comes first only where they
    are compiled. It is of little use for equality rows, which suit diving best. A rescue is a
    repair that is made only while there is no plan.
    """
    run, roster = work.run, work.dealer.roster
    if run.outline.convex or run.settings.final_point != "feasible":
        return [("round", 0), ("combine", 0)] if roster.blocks else [("round", 0)]
    equalities = run.rows.equalities.any()
    if run.outline.compiled and not (equalities or run.outline.slow):
        repairs = _REPAIRS[-1:] if work.state.inherited else _REPAIRS
        return [*repairs, *(_COMBINING if roster.blocks else _CHOOSING)]
    if roster.blocks:
        return [_COMBINING[0], ("dive", 0), *_COMBINING[1:]] if equalities else _COMBINING
    repair = "rescue" if equalities or run.outline.slow else "repair"
    return [*_CHOOSING[:3], (repair, 0), *_CHOOSING[3:]]


def attempt(work: Work) -> bool:
    """Make the next attempt. Returns False if none is left."""
    run, state = work.run, work.state
    left = schedule(work)[state.attempts :]
    if state.exhausted or not left or state.in_vain >= _IN_VAIN:
        return False
    (kind, effort), gap = left[0], run.record.gap
    state.attempts += 1
    if kind == "dive" and _dive_is_idle(work):
        return True
    plans.relax(work)
    if run.solved or run.settings.final_point != "feasible":
        return True
    if kind == "repair" or (kind == "rescue" and not run.record.feasible):
        plans.repair(work, effort)
    elif kind == "dive":
        dive.begin(work)
    elif kind == "combine":
        plans.combine(work, effort, run.seconds_left)
    elif kind in ("choose", "vary"):
        if kind == "vary":
            plans.vary(work)
        plans.choose(work, effort, run.seconds_left)
        in_vain = run.record.feasible and run.record.gap > (1 - _FRUITFUL) * gap
        state.in_vain = state.in_vain + 1 if in_vain and len(state.owner) > plans.CORE else 0
    return True


def _dive_is_idle(work: Work) -> bool:
    """Whether blocks have given a plan, and whole atoms will hardly meet the equalities."""
    run, state = work.run, work.state
    if not (work.dealer.roster.blocks and run.record.feasible):
        return False
    usage = state.mixture(state.weight).atoms.usage(len(run.rows))
    amounts = usage.data[run.rows.equalities[usage.indices]]
    # Amounts from a short list (all ones, say) can add up exactly. Continuous ones hardly do.
    return len(np.unique(amounts)) > max(run.outline.agents, len(run.rows))


def last_attempt(work: Work) -> None:
    """The run is stopped: make a plan of the pool as it is, soon."""
    run = work.run
    plans.relax(work)
    if run.solved or run.settings.final_point != "feasible":
        return
    if schedule(work)[0][0] == "repair":
        plans.repair(work, 0)
    if not run.record.feasible:
        seconds = min(max(run.seconds_left, 1.0), _LAST_SECONDS)
        search = plans.combine if work.dealer.roster.blocks else plans.choose
        search(work, 0, seconds)
