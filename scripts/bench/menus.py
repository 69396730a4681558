"""Families in which each agent takes at most one, or exactly one, of k options."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import distsep
from scripts.bench.case import Case
from scripts.bench.ways import Command, Solve, as_one_model, stacked
from scripts.bench.whole import Checked, Whole, beyond, row_limits


@dataclass(frozen=True)
class Menus:
    """n agents with k options each, under m rows."""

    cost: np.ndarray  # (n, k)
    usage: Any  # (n * k, m), dense or CSR
    capacity: np.ndarray
    integer: bool
    senses: str = "<="
    least: int = 0
    maximize: bool = False

    def case(
        self,
        batch: tuple[Callable[..., Any], Any] | None = None,
        shares: Callable[[Any], np.ndarray] = stacked,
    ) -> Case:
        """`batch` is the family's own oracle and data, and `shares` reads that oracle's plan."""

        def batch_problem() -> Any:
            oracle, data = batch or (self._best, len(self.cost))
            return self._problem(distsep.BatchAgents(oracle, data, convex=not self.integer))

        ways = {
            "options": Solve(self._as_options, lambda result: self.check(stacked(result))),
            "batch": Solve(batch_problem, lambda result: self.check(shares(result))),
            "allocate": Command(self._write_tables, self._check_tables, self._read_prices),
        }
        whole_costs = self.integer and not (self.cost % 1).any()
        ways |= as_one_model(self.whole)
        return Case(ways, self.whole, self.bound_at, self.maximize, whole_costs)

    def whole(self) -> Whole:
        """The shared rows, and then a row for each agent."""
        (n, k), (low, high) = self.cost.shape, row_limits(self.capacity, self.senses)
        own = sparse.csr_array((np.ones(n * k), np.arange(n * k), k * np.arange(n + 1)))
        matrix = sparse.vstack([sparse.csr_array(self.usage).T, own])
        limits = np.r_[low, np.full(n, self.least or -np.inf)], np.r_[high, np.ones(n)]
        return Whole(self.cost.ravel(), matrix, *limits, 0, 1, self.integer, self.maximize)

    def check(self, x: np.ndarray) -> Checked:
        """Of the options' shares (n * k,)."""
        taken = x.reshape(self.cost.shape).sum(axis=1)
        rows = beyond(self.usage.T @ x, *row_limits(self.capacity, self.senses))
        fraction = np.abs(x - np.round(x)).max() * self.integer
        worst = np.max([rows, beyond(taken, self.least, 1), beyond(x, 0, 1), fraction])
        return Checked(float(self.cost.ravel() @ x), float(worst))

    def bound_at(self, prices: np.ndarray) -> float:
        """The bound that the prices prove, once they have the signs that the rows allow."""
        sign = -1 if self.maximize else 1
        prices = prices.clip(0, None) if self.senses == "<=" else prices.clip(None, 0)
        best = (sign * self.cost + (self.usage @ prices).reshape(self.cost.shape)).min(axis=1)
        return sign * ((best if self.least else best.clip(None, 0)).sum() - prices @ self.capacity)

    def _problem(self, agents: Any) -> Any:
        return distsep.Problem(agents, self.capacity, senses=self.senses, maximize=self.maximize)

    def _as_options(self) -> Any:
        agent = np.repeat(np.arange(len(self.cost)), self.cost.shape[1])
        options = agent, self.cost.ravel(), self.usage
        return self._problem(
            distsep.OptionAgents(*options, least=self.least, convex=not self.integer)
        )

    def _best(self, agents: np.ndarray, weight: float, prices: np.ndarray) -> tuple:
        k = self.cost.shape[1]
        usage = self.usage[(agents[:, None] * k + np.arange(k)).ravel()]
        score = weight * self.cost[agents] + (usage @ prices).reshape(-1, k)
        pick, taken = score.argmin(axis=1), ((score.min(axis=1) < 0) | (self.least > 0)) * 1.0
        used = sparse.diags_array(taken) @ usage[np.arange(len(agents)) * k + pick]
        return self.cost[agents, pick] * taken, used, np.eye(k)[pick] * taken[:, None]

    def _write_tables(self, folder: Path) -> list[Any]:
        import pandas as pd

        entries, k = sparse.coo_array(self.usage), self.cost.shape[1]
        columns = {"agent": entries.row // k, "option": entries.row % k}
        columns["value" if self.maximize else "cost"] = self.cost.ravel()[entries.row]
        columns |= {"row": entries.col, "usage": entries.data.astype(float)}
        pd.DataFrame(columns).to_parquet(options := folder / "options.parquet")
        rows = {"row": range(len(self.capacity)), "capacity": self.capacity, "sense": self.senses}
        pd.DataFrame(rows).to_parquet(limits := folder / "limits.parquet")
        flags = ["--least", self.least, *["--fractional"] * (not self.integer)]
        return ["allocate", options, "--limits", limits, *flags]

    def _check_tables(self, out: Path) -> Checked:
        import pandas as pd

        choices, x = pd.read_csv(out / "choices.csv"), np.zeros(self.cost.shape)
        np.add.at(x, (choices["agent"], choices["option"]), choices["share"])
        return self.check(x.ravel())

    def _read_prices(self, out: Path) -> np.ndarray:
        import pandas as pd

        return pd.read_csv(out / "rows.csv").sort_values("row")["price"].to_numpy(float)


def one_row_each(row: np.ndarray, amount: np.ndarray, rows: int) -> sparse.csr_array:
    """The usage of options (n, k) that each use one row."""
    entries = amount.ravel(), row.ravel().astype(np.int32), np.arange(row.size + 1, dtype=np.int32)
    return sparse.csr_array(entries, (row.size, rows))
