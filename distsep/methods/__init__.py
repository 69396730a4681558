"""The algorithms, one to a file."""

from functools import cache
from importlib import import_module

from distsep.methods.base import Method
from distsep.recovery.final_point import check_final_point
from distsep.run import Outline
from distsep.settings import Settings

_HOMES = {
    "two-stage": ("two_stage", "TwoStage"),
    "two-stage-paper": ("two_stage_paper", "TwoStagePaper"),
    "stochastic-dual": ("stochastic_dual", "StochasticDual"),
    "dual-subgradient": ("dual_subgradient", "DualSubgradient"),
    "master": ("master", "Master"),
}

_MOST_FAST_AGENTS, _MOST_SLOW_AGENTS = 1999, 20_000


def choose_method(outline: Outline, settings: Settings) -> tuple[str, type[Method]]:
    """The name and class of the method that runs this problem."""
    check_final_point(outline, settings)
    name = settings.method
    if name == "two-stage" and settings.final_point == "feasible" and _suits_master(outline):
        if outline.compiled and not (outline.slow or outline.rows.equalities.any()):
            return name, import_module("distsep.methods.master.relay").Relay
        name = "master"
    module, kind = _HOMES[name]
    return name, getattr(import_module(f"distsep.methods.{module}"), kind)


def _suits_master(outline: Outline) -> bool:
    """Whether the agents are so few, or so slow, that an LP in each round is worth its time."""
    return outline.agents <= (_MOST_SLOW_AGENTS if outline.slow else _MOST_FAST_AGENTS)


@cache
def warm_up(name: str) -> None:
    """Have the kernels of this method and of recovery ready, so that no solve waits for them."""
    from distsep.methods.rehearsal import rehearse

    module, kind = _HOMES[name]
    settings = Settings(method=name, tol=1e-12, max_calls=4000)
    rehearse(getattr(import_module(f"distsep.methods.{module}"), kind), settings)
