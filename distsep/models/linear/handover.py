"""Who solves a whole model: the decomposition, HiGHS, or both. The rule and its constants.

HiGHS has a core of its own from the start, and the model as it would get it from the user. A wrong
guess here thus wastes the second core, or a chance to be ahead, but never puts the run far behind.
"""

import logging
from dataclasses import dataclass

from distsep.core.errors import InputError
from distsep.core.settings import Settings
from distsep.models.linear.layout import Layout
from distsep.models.linear.program import Program

SOLVERS = ("auto", "decomposition", "highs")

#: HiGHS tries a small model in the caller's process for so long, before anything else is loaded.
TRIAL_SECONDS = 1.0
#: After a decomposition that the user gave has ended with a plan, HiGHS goes on until the run has
#: lasted so long, or so many times as long as the decomposition did. A time limit overrides this.
PATIENCE_SECONDS, PATIENCE_FACTOR = 300.0, 10.0

_SMALL = 600_000  # nonzeros. With more, HiGHS may overrun the trial by much.
_LARGE = 50_000  # nonzeros. With fewer, HiGHS is often done before the kernels are loaded.
_MANY = 100  # agents

# HiGHS's process waits this long. Its presolve alone takes several times the second figure.
_DELAY_SECONDS, _DELAY_PER_NONZERO = 0.1, 1.5e-7

# Options that say how to decompose, and so rule HiGHS out.
_STEERING = ("method", "max_calls", "reduction", "final_point")

_log = logging.getLogger("distsep")


@dataclass(frozen=True)
class Route:
    """What runs."""

    decomposition: bool
    beside: bool  # whether HiGHS runs from the start
    trial: bool = False
    why: str = ""  # why the decomposition does not run


def route_of(layout: Layout, settings: Settings, solver: str, given: bool) -> Route:
    """The route for a model. `given` says whether the user gave its blocks."""
    small = layout.model.matrix.nnz <= _SMALL
    if solver == "decomposition" or (solver == "auto" and steered(settings)):
        return Route(decomposition=True, beside=False)
    why = "HiGHS was asked for" if solver == "highs" else "" if given else _obstacle(layout)
    if why:
        for name in settings.ignored():
            _log.warning(f"the option {name} is ignored, since HiGHS solves the model")
        if settings.ray or settings.checkpoint:
            _log.warning(f"{why}, so HiGHS solves the model here, without Ray or checkpoints")
        return Route(decomposition=False, beside=True, trial=small, why=why)
    if settings.ray or settings.checkpoint:
        return Route(decomposition=True, beside=False)
    clear = layout.model.matrix.nnz >= _LARGE and layout.agents >= _MANY and _sparing(layout)
    return Route(decomposition=True, beside=True, trial=small and not clear)


def check_solver(solver: str) -> None:
    """Refuse an unknown value of the option `solver`."""
    if solver not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")


def steered(settings: Settings) -> bool:
    """Whether the options ask for the decomposition."""
    return any(getattr(settings, name) != getattr(Settings, name) for name in _STEERING)


def delay_of(program: Program) -> float:
    """How long HiGHS's process waits, in case the run is over by then."""
    return _DELAY_SECONDS + _DELAY_PER_NONZERO * program.matrix.nnz


def _obstacle(layout: Layout) -> str:
    """Why decomposition will not pay; empty if it may."""
    if layout.agents < 2:
        return "the model does not fall into blocks"
    if layout.model.integer.any():
        # Even a few blocks may give a better bound than the relaxation, where HiGHS takes hours.
        if layout.agents < 4:
            return "there are few blocks"
        fits = len(layout.master) <= 3 * layout.agents or _sparing(layout)
    else:
        if layout.agents < _MANY // 4:
            return "there are few blocks"
        fits = _sparing(layout)
    return "" if fits else "there are many coupling rows for so few blocks"


def _sparing(layout: Layout) -> bool:
    """Whether the coupling rows are few, beside the agents or beside their own rows."""
    return len(layout.master) <= max(0.75 * layout.agents, len(layout.rows) / 4)
