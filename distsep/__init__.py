"""Feasible plans with a proven gap, for very many agents that share a few resources.

The names in ``__all__`` are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distsep.agents.batch import BatchAgents
    from distsep.agents.check import check_agents
    from distsep.agents.compiled import CompiledAgents
    from distsep.agents.custom import Answer
    from distsep.agents.cvxpy import CvxpyAgents
    from distsep.agents.function import FunctionAgents
    from distsep.agents.milp import Milp, MilpAgents
    from distsep.agents.native import Reply
    from distsep.agents.options import OptionAgents
    from distsep.agents.parts import Parts
    from distsep.api.allocate import allocate
    from distsep.api.charge import charge
    from distsep.api.milp import milp
    from distsep.api.solve_model import solve_model
    from distsep.core.errors import DistsepError, InputError, OracleError
    from distsep.core.problem import Problem
    from distsep.core.result import Result, load
    from distsep.runtime.driver import solve

__version__ = "0.1.0"

# Imported on first use, so that `distsep --help` does not wait for NumPy and Numba.
_HOMES = {
    "Answer": "agents.custom",
    "OptionAgents": "agents.options",
    "Parts": "agents.parts",
    "allocate": "api.allocate",
    "charge": "api.charge",
    "milp": "api.milp",
    "solve_model": "api.solve_model",
    "BatchAgents": "agents.batch",
    "FunctionAgents": "agents.function",
    "Milp": "agents.milp",
    "MilpAgents": "agents.milp",
    "CompiledAgents": "agents.compiled",
    "Reply": "agents.native",
    "CvxpyAgents": "agents.cvxpy",
    "DistsepError": "core.errors",
    "InputError": "core.errors",
    "OracleError": "core.errors",
    "Problem": "core.problem",
    "Result": "core.result",
    "check_agents": "agents.check",
    "load": "core.result",
    "solve": "runtime.driver",
    # Not public: `Result` reaches its HTML through these, since core/ imports no other layer.
    "result_card": "report.card",
    "result_page": "report.result",
}

__all__ = [
    "Answer",
    "BatchAgents",
    "CompiledAgents",
    "CvxpyAgents",
    "DistsepError",
    "FunctionAgents",
    "InputError",
    "Milp",
    "MilpAgents",
    "OptionAgents",
    "OracleError",
    "Parts",
    "Problem",
    "Reply",
    "Result",
    "allocate",
    "charge",
    "check_agents",
    "load",
    "milp",
    "solve",
    "solve_model",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distsep' has no attribute {name!r}")
    return getattr(import_module(f"distsep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
