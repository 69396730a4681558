"""A module for each modelling library, whose `solve(model, run)` reads a model into a `Program`,
has `run` solve that, and writes the outcome back."""

from collections.abc import Callable

from distsep.core.errors import InputError
from distsep.models.linear.program import Program
from distsep.models.linear.race import Solved

Run = Callable[[Program], Solved]


def not_linear(what: str) -> InputError:
    """The error for a part of a model that is not linear."""
    return InputError(f"{what} is not linear; solve_model takes linear and mixed-integer models")
