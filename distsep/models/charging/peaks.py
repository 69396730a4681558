"""A peak that has a price, as agents: a demand charge, or the raising of a limit.

Each row has a *top*: the level at which the peak would leave the row all of its capacity. A lower
level takes the difference out of the row, and costs less. So a peak needs no rows of its own.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from distsep.agents.base import Block, digest
from distsep.agents.native import Native, NativeAgents, column, question, reply
from distsep.arrays import Floats, Ints, offsets

_PART = np.dtype(
    [(name, np.int64) for name in ("begin", "end")]
    + [(name, np.float64) for name in ("least", "price", "share")]
)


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

    def __init__(self, peaks: Sequence[Peak], row_count: int) -> None:
        orders = [np.argsort(-p.tops, kind="stable")[: (p.tops > p.least).sum()] for p in peaks]
        self.rows = np.concatenate([p.rows[k] for p, k in zip(peaks, orders, strict=True)])
        self.tops = np.concatenate([p.tops[k] for p, k in zip(peaks, orders, strict=True)])
        self.row_count = row_count
        start = offsets(np.array([len(order) for order in orders]))
        each = [(*start[k : k + 2], p.least, p.price, 1 / p.parts) for k, p in enumerate(peaks)]
        self.parts = np.repeat(np.array(each, _PART), [peak.parts for peak in peaks])

    def __len__(self) -> int:
        return len(self.parts)

    def take(self, agents: Ints) -> Self:
        part = copy.copy(self)
        part.parts = self.parts.take(agents)
        return part

    def native(self) -> Native:
        width = 2 * int((self.parts["end"] - self.parts["begin"]).max(initial=0)) + 1
        return Native(_answer, [self.parts, self.rows.astype(np.int64), self.tops], width)

    def block(self, agent: int) -> Block:
        begin, end, least, price, share = self.parts[agent].item()
        tops, count = self.tops[begin:end], end - begin
        used = np.full(count, share), (self.rows[begin:end], np.arange(count))
        return Block(
            cost=np.append(np.zeros(count), share * price),
            usage=sparse.csr_array(used, shape=(self.row_count, count + 1)),
            matrix=sparse.hstack([sparse.eye_array(count), np.ones((count, 1))], format="csr"),
            row_lower=tops,
            row_upper=np.full(count, np.inf),
            lower=np.append(np.zeros(count), least),
            upper=np.append(tops - least, tops.max(initial=least)),
            integer=np.zeros(count + 1, bool),
        )

    def fingerprint(self) -> dict[str, str]:
        return {"demand charge": digest(self.parts.view(np.uint8), self.rows, self.tops)}


def _answer(data: int, call: int, weight: float) -> int:
    agents, prices = question(call)
    out = reply(call)
    for k in range(len(agents)):
        part = column(data, 0, _PART)[agents[k]]
        rows = column(data, 1, np.int64)[part.begin : part.end]
        tops = column(data, 2, np.float64)[part.begin : part.end]
        # Lower the level from top to top, and keep the best.
        level, cut = tops[0] if len(tops) else part.least, 0
        slope, value, best = -weight * part.price, 0.0, 0.0
        for j in range(len(tops)):
            lower = tops[j + 1] if j + 1 < len(tops) else part.least
            slope += prices[rows[j]]
            value += slope * (tops[j] - lower)
            if value < best:
                best, level, cut = value, lower, j + 1
        begin = out.start[k]
        for j in range(cut):
            out.index[begin + j], out.value[begin + j] = rows[j], part.share * (tops[j] - level)
            out.index[begin + cut + j], out.value[begin + cut + j] = j, tops[j] - level
        end = begin + 2 * cut
        out.index[end], out.value[end] = len(tops), level
        out.cost[k] = part.share * part.price * level
        out.split[k], out.start[k + 1] = begin + cut, end + 1
    return 0
