"""What the two tables share: finding a role's column, and blaming a line."""

import os
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.arrays import Flags
from distsep.core.errors import InputError
from distsep.models.allocation.files import open_file
from distsep.models.allocation.request import Request
from distsep.tables.cells import as_text, flags, is_blank, trimmed
from distsep.tables.faults import Faults
from distsep.tables.numbers import NumberReader, Numbers, is_number
from distsep.tables.table import Table, listing, quoted

# The other names of a role. Anything less sure is left to --column.
_SYNONYMS = {
    "option": "choice|alternative",
    "value": "profit",
    "row": "resource|constraint",
    "usage": "use|consumption",
    "capacity": "capacities|limit|max|maximum|rhs",
}
_WORDS = dict.fromkeys(["inf", "+inf", "infinity", "∞", "unlimited"], np.inf)
_WORDS |= dict.fromkeys(["-inf", "-infinity", "-∞"], -np.inf) | {"true": 1.0, "false": 0.0}
_ENDINGS = "s?(id|name|no|nr|number|eur|usd|gbp)?"


def opened(given: Any, title: str, roles: Sequence[str], request: Request) -> Table:
    """A file or a DataFrame, whose header is the line that names the most of these roles."""
    if isinstance(given, Table):
        return given
    if not isinstance(given, str | os.PathLike):
        from distsep.tables.frames import frame_table

        return frame_table(given, title)

    def likeness(cells: Sequence[str]) -> int:
        keys = {_key(cell) for cell in cells}
        named = (_key(request.columns.get(role, role)) in keys - {""} for role in roles)
        fitting = (any(_fits(role, cell) for cell in cells) for role in roles)
        return sum(a or b for a, b in zip(named, fitting, strict=True))

    return open_file(os.fspath(given), request, likeness, title == "options")


def _key(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _fits(role: str, name: str) -> bool:
    bare = _key(re.sub(r"\(.*\)|\[.*]", "", name))
    return bool(re.fullmatch(f"({role}|{_SYNONYMS.get(role, role)}){_ENDINGS}", bare))


class Sheet:
    """A table while it is read: its columns get their roles, and then its lines are loaded."""

    def __init__(self, table: Table, request: Request) -> None:
        self.table, self.request, self.notes = table, request, list(table.notes)
        self.taken: dict[str, int] = {}

    def free(self) -> list[int]:
        return [k for k in range(len(self.table.header)) if k not in self.taken.values()]

    def filled(self, column: int) -> list[str]:
        """A column's first values."""
        return [value for value in self.table.values(column) if not is_blank(value)]

    def numeric(self, column: int) -> bool:
        values = self.filled(column)
        return bool(values) and all(map(is_number, values))

    def called(self, name: str) -> list[int]:
        """The columns of this name, or the one of this number, from 1."""
        header = self.table.header
        for spelled in (str.strip, _key):
            found = [k for k, own in enumerate(header) if spelled(own) == spelled(name) != ""]
            if found:
                return found
        return [k for k in range(len(header)) if str(k + 1) == name]

    def find(self, role: str, spared: Collection[int] = (), insist: bool = True) -> int | None:
        """The column that `--column` gives a role, or else the one whose name fits it.

        A `spared` column is taken only for the role's own name. Without `insist`, a name from
        `--column` that the table lacks is passed over, since it may be meant for the other table.
        """
        name, header = self.request.columns.get(role), self.table.header
        if name == "":
            return None
        found = [] if name is None else self.called(name)
        if name and insist and not found:
            raise InputError(
                f"{self.table.source}: --column {role}: it has no column {quoted(name)}. "
                f"It has {self.table.listing()}"
            )
        found = found or [k for k in self.free() if _key(header[k]) == role]
        found = found or [k for k in self.free() if k not in spared and _fits(role, header[k])]
        if len(found) > 1:
            raise InputError(
                f"{self.table.source}: the {role} may be in any of the columns "
                f"{self.table.listing(found)}. Choose with --column {role}=NAME, or by its number"
            )
        return found[0] if found else None

    def take(self, role: str, column: int | None, remedy: str = "") -> int:
        if column is None:
            raise InputError(
                f"{self.table.source}: the column {role} is missing. Name it with --column "
                f"{role}=NAME{remedy}. The header has {self.table.listing()}"
            )
        self.taken[role] = column
        return column

    def load(self, more: Collection[int] = ()) -> None:
        # The first column is where a line of totals says what it is.
        self.cells = self.table.load(sorted({0, *self.taken.values(), *more}))
        self._faults = Faults(self.table, self.cells)
        self.good = self._faults.good  # (n,) the lines that hold a record

    def unload(self) -> None:
        """Give back the cells' memory, which the solver will need."""
        del self.cells, self._faults
        pa.default_memory_pool().release_unused()

    def repeats_header(self, column: int) -> Flags:
        cells = self.cells.columns[column]
        if not pa.types.is_string(cells.type):
            return np.zeros(len(cells), bool)
        return flags(pc.equal(cells, self.table.header[column]).fill_null(False))

    def numbers(self, column: int) -> Numbers:
        """A column's numbers. `_WORDS` count as numbers too, and units must be alike."""
        columns = self.cells.columns
        if pa.types.is_dictionary(columns[column].type):
            columns[column] = as_text(columns[column])
        read = NumberReader(self.table, self.cells, self.request.decimal, self.notes).read(column)
        name, units = quoted(self.table.header[column]), [unit for unit in read.units if unit]
        if len(units) > 1:
            raise InputError(
                f"{self.table.source}: the column {name} has the units {listing(units)}, and "
                "nothing is converted. Give plain numbers"
            )
        if units:
            self.notes.append(f"the unit {units[0]} in {name} is not converted")
        if len(places := np.flatnonzero(np.isnan(read.value) & ~read.blank)):
            words = pc.utf8_lower(trimmed(columns[column].take(places)))
            found = pc.index_in(words, pa.array(_WORDS.keys(), pa.string())).fill_null(-1)
            read.value[places] = np.array([*_WORDS.values(), np.nan])[found.to_numpy()]
        return read

    def pass_over(self, doubtful: Flags) -> None:
        """Of these lines, drop the blank ones, totals, remarks and repeated headers."""
        self._faults.pass_over(doubtful, self.notes)
        self.good = self._faults.good
        if self._faults.count:
            places, reasons = self._faults.listed()
            raise self.error(places[0], reasons[0], len(places))

    def refuse(self, where: Flags, reason: Callable[[int], str]) -> None:
        """Raise an error for the first of these lines, if there is any."""
        if len(places := np.flatnonzero(where & self.good)):
            raise self.error(places[0], reason(places[0]), len(places))

    def refuse_values(self, where: Flags, what: str, column: int, fault: str) -> None:
        self.refuse(where, lambda k: f"the {what} {self.shown(column, k)} {fault}")

    def error(self, k: int, reason: str, count: int = 1) -> InputError:
        more = f". In all, {count:,} lines have this fault" if count > 1 else ""
        return InputError(f"{self.table.source}, line {self.cells.row[k]}: {reason}{more}")

    def text(self, column: int, k: int) -> str:
        return self._faults.text(column, k)

    def shown(self, column: int, k: int) -> str:
        return self._faults.shown((column,), k)

    def account(self, found: str) -> list[str]:
        """What was found in the table, in which columns, and what had to be assumed."""
        header = self.table.header
        roles = ", ".join(f"{role} = {quoted(header[k])}" for role, k in self.taken.items())
        return [f"{self.table.source}: {found}", *(f"  {x}" for x in (roles, *self.notes))]
