"""What the kinds of agents that run a user's code have in common."""

import copy
import re
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numba.core.errors import NumbaError

from distsep.agents.fingerprint import digest_of
from distsep.agents.items import count_of, per_agent, pick
from distsep.core.agents import Agents
from distsep.core.arrays import Ints
from distsep.core.errors import InputError, OracleError

FLOAT = np.dtype(np.float64)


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
        self._data = per_agent(data)
        self._count = count_of(self._data)
        self._taken: np.ndarray | None = None  # in a part, `_numbers` in as few bytes as will do
        #: The agents' names, if their data came from pandas.
        self.index = data.index if hasattr(data, "iloc") else None

    def __len__(self) -> int:
        return self._count

    def take(self, agents: Ints) -> Self:
        part, agents = copy.copy(self), np.asarray(agents, np.int64)
        part._data, part._count, part.index = pick(self._data, agents), len(agents), None
        if self._taken is None:
            part._taken = agents.astype(np.min_scalar_type(self._count))
        else:
            part._taken = self._taken[agents]
        return part

    def fingerprint(self) -> dict[str, str]:
        return {"oracle": digest_of(self._function), "agents' data": digest_of(self._data)}

    @property
    def _numbers(self) -> np.ndarray:
        """(n,) the number that each agent has in the user's own group."""
        return np.arange(self._count) if self._taken is None else self._taken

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
    if isinstance(error, NumbaError):
        return f"Numba cannot compile it: {complaint(error)}"
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
    return f"raised {type(error).__name__}{place}: {error}"


def complaint(error: Exception) -> str:
    """The gist of one of Numba's long messages, in one line."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip(" >") for line in text.splitlines() if line.strip(" >")]
    lines = [line for line in lines if not line.startswith("Failed in ")] or [type(error).__name__]
    gist = " ".join(lines[:2]) if lines[0].endswith(":") else lines[0]
    places = re.findall(r'File "([^"]*)", line (\d+)', text)
    own = [(file, line) for file, line in places if "-packages" not in file]
    return gist + "".join(f" ({Path(file).name}, line {line})" for file, line in own[:1])


def as_answer(returned: Any) -> Answer:
    """Read what an oracle returned. Raises ValueError, in words that follow the agent's name."""
    if not isinstance(returned, tuple | list) or not 2 <= len(returned) <= 4:
        sized = isinstance(returned, tuple | list)
        kind = f"{len(returned)} values" if sized else f"a {type(returned).__name__}"
        kind = "None" if returned is None else kind
        raise ValueError(f"returned {kind}, not (cost, usage) or (cost, usage, decision)")
    return Answer(*returned)


def numbers(values: Any, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """One field of an answer as floats, perhaps not copied. Raises as `as_answer` does."""
    if type(values) is np.ndarray and values.dtype is FLOAT and shape in (None, values.shape):
        return values
    try:
        array = np.asarray(values)
        if values is None or array.dtype.kind == "c":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"its {name} is not made of numbers: {values!r:.60}") from None
    if shape is None or array.shape == shape:
        return array
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        wanted = f"shape {shape}" if shape else "one number"
        raise ValueError(f"its {name} has shape {array.shape}, but must be {wanted}")
    return array.reshape(shape)
