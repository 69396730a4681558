"""Agents that one NumPy or Numba function answers for, many at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from distsep.agents.custom import CustomAgents, as_answer, cause, numbers, pick
from distsep.agents.fingerprint import digest_of
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints
from distsep.core.errors import InputError, OracleError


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

    def fingerprint(self) -> dict[str, str]:
        return super().fingerprint() | {"domain": digest_of((self.convex, self._cost))}

    def _finite(self, agents: Ints, out: Answers, weight: float) -> Answers:
        """The answers, if they hold no NaN or infinity, which would spread to every price."""
        error = np.zeros(0) if out.error is None else out.error
        if len(wrong := np.flatnonzero(~np.isfinite(out.cost))):
            k, what = wrong[0], f"its cost is {out.cost[wrong[0]]}"
        elif len(wrong := np.flatnonzero(~np.isfinite(out.value))):
            entry = wrong[0]
            k = np.searchsorted(out.start, entry, side="right") - 1
            place = "usage of row" if entry < out.split[k] else "decision's entry"
            what = f"its {place} {out.index[entry]} is {out.value[entry]}"
        elif len(wrong := np.flatnonzero(~np.isfinite(error))):
            k, what = wrong[0], f"its error is {error[wrong[0]]}, which proves no bound"
        else:
            # A bound that rounding put just above the answer must not raise the certificate.
            np.maximum(error, 0.0, out=error)
            return out
        raise self._fault(agents[k], f"{what} at weight {weight + 0.0:g}")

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

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        if not len(agents):
            return Answers.join([])
        returned = self._batch(self._function, agents, weight, prices.copy())
        try:
            out = _packed(returned, len(agents), len(prices))
        except ValueError as error:
            raise OracleError(f"{self._label()}, asked for {len(agents)} agents: {error}") from None
        return self._finite(agents, out, weight)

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
        return cost

    def _rows(self, agents: Ints) -> Any:
        rows = pick(self._data, agents)
        return np.array(rows) if isinstance(rows, list) else rows

    def _batch(self, oracle: Callable[..., Any], agents: Ints, *question: Any) -> Any:
        """Call the oracle. If it raises, halve the batch to find an agent that fails alone."""

        def failure(some: Ints) -> Exception | None:
            try:
                oracle(self._rows(some), *question)
            except Exception as error:
                return error
            return None

        try:
            return oracle(self._rows(agents), *question)
        except Exception as error:
            suspects = agents
            while len(suspects) > 1:
                first, second = np.array_split(suspects, 2)
                suspects = first if failure(first) else second
            if type(alone := failure(suspects)) is type(error) and alone is not None:
                raise self._fault(suspects[0], cause(alone)) from alone
            message = f"{self._label()}, asked for {len(agents)} agents: {cause(error)}"
            raise OracleError(message) from error


def _packed(returned: Any, count: int, rows: int) -> Answers:
    cost, usage, decisions, error = as_answer(returned)
    cost = numbers(cost, "cost", (count,))
    if not sparse.issparse(usage):
        usage = numbers(usage, "usage", (count, rows))
    elif usage.shape != (count, rows):
        raise ValueError(f"its usage has shape {usage.shape}, but must be shape {(count, rows)}")
    if decisions is not None:
        decisions = numbers(decisions, "decision")
        if decisions.shape[:1] != (count,):
            raise ValueError(f"its decision has shape {decisions.shape}, but needs {count} rows")
    if error is not None:
        error = numbers(error, "error")
        error = np.full(count, error) if error.ndim == 0 else numbers(error, "error", (count,))
    return Answers.of(cost, usage, decisions, error)
