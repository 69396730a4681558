"""Feasible plans with a proven gap, for very many agents that share a few resources.

The names in ``__all__`` are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distsep.agents.batch import BatchAgents
    from distsep.agents.check import check_agents
    from distsep.agents.custom import Answer
    from distsep.agents.cvxpy import CvxpyAgents
    from distsep.agents.function import FunctionAgents
    from distsep.agents.milp import Milp, MilpAgents
    from distsep.driver import solve
    from distsep.errors import DistsepError, InputError, OracleError
    from distsep.problem import Problem
    from distsep.result import Result
    from distsep.saved.results import load

__version__ = "0.1.0"

# Imported on first use, so that `distsep --help` does not wait for NumPy and Numba.
_HOMES = {
    "Answer": "agents.custom",
    "BatchAgents": "agents.batch",
    "FunctionAgents": "agents.function",
    "Milp": "agents.milp",
    "MilpAgents": "agents.milp",
    "CvxpyAgents": "agents.cvxpy",
    "DistsepError": "errors",
    "InputError": "errors",
    "OracleError": "errors",
    "Problem": "problem",
    "Result": "result",
    "check_agents": "agents.check",
    "load": "saved.results",
    "solve": "driver",
}

__all__ = [
    "Answer",
    "BatchAgents",
    "CvxpyAgents",
    "DistsepError",
    "FunctionAgents",
    "InputError",
    "Milp",
    "MilpAgents",
    "OracleError",
    "Problem",
    "Result",
    "check_agents",
    "load",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distsep' has no attribute {name!r}")
    return getattr(import_module(f"distsep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
