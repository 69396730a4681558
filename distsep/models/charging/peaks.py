"""The peak under a demand charge, as agents.

Each row has a *top*: the level at which the peak would leave the row all of its capacity. A lower
level takes the difference out of the row, and costs less. So a peak needs no rows of its own.
"""

import copy
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from distsep.agents.native import Native, NativeAgents, column, question, reply
from distsep.core.agents import Block, digest
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints


class Peak(NamedTuple):
    """A level of at least `least` kW that costs `price` for each kW."""

    rows: Ints
    tops: Floats  # of these rows
    least: float
    price: float
    parts: int  # it is split into so many equal agents, so that none dwarfs the vehicles


class PeakAgents(NativeAgents):
    """A decision is what the level takes out of each row, highest top first, and the level."""

    convex = True

    def __init__(self, peak: Peak, row_count: int) -> None:
        order = np.argsort(-peak.tops, kind="stable")[: (peak.tops > peak.least).sum()]
        self.rows, self.tops = peak.rows[order], peak.tops[order]
        self.terms = np.array([peak.least, peak.price, 1 / peak.parts])
        self.count, self.row_count = peak.parts, row_count

    def __len__(self) -> int:
        return self.count

    def take(self, agents: Ints) -> Self:
        part = copy.copy(self)
        part.count = len(agents)
        return part

    def native(self) -> Native:
        return Native(_answer, [self.terms, self.rows, self.tops], 2 * len(self.rows) + 1)

    def block(self, agent: int) -> Block:
        (least, price, share), count = self.terms.tolist(), len(self.rows)
        used = np.full(count, share), (self.rows, np.arange(count))
        level = sparse.csr_array(np.ones((count, 1)))
        return Block(
            cost=np.append(np.zeros(count), share * price),
            usage=sparse.csr_array(used, shape=(self.row_count, count + 1)),
            matrix=sparse.hstack([sparse.eye_array(count), level], format="csr"),
            row_lower=self.tops,
            row_upper=np.full(count, np.inf),
            lower=np.append(np.zeros(count), least),
            upper=np.append(self.tops - least, self.tops.max(initial=least)),
            integer=np.zeros(count + 1, bool),
        )

    def at_level(self, level: float) -> Answers:
        """Each agent's decision for a peak of so many kW."""
        least, price, share = self.terms.tolist()
        cuts = np.maximum(self.tops - (level := max(level, least)), 0)
        usage = np.bincount(self.rows, share * cuts, self.row_count)
        one = Answers.of([share * price * level], usage[None], np.append(cuts, level)[None])
        return one.take(np.zeros(self.count, np.int64))

    def fingerprint(self) -> dict[str, str]:
        return {"demand charge": digest(self.terms, self.rows, self.tops)}


def _answer(data: int, call: int, weight: float) -> int:
    agents, prices = question(call)
    out, terms = reply(call), column(data, 0, np.float64)
    least, price, share = terms[0], terms[1], terms[2]
    rows, tops = column(data, 1, np.int64), column(data, 2, np.float64)
    # Lower the level from top to top, and keep the best.
    level, cut = tops[0] if len(tops) else least, 0
    slope, value, best = -weight * price, 0.0, 0.0
    for j in range(len(tops)):
        lower = tops[j + 1] if j + 1 < len(tops) else least
        slope += prices[rows[j]]
        value += slope * (tops[j] - lower)
        if value < best:
            best, level, cut = value, lower, j + 1
    for k in range(len(agents)):
        begin = out.start[k]
        for j in range(cut):
            out.index[begin + j], out.value[begin + j] = rows[j], share * (tops[j] - level)
            out.index[begin + cut + j], out.value[begin + cut + j] = j, tops[j] - level
        end = begin + 2 * cut
        out.index[end], out.value[end] = len(tops), level
        out.cost[k] = share * price * level
        out.split[k], out.start[k + 1] = begin + cut, end + 1
    return 0
