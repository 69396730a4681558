"""`distsep.solve_model`, for the models of Pyomo, PuLP, linopy and CVXPY."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from distsep.core.errors import InputError
from distsep.core.result import Progress, Result
from distsep.core.settings import Settings
from distsep.models.linear.race import solve_program
from distsep.runtime.progress import shown

# Each library's class of models. They are told by name, so that no library is imported needlessly.
_MODELS = {"pyomo": "BlockData", "pulp": "LpProblem", "linopy": "Model", "cvxpy": "Problem"}


def solve_model(
    model: Any,
    *,
    solver: str = "auto",
    progress: bool | Callable[[Progress], None] | None = None,
    **options: Any,
) -> Result:
    """Solve a linear or mixed-integer model, and write the plan into its variables.

    Args:
        model: A Pyomo `ConcreteModel`, a PuLP `LpProblem`, a linopy `Model` or a CVXPY `Problem`.
        solver: "auto", or "decomposition" or "highs" to use that one alone.
        progress: As in `distsep.solve`, and so are the other options.
    """
    library, settings = _library_of(model), Settings.of(options)
    adapter = import_module(f"distsep.api.libraries.{library}")
    with shown(progress, settings) as listener:
        run = partial(solve_program, settings=settings, solver=solver, progress=listener)
        return adapter.solve(model, run).result


def _library_of(model: Any) -> str:
    for kind in type(model).__mro__:
        if _MODELS.get(library := kind.__module__.partition(".")[0]) == kind.__name__:
            return library
    raise InputError(
        "solve_model takes a Pyomo ConcreteModel, a PuLP LpProblem, a linopy Model or a CVXPY "
        f"Problem, not a {type(model).__name__}. For matrices use distsep.milp, and for a "
        "distsep.Problem use distsep.solve"
    )
