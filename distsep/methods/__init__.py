"""The algorithms, one to a file."""

from functools import cache
from importlib import import_module

from distsep.core.settings import Settings
from distsep.methods.base import Method
from distsep.recovery.final_point import check_final_point
from distsep.shard.outline import Outline

_HOMES = {
    "two-stage": ("two_stage", "TwoStage"),
    "two-stage-paper": ("paper.two_stage", "TwoStagePaper"),
    "stochastic-dual": ("paper.stochastic_dual", "StochasticDual"),
    "dual-subgradient": ("paper.dual_subgradient", "DualSubgradient"),
    "master": ("master", "Master"),
}

_MOST_FAST_AGENTS, _MOST_SLOW_AGENTS = 1999, 20_000
_ROWS = 100


def choose_method(outline: Outline, settings: Settings) -> tuple[str, type[Method]]:
    """The name and class of the method that runs this problem."""
    check_final_point(outline, settings)
    name = settings.method
    if name == "two-stage" and settings.final_point == "feasible":
        few = _suits_master(outline)
        if few and (outline.slow or outline.rows.equalities.any() or not outline.compiled):
            name = "master"
        elif few or _master_can_help(outline):
            return name, import_module("distsep.methods.master.relay").Relay
    module, kind = _HOMES[name]
    return name, getattr(import_module(f"distsep.methods.{module}"), kind)


def _suits_master(outline: Outline) -> bool:
    """Whether the agents are so few, or so slow, that an LP in each round is worth its time."""
    return outline.agents <= (_MOST_SLOW_AGENTS if outline.slow else _MOST_FAST_AGENTS)


def _master_can_help(outline: Outline) -> bool:
    """Whether its LP is still of a size that it can take over where the two stages stall."""
    return _MOST_FAST_AGENTS < outline.agents <= _MOST_SLOW_AGENTS and len(outline.rows) <= _ROWS


@cache
def warm_up(name: str) -> None:
    """Have the kernels of this method and of recovery ready, so that no solve waits for them."""
    from distsep.methods.rehearsal import rehearse

    module, kind = _HOMES[name]
    settings = Settings(method=name, tol=1e-12, max_calls=4000)
    rehearse(getattr(import_module(f"distsep.methods.{module}"), kind), settings)
