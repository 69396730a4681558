"""From lines in any order to agents, and from the agents' plan back to the user's names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from distsep.agents.options import OptionAgents
from distsep.core.answers import Answers
from distsep.core.arrays import Flags, Floats, Indices, Ints
from distsep.models.allocation.limits import Limits
from distsep.models.allocation.lines import Layout, Lines, read_lines
from distsep.models.allocation.sheet import Sheet
from distsep.tables.table import quoted

_LEAST_SHARE = 1e-12  # A smaller one is left over from rounding.


@dataclass(frozen=True)
class Menu:
    """The names of N agents and their k options, in the solver's order."""

    agents: pa.Array  # (N,)
    first: Ints  # (N + 1,) where each agent's options start
    option: Indices  # (k,) each option's place among `names`
    names: pa.Array
    line: Indices  # (k,) the place of the option's first line among the table's

    def taken(self, plan: Answers) -> tuple[Ints, Ints, Floats]:
        """The agent, number and share of each option taken, in the order of the table's lines."""
        shares = plan.decisions().tocoo()
        kept = shares.data > _LEAST_SHARE
        agent = shares.row[kept]
        option = self.first[agent] + shares.col[kept]
        order = np.argsort(self.line[option])
        return agent[order], option[order], shares.data[kept][order]

    def choices(self, plan: Answers) -> dict[str, Any]:
        """The columns of `choices.csv`."""
        agent, option, share = self.taken(plan)
        names = self.agents.take(agent), self.names.take(self.option[option])
        return {"agent": names[0], "option": names[1], "share": share}


def read_options(layout: Layout, limits: Limits) -> tuple[OptionAgents, Menu] | None:
    """The table's agents, sorted by name, as are their options. None if it has no lines."""
    sheet, lines = layout.sheet, read_lines(layout, limits)
    if not len(place := np.flatnonzero(sheet.good)):
        return None
    pair: Ints = lines.agent.code.astype(np.int64)
    pair *= len(lines.option.names)
    pair += lines.option.code
    place, fresh = _grouped(pair if sheet.good.all() else pair[place], place)
    del pair
    line, cost = place, lines.cost[place]
    if not fresh.all():  # It marks the first line of each option.
        line, cost = place[fresh], _one_cost(layout, lines, place, fresh, cost)
        entry = (np.cumsum(fresh) - 1) * (len(limits.names) + 1) + lines.row[place] + 1
        _refuse_repeats(sheet, lines, *_grouped(entry.astype(np.int64, copy=False), place))
    _check_spelling(layout, lines, line, cost)
    if len(blank := line[np.isnan(cost)]):
        k = blank.min()
        raise sheet.error(k, f"{_option(lines, k)} has no {layout.goal}", len(blank))

    code = lines.agent.code[line]
    first = np.flatnonzero(np.concatenate([[True], code[1:] != code[:-1], [True]]))
    counts, request = np.diff(first), sheet.request
    if len(short := np.flatnonzero(counts < request.least)):
        k, count = line[first[short[0]]], int(counts[short[0]])
        reason = f"the agent {quoted(lines.agent.text(lines.agent.code[k]))} has only {count} "
        raise sheet.error(
            k, f"{reason}option{'s' * (count != 1)}, and --least is {request.least:g}"
        )
    agents = lines.agent.names.take(code[first[:-1]])
    menu = Menu(agents, first, lines.option.code[line], lines.option.names, line.astype(np.int32))
    sheet.unload()
    usage = lines.usage(place, fresh, len(limits.names))
    del lines, place, line, code
    rules: dict[str, Any] = {"least": request.least, "most": request.most}
    owner = np.repeat(np.arange(len(counts)), counts)
    return OptionAgents(owner, cost, usage, **rules, convex=request.fractional), menu


def _grouped(keys: Ints, places: Ints) -> tuple[Ints, Flags]:
    """Ascending places in the order of their keys, and which has a new key. `keys` is spent."""
    if (keys[1:] < keys[:-1]).any():
        bits = int(places.max()).bit_length()
        if (
            int(keys.max()).bit_length() + bits < 64
        ):  # To sort is ten times quicker than to argsort.
            keys <<= bits
            keys |= places
            keys.sort()
            places = keys & (1 << bits) - 1
            keys >>= bits
        else:
            order = np.argsort(keys, kind="stable")
            keys, places = keys[order], places[order]
    return places, np.append(True, keys[1:] != keys[:-1])


def _one_cost(layout: Layout, lines: Lines, place: Ints, fresh: Flags, cost: Floats) -> Floats:
    """Each option's cost, where some have several lines. These must not clash."""
    sheet, number, start = layout.sheet, np.cumsum(fresh) - 1, np.flatnonzero(fresh)
    given = np.where(np.isnan(cost), len(cost) - 1, np.arange(len(cost)))
    stated = np.minimum(np.minimum.reduceat(given, start), np.append(start[1:], len(cost)) - 1)
    agreed = cost[stated]
    if len(wrong := np.flatnonzero((cost != agreed[number]) & ~np.isnan(cost))):
        at = wrong[place[wrong].argmin()]
        k, earlier, column = place[at], place[stated[number[at]]], sheet.taken[layout.goal]
        reason = f"{_option(lines, k)} has two {layout.goal}s: {sheet.text(column, k)} here, and "
        reason += f"{sheet.text(column, earlier)} in line {sheet.cells.row[earlier]}"
        raise sheet.error(k, reason, len(wrong))
    return agreed


def _check_spelling(layout: Layout, lines: Lines, line: Ints, cost: Floats) -> None:
    """A slip in the name on one of an option's lines would make two options, each too frugal."""
    sheet = layout.sheet
    if (kind := lines.agent.lookalikes()) is not None:
        twins = np.flatnonzero(kind == np.bincount(kind).argmax())
        first, second = (quoted(lines.agent.text(code)) for code in twins[:2])
        sheet.notes.append(f"names such as {first} and {second} are different agents")
    if layout.wide or (kind := lines.option.lookalikes()) is None:
        return
    key = lines.agent.code[line].astype(np.int64) * len(kind) + kind[lines.option.code[line]]
    order, fresh = _grouped(key, np.arange(len(line)))
    one, other = order[:-1][~fresh[1:]], order[1:][~fresh[1:]]
    split = ~(np.abs(cost[one] - cost[other]) > 0) & (
        lines.row[line[one]] != lines.row[line[other]]
    )
    if split.any():
        earlier, k = sorted((line[one[split][0]], line[other[split][0]]))
        name = quoted(lines.option.text(lines.option.code[earlier]))
        reason = f"{_option(lines, k)} looks like {name} in line {sheet.cells.row[earlier]}. "
        raise sheet.error(k, reason + "Spell them alike, or give them clearly different names")


def _refuse_repeats(sheet: Sheet, lines: Lines, place: Ints, fresh: Flags) -> None:
    if len(again := np.flatnonzero(~fresh)):
        at = again[place[again].argmin()]
        k, earlier = place[at], sheet.cells.row[place[at - 1]]
        row = (
            f" and the row {quoted(sheet.text(sheet.taken['row'], k))}" if lines.row[k] >= 0 else ""
        )
        raise sheet.error(
            k, f"it repeats line {earlier}: both are for {_option(lines, k)}{row}", len(again)
        )


def _option(lines: Lines, k: int) -> str:
    agent, option = (quoted(each.text(each.code[k])) for each in (lines.agent, lines.option))
    return f"the option {option} of the agent {agent}"
