"""The algorithms, one to a file."""

from functools import cache
from importlib import import_module

from distsep.core.settings import Settings
from distsep.methods.base import Method
from distsep.methods.policy import mode_for
from distsep.recovery.final_point import check_final_point
from distsep.shard.outline import Outline

_HOMES = {
    "two-stage": ("two_stage", "TwoStage"),
    "two-stage-paper": ("paper.two_stage", "TwoStagePaper"),
    "stochastic-dual": ("paper.stochastic_dual", "StochasticDual"),
    "dual-subgradient": ("paper.dual_subgradient", "DualSubgradient"),
    "master": ("two_stage", "TwoStage"),
}


def choose_method(outline: Outline, settings: Settings) -> tuple[str, type[Method]]:
    """The name and class of the method that runs this problem."""
    check_final_point(outline, settings)
    name = settings.method
    if name == "two-stage" and mode_for(outline, settings) == "master":
        name = "master"
    module, kind = _HOMES[name]
    return name, getattr(import_module(f"distsep.methods.{module}"), kind)


@cache
def warm_up(name: str) -> None:
    """Have the kernels of this method and of recovery ready, so that no solve waits for them."""
    from distsep.methods.rehearsal import load_or_rehearse

    module, kind = _HOMES[name]
    load_or_rehearse(name, getattr(import_module(f"distsep.methods.{module}"), kind))
