"""Recovery for agents that are MILP blocks: fix what their atoms agree on, solve for the rest."""

from distsep.recovery.blocks.goal import Goal, Recovered
from distsep.recovery.blocks.search import MAX_EFFORT, recover_with_blocks

__all__ = ["MAX_EFFORT", "Goal", "Recovered", "recover_with_blocks"]
