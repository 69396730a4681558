"""The table of options, long or wide, checked line by line."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from distsep.core.arrays import Flags, Floats, Indices, Ints
from distsep.core.errors import InputError
from distsep.models.allocation.limits import Limits
from distsep.models.allocation.request import Request
from distsep.models.allocation.sheet import Sheet, opened
from distsep.tables.cells import as_text, is_blank
from distsep.tables.labels import Labels
from distsep.tables.numbers import Numbers
from distsep.tables.table import listing, quoted

_ROLES = ("agent", "option", "cost", "value", "row", "usage")
_NO_ROW, _UNKNOWN_ROW = -1, -2


@dataclass(frozen=True)
class Layout:
    """The sheet, whose columns have their roles."""

    sheet: Sheet
    goal: str  # "cost" or "value"
    wide: dict[int, int]  # the row of each column that holds one; none in the long form


@dataclass(frozen=True)
class Lines:
    """Each array has an entry for each of the table's n lines, also for those passed over."""

    agent: Labels
    option: Labels
    cost: Floats  # NaN where it is blank, as it may be on all but one of an option's lines
    row: Indices  # -1 where the line names none, as in the whole of the wide form
    amount: Floats | sparse.csr_array  # of that row; in the wide form (n, m), of each row

    def usage(self, place: Ints, first: Flags, rows: int) -> sparse.csr_array:
        """(k, m) of k options, given their lines in order, and which of these is one's first."""
        if isinstance(self.amount, sparse.csr_array):
            return self.amount[place]
        row, amount = self.row[place], self.amount[place]
        start = np.flatnonzero(np.append(first, True)).astype(np.int32)
        amount[row < 0] = 0.0
        return sparse.csr_array((amount, row.clip(0, out=row), start), (len(start) - 1, rows))


def layout_of(given: Any, limits: Limits, request: Request) -> Layout:
    """Find the header of a file or a DataFrame of options, and the role of each column."""
    sheet = Sheet(opened(given, "options", _ROLES, request), request)
    header = sheet.table.header
    found = limits.find(header)
    bare = limits.find([re.sub(r"\s*(\(.*\)|\[.*])$", "", name) for name in header])
    rows = {k: int(j) for k, j in enumerate(np.where(found < 0, bare, found)) if j >= 0}
    for role in ("agent", "option"):
        sheet.take(role, sheet.find(role, rows))
    goal = _take_goal(sheet, rows)
    row = sheet.find("row", rows, insist=request.columns.get("row") != limits.title)
    if row is None and sheet.find("usage", rows) is not None:
        row = next(iter(sheet.called(limits.title)), None)
    if row is None:
        return Layout(sheet, goal, _wide_columns(sheet, rows, limits))
    sheet.take("row", row)
    if request.columns.get("usage") != "":
        remedy = ", or give --column usage= if each line uses one unit"
        sheet.take("usage", sheet.find("usage"), remedy)
    return Layout(sheet, goal, {})


def _take_goal(sheet: Sheet, rows: dict[int, int]) -> str:
    named = [role for role in ("cost", "value") if sheet.request.columns.get(role)]
    found = {role: sheet.find(role, rows) for role in named or ("cost", "value")}
    goals = [role for role, column in found.items() if column is not None]
    if len(goals) > 1:  # In the wide form, one of the two may be a row, such as a budget.
        goals = [role for role in goals if found[role] not in rows] or goals
    if len(goals) > 1:
        cost, value = (sheet.table.header[found[role] or 0] for role in goals)
        raise InputError(
            f"{sheet.table.source}: it has both a cost and a value. Minimise with --column "
            f"{quoted('cost=' + cost)}, or maximise with --column {quoted('value=' + value)}"
        )
    goal = goals[0] if goals else "cost"
    sheet.take(goal, found.get(goal), ", or name a value to maximise with --column value=NAME")
    return goal


def _wide_columns(sheet: Sheet, rows: dict[int, int], limits: Limits) -> dict[int, int]:
    table = sheet.table
    wide = {k: rows[k] for k in sheet.free() if k in rows}
    if not wide:
        remedy = f", or have a column for each row of {limits.source}: {listing(limits.names, 6)}"
        sheet.take("row", None, remedy)
    if len(used := set(wide.values())) < len(wide):
        twice = np.bincount(list(wide.values())).argmax()
        raise InputError(f"{table.source}: it has two columns for {quoted(limits.names[twice])}")
    others = [k for k in sheet.free() if k not in wide and table.header[k] and sheet.numeric(k)]
    if others and len(used) < len(limits.names):
        lacking = [name for j, name in enumerate(limits.names) if j not in used]
        raise InputError(
            f"{table.source}: it has no column for {listing(lacking, 6)} of {limits.source}, which "
            f"has no row for its column {table.listing(others)}. Give them the same names"
        )
    if others:
        sheet.notes.append(f"not in {limits.source}, and so not used: {table.listing(others)}")
    return wide


def read_lines(layout: Layout, limits: Limits) -> Lines:
    """Load the lines, and refuse any that is wrong by itself."""
    sheet, goal = layout.sheet, layout.goal
    sheet.load(layout.wide)
    with ThreadPoolExecutor(1) as beside:
        agents = beside.submit(Labels.of, sheet.cells.columns[sheet.taken["agent"]])
        option = Labels.of(sheet.cells.columns[sheet.taken["option"]])
        cost = sheet.numbers(sheet.taken[goal])
        row = np.full(len(cost.value), _NO_ROW, np.int32) if layout.wide else _rows(sheet, limits)
        agent = agents.result()
    doubtful = (agent.code < 0) | (option.code < 0) | (cost.blank & (row < 0))
    sheet.pass_over(doubtful | sheet.repeats_header(sheet.taken[goal]))
    sheet.refuse(agent.code < 0, lambda _: "it names no agent")
    sheet.refuse(option.code < 0, lambda _: "it names no option")
    sheet.refuse_values(_unread(cost), goal, sheet.taken[goal], "is not a finite number")
    sheet.refuse(row == _UNKNOWN_ROW, lambda k: limits.lacks(sheet.text(sheet.taken["row"], k)))
    shape = len(row), len(limits.names)
    amount = _wide_amounts(sheet, layout.wide, shape) if layout.wide else _amounts(sheet, row)
    return Lines(agent, option, cost.value, row, amount)


def _unread(numbers: Numbers) -> Flags:
    return ~np.isfinite(numbers.value) & ~numbers.blank


def _rows(sheet: Sheet, limits: Limits) -> Indices:
    labels = Labels.of(sheet.cells.columns[sheet.taken["row"]])
    names = as_text(labels.names).to_pylist()
    found = limits.find(names)
    for k in np.flatnonzero(found < 0):  # "NA" is blank, unless there is such a row.
        found[k] = _NO_ROW if is_blank(names[k]) else _UNKNOWN_ROW
    return np.append(found, np.int32(_NO_ROW))[labels.code]


def _amounts(sheet: Sheet, row: Indices) -> Floats:
    if (column := sheet.taken.get("usage")) is None:
        return np.ones(len(row))
    read, named = sheet.numbers(column), sheet.taken["row"]
    sheet.refuse_values(_unread(read), "usage", column, "is not a finite number")
    sheet.refuse(read.blank & (row >= 0), lambda k: f"{quoted(sheet.text(named, k))} has no usage")
    if len(idle := np.flatnonzero(sheet.good & (row < 0) & ~read.blank & (read.value != 0))):
        line = sheet.cells.row[idle[0]]
        sheet.notes.append(f"a usage without a row uses nothing, as in line {line}")
    return read.value


def _wide_amounts(sheet: Sheet, wide: dict[int, int], shape: tuple[int, int]) -> sparse.csr_array:
    lines, amounts = [], []
    for column in wide:
        read = sheet.numbers(column)
        sheet.refuse_values(_unread(read), "usage", column, "is not a finite number")
        lines.append(np.flatnonzero(sheet.good & ~read.blank & (read.value != 0)))
        amounts.append(read.value[lines[-1]])
    rows = np.repeat(list(wide.values()), [len(each) for each in lines])
    return sparse.csr_array((np.concatenate(amounts), (np.concatenate(lines), rows)), shape)
