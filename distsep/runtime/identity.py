"""What a checkpoint must share with the run that resumes from it, and how the two differ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsep.core.agents import digest
from distsep.core.problem import Problem, Unmade
from distsep.core.settings import Settings

# The others (the tolerance, limits, the backend) may change: they only say where and how long.
_BINDING = (
    "method",
    "seed",
    "reduction",
    "final_point",
    "step",
    "step_rule",
    "batch",
    "line_search",
)

AGENTS = "the number of agents"

Identity = dict[str, dict[str, Any]]


def identity_of(problem: Problem, settings: Settings) -> Identity:
    """Values that can be shown to a user, and digests of what is too large for that."""
    values = {
        AGENTS: "that of its parts" if problem.in_parts else len(problem),
        "the number of rows": len(problem.rows),
        "the kinds of agents": ", ".join(type(group).__name__ for group in problem.groups),
        "maximize": problem.maximize,
    }
    for name in _BINDING:
        value = getattr(settings, name)
        values[name] = value.item() if isinstance(value, np.generic) else value
    # The first release did not take names from a Series, and its checkpoints must still resume.
    numbered = (f"row {j}" for j in range(len(problem.rows)))
    text = "\0".join(numbered if problem.named_by_index else problem.row_names)
    names = np.frombuffer(text.encode(errors="replace"), np.uint8)
    digests = {
        "the capacities": digest(problem.rows.capacity),
        "the rows' senses": digest(problem.rows.low, problem.rows.high),
        "the rows' names": digest(names),
    }
    for number, group in enumerate(problem.groups, 1):
        where = f" of group {number}" if len(problem.groups) > 1 else ""
        traits = {"convexity": str(group.convex)}
        traits |= {"size": str(len(group))} if where and not isinstance(group, Unmade) else {}
        digests |= {f"the {k}{where}": v for k, v in (group.fingerprint() | traits).items()}
    return {"values": values, "digests": digests}


def differences(then: Mapping[str, Any], now: Identity) -> list[str]:
    """What has changed, in words."""
    changed = [
        f"{name} was {then['values'].get(name)}, and is now {value}"
        for name, value in now["values"].items()
        if then["values"].get(name) != value
    ]
    names = [name for name, value in now["digests"].items() if then["digests"].get(name) != value]
    return changed + ([f"there is a change in {', '.join(names)}"] if names else [])
