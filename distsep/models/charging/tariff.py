"""What the fleet's energy costs: the grid's price, or for the site's surplus the feed-in price.

The bill is the site's with the fleet, less the site's without it. So each slot's cost has a kink
at the load that uses up the surplus. A *meter agent* pays for what lies beyond the vehicles' linear
price: it names a load that the fleet may not pass, and pays in proportion.

Where feeding in earns more than buying costs, the kink is concave. The agent then pays the chord
under it, which keeps the bound true and may leave a gap.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from distsep.agents.native import Native, NativeAgents, column, question, reply
from distsep.core.agents import Block, digest
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints


class Kinks(NamedTuple):
    """In each of these slots, a load of `low` to `top` kW costs `fixed + rate * (load - low)`."""

    slots: Ints
    low: Floats
    top: Floats
    fixed: Floats
    rate: Floats


@dataclass(frozen=True)
class Tariff:
    """All arrays are (T,), and prices are those of one kW for the slot."""

    buy: Floats
    sell: Floats
    base: Floats  # kW

    def cost(self, load: Floats) -> Floats:
        """What the fleet's load costs in each slot."""
        bought = np.maximum(load + self.base, 0) - np.maximum(self.base, 0)
        return self.buy * load + (self.sell - self.buy) * (load - bought)

    def mean_price(self, load: Floats) -> Floats:
        """What each kW of this load costs, so that the vehicles' shares add up to the bill."""
        first = np.where(self.base < 0, self.sell, self.buy)
        used = (np.abs(load) > 1e-9) & (self.sell != self.buy)
        return np.where(used, self.cost(load) / np.where(used, load, 1.0), first)

    def split(self, least: Floats, most: Floats) -> tuple[Floats, Kinks]:
        """For loads from `least` <= 0 to `most` >= 0: the vehicles' price, and the kinks."""
        surplus, premium = -self.base, self.buy - self.sell
        kinked = (least < surplus) & (surplus < most) & (premium != 0)
        selling = (surplus >= most) | (kinked & (premium > 0))
        linear = np.where(selling, self.sell, self.buy)
        low = np.where(premium > 0, surplus, least)
        at_low, at_top = ((self.cost(x) - linear * x)[kinked] for x in (low, most))
        low, top = low[kinked], most[kinked]
        return linear, Kinks(
            np.flatnonzero(kinked), low, top, at_low, (at_top - at_low) / (top - low)
        )


_METER = np.dtype([("row", np.int64)] + [(name, np.float64) for name in ("span", "fixed", "rate")])


class MeterAgents(NativeAgents):
    """A row holds the fleet's load and the kW below the top that its agents forgo, and so save.

    A decision is the share of its span that an agent forgoes.
    """

    convex = True

    def __init__(self, kinks: Kinks, rows: Ints, parts: Ints, row_count: int) -> None:
        """Each slot has `parts` equal agents, so that none dwarfs the vehicles."""
        self.meters, self.row_count = np.zeros(parts.sum(), _METER), row_count
        values = rows, (kinks.top - kinks.low) / parts, kinks.fixed / parts, kinks.rate
        for name, value in zip(_METER.names or (), values, strict=True):
            self.meters[name] = np.repeat(value, parts)

    def __len__(self) -> int:
        return len(self.meters)

    def take(self, agents: Ints) -> Self:
        part = copy.copy(self)
        part.meters = self.meters.take(agents)
        return part

    def native(self) -> Native:
        return Native(_answer, [self.meters], 3)

    def block(self, agent: int) -> Block:
        row, span, fixed, rate = self.meters[agent].tolist()
        # A block has no constant, so the second variable, which is always 1, bears it.
        return Block(
            cost=np.array([-rate * span, fixed + rate * span]),
            usage=sparse.csr_array(([span], ([row], [0])), shape=(self.row_count, 2)),
            matrix=sparse.csr_array((0, 2)),
            row_lower=np.zeros(0),
            row_upper=np.zeros(0),
            lower=np.array([0.0, 1.0]),
            upper=np.ones(2),
            integer=np.zeros(2, bool),
        )

    def filling(self, free: Floats) -> Answers:
        """The decisions that forgo as much as these kW (m,) in each row allow."""
        row, span = self.meters["row"], self.meters["span"]
        share = np.clip(free[row] / np.bincount(row, span)[row], 0, 1)
        shape = len(self), self.row_count
        usage = sparse.csr_array((share * span, (np.arange(len(self)), row)), shape=shape)
        cost = self.meters["fixed"] + self.meters["rate"] * span * (1 - share)
        return Answers.of(cost, usage, np.column_stack([share, np.ones(len(self))]))

    def fingerprint(self) -> dict[str, str]:
        return {"feed-in prices": digest(*(self.meters[name] for name in _METER.names or ()))}


def _answer(data: int, call: int, weight: float) -> int:
    agents, prices = question(call)
    out, meters = reply(call), column(data, 0, _METER)
    for k in range(len(agents)):
        meter, end = meters[agents[k]], out.start[k]
        forgoes = prices[meter.row] < weight * meter.rate
        if forgoes:
            out.index[end], out.value[end] = meter.row, meter.span
            out.index[end + 1], out.value[end + 1] = 0, 1.0
        out.split[k], end = end + forgoes, end + 2 * forgoes
        out.index[end], out.value[end] = 1, 1.0
        out.cost[k] = meter.fixed + (0.0 if forgoes else meter.rate * meter.span)
        out.start[k + 1] = end + 1
    return 0
