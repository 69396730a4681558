"""The agents of a power system. The rows are each hour's demand, then each hour's reserve."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from distsep.agents.compiled import CompiledAgents
from distsep.core.agents import Agents, Block, digest
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints
from distsep.models.unit_commitment import oracle
from distsep.models.unit_commitment.block import block_of
from distsep.models.unit_commitment.system import Unit


class ThermalUnits(CompiledAgents):
    """One agent for each thermal unit. A unit that has no schedule answers at infinite cost."""

    _guarded = False

    def __init__(self, units: Sequence[Unit], hours: int) -> None:
        self.units, self.hours = list(units), hours
        table, points, categories = self._packed = oracle.pack(self.units)
        width, scratch = oracle.sizes(table, hours)
        shared = {"points": points, "categories": categories}
        # An answer takes hundreds of times a vehicle's. Slow agents get the method that combines
        # blocks, which these need: whole atoms never add up to the demand.
        super().__init__(
            oracle.answer, {"units": table}, width=width, shared=shared, scratch=scratch, slow=True
        )

    def take(self, agents: Ints) -> "ThermalUnits":
        return ThermalUnits([self.units[i] for i in agents], self.hours)

    def block(self, agent: int) -> Block:
        return block_of(self.units[agent], self.hours)

    def fingerprint(self) -> dict[str, str]:
        names = "thermal units", "production costs", "start-up costs"
        return {name: digest(array) for name, array in zip(names, self._packed, strict=True)}


class RenewableHours(Agents):
    """One agent for each hour: the output of all renewable units together.

    They cost nothing and link no hours, so nothing is lost. An agent then has two atoms, where
    one for a whole unit would have 2 ** hours.
    """

    convex = True

    def __init__(self, hour: Ints, minimum: Floats, maximum: Floats) -> None:
        self.hour, self.minimum, self.maximum = hour, minimum, maximum

    def __len__(self) -> int:
        return len(self.hour)

    def take(self, agents: Ints) -> "RenewableHours":
        return RenewableHours(self.hour[agents], self.minimum, self.maximum)

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        hour, count = self.hour[agents], len(agents)
        output = np.where(prices[hour] <= 0, self.maximum[hour], self.minimum[hour])
        usage = sparse.csr_array((output, hour, np.arange(count + 1)), shape=(count, len(prices)))
        return Answers.of(np.zeros(count), usage, output[:, None])

    def block(self, agent: int) -> Block:
        hour, none = self.hour[[agent]], np.zeros(0)
        usage = sparse.csr_array(([1.0], (hour, [0])), shape=(2 * len(self.minimum), 1))
        bounds = self.minimum[hour], self.maximum[hour]
        own = sparse.csr_array((0, 1))
        return Block(np.zeros(1), usage, own, none, none, *bounds, np.zeros(1, bool))

    def fingerprint(self) -> dict[str, str]:
        return {"renewable units": digest(self.hour, self.minimum, self.maximum)}
