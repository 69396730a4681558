"""Agents that are made on the shards, part by part, so that no process ever holds them all."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

from distsep.agents.custom import cause
from distsep.core.agents import Agents
from distsep.core.answers import Answers
from distsep.core.errors import DistsepError, InputError, OutOfTime
from distsep.core.problem import Unmade


class Made(NamedTuple):
    """What a command's `make` may return in place of bare agents."""

    agents: Any  # a group, or a list of groups
    keep: Any = None  # stays on the shard, for whatever writes this part of the plan
    names: Any = None  # (n,) whole numbers or text; no two parts may share one


class PartPlan(NamedTuple):
    """One part's share of a plan, on the shard that holds it."""

    part: Any  # what `make` was given
    number: int  # its place among the parts
    first: int  # its first agent's number in the problem
    keep: Any
    atoms: Answers | None  # in the order of `make`, with the user's sign; None without a plan


class Parts(Unmade):
    """A group of agents that the shards make for themselves.

    Args:
        make: `make(part)` returns a group of agents of any kind, or a list of groups. It runs on
            the shard that owns the part, and again after a loss, when it must return the same.
        parts: A list, such as file names, or a count (`make` then gets 0, 1, ...). Agents are
            numbered through the parts in order.
    """

    def __init__(self, make: Callable[[Any], Any], parts: int | Iterable[Any]) -> None:
        if not callable(make):
            raise InputError(
                "Parts takes a function and then the parts, but its first argument is a "
                f"{type(make).__name__}"
            )
        self._make, self.parts = make, _listed(parts)

    def __repr__(self) -> str:
        return f"Parts({self._name()}, {len(self.parts):,} parts)"

    def fingerprint(self) -> dict[str, str]:
        return {"number of parts": str(len(self.parts))}

    def label(self, number: int) -> str:
        """How messages name a part."""
        part = self.parts[number]
        text = str(getattr(part, "path", part))
        plain = not isinstance(part, Integral) and len(text) <= 200 and "\n" not in text
        return text if plain else f"part {number}"

    def call(self, number: int) -> Any:
        """What `make` returns for one part."""
        try:
            return self._make(self.parts[number])
        except (DistsepError, OutOfTime, MemoryError):
            raise
        except Exception as error:
            raise InputError(f"{self._caller(number)} {cause(error)}") from error

    def made(self, number: int) -> Made:
        """One part's agents, as a list of groups of which none is empty."""
        returned = self.call(number)
        made = returned if isinstance(returned, Made) else Made(returned)
        groups = made.agents if isinstance(made.agents, list | tuple) else [made.agents]
        for group in groups:
            if not isinstance(group, Agents) or isinstance(group, Unmade):
                raise InputError(
                    f"{self._caller(number)} must return agents, such as OptionAgents, not "
                    f"{type(group).__name__}"
                )
        return made._replace(agents=[group for group in groups if len(group)])

    def _caller(self, number: int) -> str:
        return f"Parts: {self._name()}, for {self.label(number)},"

    def _name(self) -> str:
        function = getattr(self._make, "func", self._make)
        return getattr(function, "__name__", type(function).__name__)


def _listed(parts: Any) -> Sequence[Any]:
    if isinstance(parts, Integral):
        listed: Sequence[Any] = range(int(parts))
    elif isinstance(parts, set | frozenset):
        raise InputError("the parts number the agents, so they need an order: give a list")
    elif isinstance(parts, Iterable) and not isinstance(parts, str | bytes):
        listed = list(parts)
    else:
        raise InputError(f"the parts must be a count or a list, not a {type(parts).__name__}")
    if not len(listed):
        raise InputError("Parts needs at least one part")
    return listed
