"""Agents that one function answers for, one at a time: in Python, or compiled into the kernels."""

import logging
from array import array
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numba.extending import is_jitted
from scipy import sparse

from distsep.agents import jitted
from distsep.agents.batch import OracleAgents
from distsep.agents.custom import FLOAT, as_answer, cause, numbers
from distsep.agents.items import as_array, each_item, item_type, pick, read_only
from distsep.agents.native import Native, Reply
from distsep.agents.packing import packed
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints

# Up to this many rows, a copy of the prices or of a dense usage costs next to nothing.
_FEW_ROWS = 128

_log = logging.getLogger("distsep")
_warned: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


class FunctionAgents(OracleAgents):
    """Agents that one function answers for, one at a time.

    An `@numba.njit` function runs inside the solver's kernels, on all cores. An item that would be
    a dict is then a record, which is indexed by the same names.

    Args:
        oracle: `oracle(item, weight, prices)` finds the decision of one agent that minimises
            weight * cost + prices @ usage. It returns `(cost, usage)`, `(cost, usage, decision)`
            or an `Answer`. Usage is m numbers, a dict from row numbers to amounts, or a pair of
            sequences `(rows, amounts)`.
        data: An item for each agent: a list, an array's rows, a DataFrame's rows (as dicts), a
            dict of arrays (likewise), or a count (the item is then the agent's number).
        convex: Whether every average of an agent's decisions is a decision that it may take.
        cost: `cost(item, decision)` gives the cost of a convex agent, if that is not linear.
        slow: Whether one answer takes a millisecond or more.
    """

    @property
    def compiled(self) -> bool:  # type: ignore[override]
        # A slow function gains nothing in the kernels, and outside them it can be left behind.
        return self._compiles and not self.slow

    def native(self) -> Native:
        """The compiled oracle, if the group is `compiled`."""
        return self._native(self._data, self._ask_one)

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        if not len(agents):
            return Answers.join([])
        if not self._compiles:
            return self._ask_each(agents, weight, prices)
        oracle = self._native(pick(self._data, agents), lambda k, *q: self._ask_one(agents[k], *q))
        return oracle.answer(np.arange(len(agents)), weight, prices)

    def true_cost(self, agents: Ints, averages: Answers) -> Floats:
        if self._cost is None or not len(agents):
            return averages.cost
        decisions, sizes = self._decided(averages), averages.sizes()
        costs = np.full(len(agents), np.nan)
        if is_jitted(self._cost) and isinstance(self._item, np.dtype):
            items = as_array(pick(self._data, agents), self._item)
            jitted.fill_costs(self._cost, items, decisions, sizes, costs)
        left = np.flatnonzero(~np.isfinite(costs))
        for k, item in zip(left.tolist(), self._items(self._cost, agents[left]), strict=True):
            returned = self._call(agents[k], self._cost, item, decisions[k, : sizes[k]])
            try:
                costs[k] = numbers(returned, "cost function's result", ())
            except ValueError as error:
                raise self._fault(agents[k], str(error)) from None
            if not np.isfinite(costs[k]):
                raise self._fault(agents[k], f"its cost function gave {costs[k]}")
        return costs

    @cached_property
    def _item(self) -> np.dtype | str:
        """The type of an item for Numba, or why there is none."""
        try:
            return item_type(self._data)
        except ValueError as error:
            return str(error)

    @cached_property
    def _compiles(self) -> bool:
        """Whether the function can run without Python. If not, a warning says why, once."""
        if not is_jitted(self._function):
            return False
        item = self._item
        reason = item if isinstance(item, str) else jitted.obstacle(self._function, item)
        if reason and _warned.get(self._function) != reason:
            _warned[self._function] = reason
            _log.warning(f"{self._label()} is called from Python, which is slower: {reason}")
        return not reason

    def _native(self, data: Any, fallback: Callable[[int, float, Floats], Answers]) -> Native:
        assert isinstance(self._item, np.dtype)
        return jitted.native(self._function, as_array(data, self._item), fallback)

    def _items(self, function: Callable[..., Any], agents: Ints) -> Iterator[Any]:
        """The items in the form that this function takes. Numba takes no dict."""
        if is_jitted(function) and isinstance(self._item, np.dtype):
            return iter(as_array(pick(self._data, agents), self._item))
        return each_item(self._data, agents)

    def _ask_one(self, agent: int, weight: float, prices: Floats) -> Answers:
        """Ask from Python an agent whose compiled call failed, which shows what is wrong."""
        return self._ask_each(np.array([agent]), weight, prices)

    def _ask_each(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        oracle, shared, gathered = self._function, read_only(prices), _Gathered(len(prices))
        few = len(prices) <= _FEW_ROWS
        for k, item in enumerate(self._items(oracle, agents)):
            copies = few or self._needs_copies
            try:
                returned = oracle(item, weight, prices.copy() if copies else shared)
            except Exception as error:
                if copies:
                    raise self._fault(agents[k], cause(error)) from error
                self._needs_copies, (item,) = True, self._items(oracle, agents[k : k + 1])
                returned = self._call(agents[k], oracle, item, weight, prices.copy())
            try:
                gathered.add(returned)
            except ValueError as error:
                raise self._fault(agents[k], str(error)) from None
        return self._sound(agents, *gathered.reply(), weight, len(prices))


class _Gathered:
    """Collects answers. Each is copied at once, since an oracle may reuse its arrays.

    The usual forms go straight into typed arrays, which refuse what is not a number.
    """

    def __init__(self, rows: int) -> None:
        self._count, self._shape = rows, (rows,)
        self._all_rows = array("q", range(rows if rows <= _FEW_ROWS else 0))
        self._rows, self._amounts, self._decisions = array("q"), array("d"), array("d")
        self._cost: list[float] = []
        self._used, self._decided = [0], [0]
        self._errors: dict[int, float] = {}

    def add(self, returned: Any) -> None:
        """Take one answer. Raises ValueError, in words that follow the agent's name."""
        if type(returned) is not tuple or not 2 <= len(returned) <= 4:
            returned = as_answer(returned)
        cost, usage = returned[0], returned[1]
        if not isinstance(cost, float):
            cost = float(cost if type(cost) is int else numbers(cost, "cost", ()))
        self._cost.append(cost)
        if type(usage) is dict:
            self._add_entries(usage, usage.values())
        elif type(usage) is np.ndarray and usage.dtype is FLOAT and usage.shape == self._shape:
            self._add_dense(usage)
        else:
            self._add_usage(usage)
        self._used.append(len(self._rows))
        if len(returned) > 2:
            if returned[2] is not None:
                self._add_decision(returned[2])
            if len(returned) > 3 and returned[3] is not None:
                self._errors[len(self._cost) - 1] = float(numbers(returned[3], "error", ()))
        self._decided.append(len(self._decisions))

    def reply(self) -> tuple[Reply, int]:
        """All that was added, `packed`."""
        errors = np.zeros(len(self._cost))
        if self._errors:
            errors[list(self._errors)] = list(self._errors.values())
        usage = self._used, self._rows, self._amounts
        decisions = self._decided, self._decisions
        return packed(np.array(self._cost), errors, usage, decisions, self._count)

    def _add_usage(self, usage: Any) -> None:
        if type(usage) is list:
            self._add_dense(numbers(usage, "usage", self._shape))
        elif type(usage) is tuple and len(usage) == 2 and _lists_rows(usage[0]):
            rows, amounts = usage
            rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
            self._add_entries(rows, numbers(amounts, "usage's amounts", (len(rows),)).tolist())
        elif isinstance(usage, Mapping):
            self._add_entries(usage, usage.values())
        else:
            dense = usage.toarray() if sparse.issparse(usage) else usage
            self._add_dense(numbers(dense, "usage", self._shape))

    def _add_dense(self, usage: Floats) -> None:
        if self._all_rows:
            self._rows += self._all_rows
        else:
            rows = (usage != 0).nonzero()[0]
            self._rows.frombytes(rows.tobytes())
            usage = usage[rows]
        self._amounts.frombytes(usage.tobytes())

    def _add_entries(self, rows: Any, amounts: Any) -> None:
        try:
            self._rows.extend(rows)
        except (TypeError, OverflowError):
            row = next(r for r in rows if not (isinstance(r, Integral) and abs(int(r)) < 2**63))
            last = self._count - 1
            raise ValueError(
                f"it uses row {row!r}, but the rows are numbered 0 to {last}"
            ) from None
        try:
            self._amounts.extend(amounts)
        except (TypeError, OverflowError):
            del self._amounts[self._used[-1] :]
            self._amounts.frombytes(numbers(list(amounts), "usage", (len(rows),)).tobytes())

    def _add_decision(self, decision: Any) -> None:
        if type(decision) is list:
            try:
                return self._decisions.fromlist(decision)
            except (TypeError, OverflowError):
                pass
        self._decisions.frombytes(numbers(decision, "decision").tobytes())


def _lists_rows(first: Any) -> bool:
    """Whether the first of a pair is a sequence of rows, and not the usage of row 0."""
    if isinstance(first, np.ndarray):
        return first.ndim == 1 and (first.dtype.kind in "iu" or len(first) != 1)
    if not isinstance(first, tuple | list | range):
        return False
    return len(first) != 1 or isinstance(first[0], Integral)
