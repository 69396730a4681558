"""`distsep.allocate`."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distsep.core.answers import Answers
from distsep.core.errors import InputError
from distsep.core.result import Progress, Result
from distsep.core.settings import Settings
from distsep.models.allocation.model import Model, row_columns
from distsep.models.allocation.parts import PartsModel
from distsep.models.allocation.reading import read_allocation
from distsep.models.allocation.request import Request
from distsep.report.folder import save_result
from distsep.runtime.driver import solve, solve_then
from distsep.runtime.plans import HeldPlan
from distsep.tables.writer import write_table

_ROWS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """Who takes what. Without a feasible plan, `choices` is empty and `result` says why."""

    choices: pd.DataFrame  # agent, option, share
    rows: pd.DataFrame  # row, usage, capacity, price
    result: Result
    notes: list[str]  # how the tables were read
    _read_seconds: float = 0.0

    def __getattr__(self, name: str) -> Any:
        """The result's `status`, `cost`, `gap`, `report` and so on."""
        if name.startswith("_") or name == "result":
            raise AttributeError(name)
        return getattr(self.result, name)

    def __repr__(self) -> str:
        return f"Allocation({len(self.choices):,} choices, {self.result!r})"

    def _repr_html_(self) -> str:
        table = self.choices.to_html(index=False, max_rows=_ROWS_SHOWN) * self.result.feasible
        return self.result._repr_html_() + table

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files of `distsep allocate --out`."""
        from distsep.report.allocation import write_report

        def write(result: Result, folder: Path) -> None:
            if result.feasible:
                write_table(folder / "choices.csv", self.choices)
                write_table(folder / "rows.csv", self.rows)
            write_report(result, "", self.notes, folder)

        save_result(self.result, Path(folder), write, self._read_seconds)


def allocate(
    options: Any,
    limits: Any,
    *,
    least: float = 1,
    most: float | None = None,
    fractional: bool = False,
    column: Mapping[str, str] | list[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    progress: bool | Callable[[Progress], None] | None = None,
    **settings: Any,
) -> Allocation:
    """Choose among each agent's options, at the least cost or the most value that the limits allow.

    Args:
        options: A DataFrame or a file with the columns agent, option, cost or value, row and usage,
            or with a column for each row in place of the last two. Or a folder, a glob or a URL of
            such Parquet files, which the shards read.
        limits: A DataFrame or a file with the columns row, capacity and perhaps sense, or a Series
            or a dict of capacities by row.
        least: The fewest options that an agent takes.
        most: The most that it takes; by default `least`, but at least 1.
        fractional: Whether an agent may take shares of its options.
        column: Other names of columns, as in `{"agent": "customer"}`.

    The other keywords are those of `solve`, and the command's other flags.
    """
    column, out = settings.pop("columns", column), settings.pop("out", None)
    if isinstance(earlier := settings.get("warm_start"), Allocation):
        settings["warm_start"] = earlier.result
    Settings.of(settings)  # A wrong keyword is refused before the tables are read.
    began = time.perf_counter()
    reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    request = Request.of(least, most, column, fractional=bool(fractional), **reading)
    options = options if _is_path(options) else _frame(options, "options")
    limits = limits if _is_path(limits) else _limits_frame(limits)
    model = read_allocation(options, limits, request)
    read_seconds, settings = time.perf_counter() - began, settings | {"progress": progress}
    if isinstance(model, Model):
        result = model.named(solve(model.problem, **settings))
        choices, notes = _choices(model, result, options), list[str]()
    else:
        result, choices, notes = solve_then(model.problem, partial(_gathered, model), **settings)
    rows = pd.DataFrame(row_columns(model.limits, result))
    if not _is_path(limits):
        rows["row"] = limits.iloc[model.limits.place, model.limits.column].array
    if not result.feasible:
        rows[["usage", "price"]] = np.nan
    plan = Allocation(choices, rows, result, model.account + notes, read_seconds)
    if out is not None:
        plan.save(out)
    return plan


def _choices(model: Model, result: Result, options: Any) -> pd.DataFrame:
    plan = result._plan if result.feasible else Answers.join([])
    if _is_path(options):
        return pa.table(model.menu.choices(plan)).to_pandas()
    # The user's own values, so that the choices can be merged with the options.
    _, taken, share = model.menu.taken(plan)
    choices = options.iloc[model.menu.line[taken], model.name_columns].reset_index(drop=True)
    return choices.set_axis(["agent", "option"], axis=1).assign(share=share)


def _gathered(model: PartsModel, result: Result) -> tuple[Result, pd.DataFrame, list[str]]:
    parts = model.choices(result) if result.feasible else []
    frames = [pa.table(columns).to_pandas() for columns in parts]
    frames = frames or [pd.DataFrame(columns=["agent", "option", "share"])]
    held, notes = result._parts, model.notes(result)
    kept = replace(result, _parts=held.kept()) if isinstance(held, HeldPlan) else result
    return kept, pd.concat(frames, ignore_index=True), notes


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _frame(given: Any, source: str) -> pd.DataFrame:
    """A DataFrame or a dict of columns, with each named level of its index as a column."""
    try:
        frame = given.to_pandas() if hasattr(given, "to_pandas") else pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source} must be a DataFrame or a file's path: {error}") from None
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if source == "limits" and not levels and {*map(str, frame)} <= {"capacity", "sense"}:
        frame = frame.assign(row=frame.index.to_flat_index())
    return (frame.reset_index(levels) if levels else frame).reset_index(drop=True)


def _limits_frame(limits: Any) -> pd.DataFrame:
    if isinstance(limits, Mapping) and not any(np.ndim(value) for value in limits.values()):
        limits = pd.Series(limits)
    if isinstance(limits, pd.Series):
        return pd.DataFrame({"row": limits.index.to_flat_index(), "capacity": limits.array})
    return _frame(limits, "limits")
