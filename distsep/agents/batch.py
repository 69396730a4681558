"""Agents that one NumPy or Numba function answers for, many at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from distsep.agents.custom import CustomAgents, as_answer, cause, numbers
from distsep.agents.fingerprint import digest_of
from distsep.agents.items import lent, pick, read_only
from distsep.agents.native import Reply
from distsep.agents.packing import flaw, packed
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints
from distsep.core.errors import InputError, OracleError

# An oracle whose usage is dense is asked for no more than this many numbers at once.
_DENSE_NUMBERS = 2**23
_NOTHING = np.zeros(0)


class OracleAgents(CustomAgents):
    """Agents whose oracle is the user's function, and whose answers must be checked."""

    def __init__(
        self,
        oracle: Callable[..., Any],
        data: Any,
        *,
        convex: bool = False,
        cost: Callable[..., Any] | None = None,
        slow: bool = False,
    ) -> None:
        super().__init__(oracle, data)
        if cost is not None and not (convex and callable(cost)):
            raise InputError("cost is a function for averaged decisions, so it needs convex=True")
        self.convex, self.slow, self._cost = bool(convex), bool(slow), cost
        # The oracle gets read-only arrays until it turns out to need copies that it may change.
        self._needs_copies = self.slow

    def fingerprint(self) -> dict[str, str]:
        return super().fingerprint() | {"domain": digest_of((self.convex, self._cost))}

    def true_cost(self, agents: Ints, averages: Answers) -> Floats:
        if self._cost is None or not len(agents):
            return averages.cost
        decisions = self._decided(averages)
        try:
            returned = self._cost(self._rows(agents), decisions)
        except Exception as error:
            raise OracleError(f"{self._label()}: the cost function {cause(error)}") from error
        try:
            cost = numbers(returned, "cost function's result", (len(agents),))
        except ValueError as error:
            raise OracleError(f"{self._label()}: {error}") from None
        if len(wrong := np.flatnonzero(~np.isfinite(cost))):
            raise self._fault(agents[wrong[0]], f"its cost function gave {cost[wrong[0]]}")
        return cost.copy()

    def _rows(self, agents: Ints) -> Any:
        """A copy of these agents' data, as arrays."""
        rows = pick(self._data, agents)
        return np.array(rows) if isinstance(rows, list) else rows

    def _sound(self, agents: Ints, out: Reply, sound: int, weight: float, rows: int) -> Answers:
        """The answers, if they hold no stray row, nor a NaN, which would spread to every price."""
        if sound < len(agents):
            what = flaw(out, sound, rows)
            raise self._fault(agents[sound], f"{what} at weight {weight + 0.0:g}")
        end = out.start[-1]
        return Answers(out.cost, out.start, out.split, out.index[:end], out.value[:end], out.error)

    def _decided(self, averages: Answers) -> Floats:
        """The decisions as a dense matrix, or the usage where that is the decision."""
        if averages.sizes().any():
            return averages.decisions().toarray()
        raise OracleError(
            f"{self._label()} has a cost function, so its oracle must return decisions"
        )


class BatchAgents(OracleAgents):
    """Agents that one function answers for, many at a time.

    Args:
        oracle: `oracle(data, weight, prices)` gets the data of n agents. For each it finds the
            decision that minimises weight * cost + prices @ usage, and it returns cost (n,), usage
            (n, m), dense or sparse, and if it likes decisions (n, d) and errors (n,).
        data: An array with a row for each agent, a dict of such arrays, a DataFrame (passed as a
            dict of arrays), or a count (the oracle then gets the agents' numbers).
        convex: Whether every average of an agent's decisions is a decision that it may take.
        cost: `cost(data, decisions)` gives the costs (n,) of convex agents, if they are not linear.
        slow: Whether one agent's answer takes a millisecond or more.
    """

    _dense = True  # whether its usage may be, going by its last answer

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        parts, rows = [], len(prices)
        while len(agents):
            size = max(_DENSE_NUMBERS // rows, 1) if self._dense else len(agents)
            some, agents = agents[:size], agents[size:]
            returned = self._ask(some, weight, prices)
            try:
                out = _packed(returned, len(some), rows)
            except ValueError as error:
                where = f"{self._label()}, asked for {len(some)} agents"
                raise OracleError(f"{where}: {error}") from None
            self._dense = not _is_sparse(returned[1])
            parts.append(self._sound(some, *out, weight, rows))
        return Answers.join(parts)

    def _ask(self, agents: Ints, weight: float, prices: Floats) -> Any:
        """Call the oracle. If it raises, halve the batch to find an agent that fails alone."""
        oracle = self._function

        def failure(some: Ints) -> Exception | None:
            try:
                oracle(self._rows(some), weight, prices.copy())
            except Exception as error:
                return error
            return None

        if not self._needs_copies:
            try:
                listed = isinstance(self._data, list)
                data = self._rows(agents) if listed else lent(self._data, agents)
                return oracle(data, weight, read_only(prices))
            except Exception:
                self._needs_copies = True
        try:
            return oracle(self._rows(agents), weight, prices.copy())
        except Exception as error:
            suspects = agents
            while len(suspects) > 1:
                first, second = np.array_split(suspects, 2)
                suspects = first if failure(first) else second
            if type(alone := failure(suspects)) is type(error) and alone is not None:
                raise self._fault(suspects[0], cause(alone)) from alone
            message = f"{self._label()}, asked for {len(agents)} agents: {cause(error)}"
            raise OracleError(message) from error


def _packed(returned: Any, count: int, rows: int) -> tuple[Reply, int]:
    cost, usage, decisions, error = as_answer(returned)
    cost = numbers(cost, "cost", (count,)).copy()
    if _is_sparse(usage):
        entries = _entries(usage, (count, rows))
    else:
        entries = _steps(count, rows), _NOTHING, numbers(usage, "usage", (count, rows))
    values = _NOTHING
    if decisions is not None:
        values = numbers(decisions, "decision")
        if values.shape[:1] != (count,):
            raise ValueError(f"its decision has shape {values.shape}, but needs {count} rows")
    errors = np.zeros(count)
    if error is not None:
        error = numbers(error, "error")
        errors[:] = error if error.ndim == 0 else numbers(error, "error", (count,))
    return packed(cost, errors, entries, (_steps(count, values.size // count), values), rows)


def _is_sparse(usage: Any) -> bool:
    return type(usage) is not np.ndarray and sparse.issparse(usage)


def _steps(count: int, size: int) -> Ints:
    """Where `count` runs of one size start, and where the last ends."""
    return np.arange(0, count * size + 1, size) if size else np.zeros(count + 1, np.int64)


def _entries(usage: Any, shape: tuple[int, int]) -> tuple[Any, Any, Any]:
    if usage.shape != shape:
        raise ValueError(f"its usage has shape {usage.shape}, but must be shape {shape}")
    matrix = usage.tocsr()
    start = matrix.indptr
    # SciPy does not check this, and the kernels would read past the arrays.
    if start[0] < 0 or np.count_nonzero(start[1:] < start[:-1]):
        raise ValueError("its usage is a CSR matrix whose indptr does not ascend")
    return start, matrix.indices[: start[-1]], numbers(matrix.data[: start[-1]], "usage")
