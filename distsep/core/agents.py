"""What the solver needs from a group of agents."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distsep.core.answers import Answers
from distsep.core.arrays import Flags, Floats, Ints, Keys


@dataclass(frozen=True)
class Block:
    """One agent as a MILP in d variables, whose values are its decision vector."""

    cost: Floats  # (d,)
    usage: sparse.csr_array  # (m, d)
    matrix: sparse.csr_array  # (k, d) its own constraints
    row_lower: Floats  # (k,)
    row_upper: Floats  # (k,)
    lower: Floats  # (d,)
    upper: Floats  # (d,)
    integer: Flags  # (d,)


class Agents(ABC):
    """A group of agents of one kind, numbered from 0. It must survive pickling."""

    #: Whether every average of an agent's decisions is a decision that it may take.
    convex: bool = False

    #: Whether one answer takes so long (a millisecond, say) that only the number of calls counts.
    slow: bool = False

    #: Whether kernels call the oracle with no Python in between. `take` then gives a `native()`.
    compiled: bool = False

    #: The most agents that one call asks for, if the oracle is neither slow nor compiled.
    most_asked: int = 4096

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, agents: Ints) -> "Agents":
        """A group of these agents alone, in this order, which shares no mutable state.

        Shards call it where they run, so a group may put off reading its data until then.
        """

    @abstractmethod
    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        """For each listed agent, a decision that minimises weight * cost + prices . usage.

        `weight` is the paper's gamma. In a maximised problem its sign bit is set, even at zero.
        An agent may be listed twice. `prices` (m,) must be neither changed nor kept.
        """

    def deal(self, shard: int, shards: int) -> Ints:
        """The agents that one shard owns. Taking turns makes the shards alike."""
        return np.arange(shard, len(self), shards)

    def true_cost(self, agents: Ints, averages: Answers) -> Floats:
        """The cost of averaged decisions in a convex domain. Linear costs just average."""
        return averages.cost

    def block(self, agent: int) -> Block | None:
        """The agent as a MILP, if it is one. Recovery can then combine parts of its atoms."""
        return None

    def cost_step(self) -> float:
        """Two costs of one agent differ by a multiple of this: 0 if unknown, infinite if never."""
        return 0.0

    def keys(self, rows: Keys) -> Keys:
        """A key for each agent, given one for each row's name; 0 for an agent without one.

        Agents of two problems that share a key have the same choices, at the same costs, in rows
        of the same names, and their usage is their decision. A warm start then keeps the decision.
        """
        return np.zeros(len(self), np.uint64)

    def fingerprint(self) -> dict[str, str]:
        """A digest of each thing that defines the group, by a name that a user would know."""
        return {}


def digest(*arrays: np.ndarray) -> str:
    """A short digest of the arrays' shapes and contents, for `Agents.fingerprint`."""
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(f"{array.dtype}{array.shape}".encode())
        hasher.update(np.ascontiguousarray(array).data)
    return hasher.hexdigest()[:16]
