"""Agents that one plain Python function answers for, one at a time."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from distsep.agents.batch import OracleAgents
from distsep.agents.custom import as_answer, numbers, pick
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints, offsets

_NOTHING = np.zeros(0)


class FunctionAgents(OracleAgents):
    """Agents that one Python function answers for, one at a time.

    Args:
        oracle: `oracle(item, weight, prices)` finds the decision of one agent that minimises
            weight * cost + prices @ usage. It returns `(cost, usage)`, `(cost, usage, decision)`
            or an `Answer`. Usage is m numbers, or a dict from row numbers to amounts.
        data: An item for each agent: a list, an array's rows, a DataFrame's rows (as dicts), a
            dict of arrays (likewise), or a count (the item is then the agent's number).
        convex: Whether every average of an agent's decisions is a decision that it may take.
        cost: `cost(item, decision)` gives the cost of a convex agent, if that is not linear.
        slow: Whether one answer takes a millisecond or more.
    """

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        if not len(agents):
            return Answers.join([])
        read = []
        for agent in agents.tolist():
            item = pick(self._data, agent)
            returned = self._call(agent, self._function, item, weight, prices.copy())
            try:
                read.append(_fields(returned, len(prices)))
            except ValueError as error:
                raise self._fault(agent, str(error)) from None
        cost, rows, amounts, decisions, errors = zip(*read, strict=True)
        used = np.array([len(each) for each in rows])
        decided = np.array([len(each) for each in decisions])
        if decided.any():
            entries = np.concatenate(amounts), np.concatenate(rows), offsets(used)
            usage = sparse.csr_array(entries, shape=(len(agents), len(prices)))
            out = Answers.of(cost, usage, decisions, errors)
        else:
            start, index = offsets(used), np.concatenate(rows).astype(np.int32)
            value, error_of_each = np.concatenate(amounts), np.array(errors)
            out = Answers(np.array(cost), start, start[1:].copy(), index, value, error_of_each)
        return self._finite(agents, out, weight)

    def true_cost(self, agents: Ints, averages: Answers) -> Floats:
        if self._cost is None or not len(agents):
            return averages.cost
        decisions, sizes = self._decided(averages), averages.sizes()
        costs = np.empty(len(agents))
        for k, agent in enumerate(agents.tolist()):
            item, decision = pick(self._data, agent), decisions[k, : sizes[k]]
            returned = self._call(agent, self._cost, item, decision)
            try:
                costs[k] = numbers(returned, "cost function's result", ())
            except ValueError as error:
                raise self._fault(agent, str(error)) from None
            if not np.isfinite(costs[k]):
                raise self._fault(agent, f"its cost function gave {costs[k]}")
        return costs


def _fields(returned: Any, count: int) -> tuple[float, Ints, Floats, Floats, float]:
    """Cost, the rows used, their amounts, the decision and the error."""
    cost, usage, decision, error = as_answer(returned)
    cost = float(cost if isinstance(cost, float | int) else numbers(cost, "cost", ()))
    if isinstance(usage, Mapping):
        for row in usage:
            if not (isinstance(row, Integral) and 0 <= int(row) < count):
                raise ValueError(f"it uses row {row!r}, but the rows are numbered 0 to {count - 1}")
        order = sorted(usage)
        rows = np.array(order, np.int64)
        amounts = numbers([usage[row] for row in order], "usage", (len(rows),))
    else:
        dense = numbers(usage.toarray() if sparse.issparse(usage) else usage, "usage", (count,))
        rows = dense.nonzero()[0]
        amounts = dense[rows]
    decision = _NOTHING if decision is None else numbers(decision, "decision").ravel()
    return (
        cost,
        rows,
        amounts,
        decision,
        0.0 if error is None else float(numbers(error, "error", ())),
    )
