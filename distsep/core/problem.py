"""A problem: groups of agents, and the rows that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from distsep.core.agents import Agents
from distsep.core.answers import Mixture
from distsep.core.arrays import Flags, Floats, Ints, offsets
from distsep.core.errors import InputError
from distsep.core.names import naming_index

_SENSES = ("<=", ">=", "=", "==")


@dataclass(frozen=True)
class Rows:
    """The shared rows as the solver sees them. A row's sense is the range of its price."""

    capacity: Floats  # (m,) finite; the paper's N b
    low: Floats  # (m,) 0 or -inf
    high: Floats  # (m,) 0 or +inf

    def __len__(self) -> int:
        return len(self.capacity)

    @property
    def equalities(self) -> Flags:
        """(m,) which rows are equations."""
        return (self.low < 0) & (self.high > 0)

    @property
    def senses(self) -> np.ndarray:
        """(m,) "<=", ">=" or "=", and "" for a row whose capacity was given as infinite."""
        return np.array(["", "<=", ">=", "="])[(self.high > 0) + 2 * (self.low < 0)]

    @property
    def sides(self) -> Floats:
        """(m,) 1 for a <= row, -1 for a >= row, and 0 for an equation or a free row."""
        return (self.high > 0) * 1.0 - (self.low < 0)

    def project(self, prices: Floats) -> Floats:
        """The nearest prices that have the signs which the senses allow."""
        return np.minimum(np.maximum(prices, self.low), self.high)

    def excess(self, usage: Floats) -> Floats:
        """Usage less capacity on the rows that are violated, and 0 on the others."""
        return self.project(usage - self.capacity)

    def less(self, usage: Floats) -> "Rows":
        """What is left for some agents when the others use this much."""
        return Rows(self.capacity - usage, self.low, self.high)


class Unmade(Agents):
    """A group whose agents exist only on the shards of a run, as those of `Parts` do."""

    parts: Sequence[Any]

    def __bool__(self) -> bool:
        return True

    def _elsewhere(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "the agents of Parts exist only on the shards of a run. The result counts them, and "
            "make(part) gives one part's agents to check or to ask."
        )

    __len__ = take = answer = _elsewhere


class Problem:
    """Minimise the agents' total cost, subject to total usage <= capacity in each row.

    Args:
        agents: A group of agents, or several. Agents are numbered through the groups in order.
        capacity: (m,) each row's right-hand side, as a total over all agents. The index of a pandas
            Series names the rows.
        senses: "<=", ">=" or "=", for all rows or for each. Beside a Series of capacities, a
            Series of senses is matched by name.
        row_names: (m,) names for messages and tables. A warm start matches rows by them.
        maximize: Whether what the agents report as cost is a value to maximise.
    """

    def __init__(
        self,
        agents: Agents | Sequence[Agents],
        capacity: ArrayLike,
        *,
        senses: str | Sequence[str] = "<=",
        row_names: Sequence[str] | None = None,
        maximize: bool = False,
    ) -> None:
        self.groups = _groups(agents)
        self.rows = _rows(capacity, _aligned(senses, capacity))
        self.maximize = bool(maximize)
        self._warm_plan: Mixture | None = None  # set by a warm start, on a copy of the problem
        index = naming_index(capacity)
        #: Whether the names are those of a Series, which the first release numbered instead.
        self.named_by_index = row_names is None and index is not None
        if (names := index if row_names is None else row_names) is not None:
            self.row_names = list(map(str, names))
            if (given := len(self.row_names)) != len(self.rows):
                raise InputError(f"there are {len(self.rows)} capacities but {given} row names")

    @cached_property
    def row_names(self) -> list[str]:
        """Each row's name. Rows that were given none are numbered when a name is first needed."""
        return [f"row {j}" for j in range(len(self.rows))]

    @cached_property
    def first(self) -> Ints:
        """The number of each group's first agent, and then the number of agents."""
        return offsets(np.array([len(group) for group in self.groups]))

    @property
    def in_parts(self) -> int:
        """How many parts the shards make for themselves; 0 if all agents are here."""
        return sum(len(group.parts) for group in self.groups if isinstance(group, Unmade))

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        """The number of agents."""
        return int(self.first[-1])

    def __repr__(self) -> str:
        size = f"{self.in_parts:,} parts" if self.in_parts else f"{len(self):,} agents"
        return f"Problem({size}, {len(self.rows):,} rows)"

    @property
    def sign(self) -> float:
        """The factor that turns the agents' costs into costs to minimise."""
        return -1.0 if self.maximize else 1.0


def _groups(agents: Agents | Sequence[Agents]) -> tuple[Agents, ...]:
    groups = tuple(agents) if isinstance(agents, list | tuple) else (agents,)
    for group in groups:
        if not isinstance(group, Agents):
            raise InputError(
                f"agents must be groups such as FunctionAgents, not {type(group).__name__}"
            )
    if not any(groups):
        raise InputError("the problem has no agents")
    return tuple(group for group in groups if group)


def _aligned(senses: Any, capacity: Any) -> Any:
    """The senses in the order of the capacities, where both are Series with the same names."""
    names, own = naming_index(capacity), naming_index(senses)
    if names is None or own is None or names.equals(own):
        return senses
    if not (own.is_unique and len(own) == len(names) and names.isin(own).all()):
        raise InputError("the Series of senses must name the same rows as that of capacities")
    return senses.reindex(names)


def _rows(capacity: ArrayLike, senses: str | Sequence[str]) -> Rows:
    try:
        limit = np.array(capacity, np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"capacity must be numbers: {error}") from None
    if limit.ndim != 1 or not len(limit):
        raise InputError(f"capacity needs one number for each row, but has shape {limit.shape}")
    each = np.full(len(limit), senses) if isinstance(senses, str) else np.array(list(senses), str)
    if each.shape != limit.shape:
        raise InputError(f"there are {len(limit)} capacities but {len(each)} senses")
    if len(unknown := each[~np.isin(each, _SENSES)]):
        raise InputError(f"a row's sense is '<=', '>=' or '=', not {str(unknown[0])!r}")
    low, high = np.where(each == "<=", 0.0, -np.inf), np.where(each == ">=", 0.0, np.inf)
    free = ((limit == np.inf) & (low == 0)) | ((limit == -np.inf) & (high == 0))
    if len(wrong := np.flatnonzero(~np.isfinite(limit) & ~free)):
        raise InputError(f"row {wrong[0]} cannot be {each[wrong[0]]} {limit[wrong[0]]}")
    limit[free] = low[free] = high[free] = 0.0
    return Rows(limit, low, high)
