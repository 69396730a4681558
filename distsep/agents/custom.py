"""What the kinds of agents that run a user's code have in common."""

import copy
import traceback
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from distsep.agents.fingerprint import digest_of
from distsep.core.agents import Agents
from distsep.core.arrays import Ints
from distsep.core.errors import InputError, OracleError


class Answer(NamedTuple):
    """What an oracle returns. A plain tuple of the first two, three or four fields will do.

    A batch oracle gives each field with a leading axis, one entry for each agent that was asked.
    """

    cost: Any
    usage: Any  # of each shared row
    decision: Any = None  # numbers to keep for the plan; without them, the usage is the decision
    error: Any = None  # weight * cost + prices . usage, less a proven bound on its minimum


class CustomAgents(Agents):
    """Agents that are a function and an item of data each."""

    def __init__(self, function: Callable[..., Any], data: Any) -> None:
        if not callable(function):
            raise InputError(
                f"{type(self).__name__} takes a function and then the agents' data, "
                f"but its first argument is a {type(function).__name__}"
            )
        self._function = function
        self._data = _per_agent(data)
        self._numbers = np.arange(_count(self._data))

    def __len__(self) -> int:
        return len(self._numbers)

    def take(self, agents: Ints) -> Self:
        part = copy.copy(self)
        part._data, part._numbers = pick(self._data, agents), self._numbers[agents]
        return part

    def fingerprint(self) -> dict[str, str]:
        return {"oracle": digest_of(self._function), "agents' data": digest_of(self._data)}

    def _fault(self, agent: int, what: str) -> OracleError:
        """An error about one agent, by the number that it has in the user's own group."""
        return OracleError(f"agent {self._numbers[agent]} of {self._label()}: {what}")

    def _label(self) -> str:
        name = getattr(self._function, "__name__", type(self._function).__name__)
        return f"{type(self).__name__}({name})"

    def _call(self, agent: int, function: Callable[..., Any], *args: Any) -> Any:
        """Run a user's function for one agent."""
        try:
            return function(*args)
        except Exception as error:
            raise self._fault(agent, cause(error)) from error


def cause(error: Exception) -> str:
    """An exception from a user's code in one line, with its place, as it may cross processes."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
    return f"raised {type(error).__name__}{place}: {error}"


def as_answer(returned: Any) -> Answer:
    """Read what an oracle returned. Raises ValueError, in words that follow the agent's name."""
    if not isinstance(returned, tuple | list) or not 2 <= len(returned) <= 4:
        sized = isinstance(returned, tuple | list)
        kind = f"{len(returned)} values" if sized else f"a {type(returned).__name__}"
        kind = "None" if returned is None else kind
        raise ValueError(f"returned {kind}, not (cost, usage) or (cost, usage, decision)")
    return Answer(*returned)


def numbers(values: Any, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A copy of one field of an answer. Raises ValueError as `as_answer` does."""
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"its {name} is not made of numbers: {values!r:.60}") from None
    if shape is None or array.shape == shape:
        return array
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        wanted = f"shape {shape}" if shape else "one number"
        raise ValueError(f"its {name} has shape {array.shape}, but must be {wanted}")
    return array.reshape(shape)


def pick(data: Any, which: Any) -> Any:
    """One agent's item, or with an array of agents, their data."""
    if isinstance(data, dict):
        return {name: column[which] for name, column in data.items()}
    if isinstance(data, list) and isinstance(which, np.ndarray):
        return [data[k] for k in which]
    return data[which]


def _per_agent(data: Any) -> Any:
    """The data as an array, a list, or a dict of arrays."""
    if isinstance(data, Integral):
        if int(data) < 0:
            raise InputError(f"there cannot be {data} agents")
        return np.arange(int(data))
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        return {name: np.asarray(data[name]) for name in getattr(data, "columns", data)}
    if isinstance(data, np.ndarray) and data.ndim:
        return data
    if isinstance(data, str | bytes | np.ndarray) or not isinstance(data, Iterable):
        raise InputError(
            "the agents' data must be a count, a list, an array, a dict of arrays or a DataFrame, "
            f"not a {type(data).__name__}"
        )
    return list(data)


def _count(data: Any) -> int:
    if not isinstance(data, dict):
        return len(data)
    sizes = {name: len(column) if column.ndim else None for name, column in data.items()}
    if len(set(sizes.values())) != 1 or None in sizes.values():
        listed = ", ".join(f"{name!r} has {size or 'none'}" for name, size in sizes.items())
        raise InputError(f"each column of the data needs one entry for each agent, but {listed}")
    return next(iter(sizes.values())) or 0
