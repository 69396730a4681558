"""An allocation as a problem, and its result as tables."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distsep.core.agents import Agents
from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.models.allocation.limits import Limits
from distsep.models.allocation.lines import Layout
from distsep.models.allocation.options import Menu, read_options
from distsep.tables.table import listing
from distsep.tables.writer import write_table

#: What a result may put in its folder, beside the files of every result.
OUTPUTS = ("choices.csv", "attempt.csv", "choices", "attempt", "rows.csv")


@dataclass(frozen=True)
class Model:
    """One table of options, which the driver has read."""

    problem: Problem
    limits: Limits
    menu: Menu
    name_columns: list[int]  # the places of the agents' and the options' names
    account: list[str]  # how the tables were read

    def named(self, result: Result) -> Result:
        """The result, with the agents' names for `agent_table`."""
        import pandas as pd

        return replace(result, _agent_index=pd.Index(self.menu.agents.to_pandas()))

    def write(self, result: Result, folder: Path) -> None:
        if name := plan_name(result):
            write_table(folder / f"{name}.csv", self.menu.choices(result._plan))
            write_table(folder / "rows.csv", row_columns(self.limits, result))


def read_model(layout: Layout, limits: Limits) -> Model:
    """Read and check one table of options."""
    if (read := read_options(layout, limits)) is None:
        raise InputError(f"{layout.sheet.table.source}: it has a header, but no options")
    agents, menu = read
    found = f"{len(menu.option):,} options of {len(agents):,} agent{'s' * (len(agents) != 1)}"
    found += f", in the wide form with {len(layout.wide):,} rows" * bool(layout.wide)
    account = [*layout.sheet.account(found), *limits.account]
    used = np.zeros(len(limits.names), bool)
    used[agents.row] = True
    if idle := [limits.names[j] for j in np.flatnonzero(~used)]:
        account.append(f"  no option uses {listing(idle, 6)}")
    columns = [layout.sheet.taken[role] for role in ("agent", "option")]
    return Model(problem_of(agents, layout, limits), limits, menu, columns, account)


def problem_of(agents: Agents, layout: Layout, limits: Limits) -> Problem:
    rows: dict[str, Any] = {"senses": limits.senses, "row_names": limits.names}
    return Problem(agents, limits.capacity, **rows, maximize=layout.goal == "value")


def plan_name(result: Result) -> str | None:
    """What the choices are called, if there are any. Those that break a limit are an attempt."""
    if result.feasible:
        return "choices"
    return "attempt" if result.status == "no_solution" and result.max_violation >= 0 else None


def row_columns(limits: Limits, result: Result) -> dict[str, Any]:
    """The columns of `rows.csv`."""
    numbers = {"usage": result.usage, "capacity": limits.capacity, "price": result.prices}
    return {"row": limits.names, **numbers}
