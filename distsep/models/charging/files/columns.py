"""Which column plays which role: the one that `--column` names, or the one likely column."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.options import ReadOptions
from distsep.models.charging.files.vocabulary import NAMES, PLAIN, squashed
from distsep.tables.cells import is_blank, shape_of
from distsep.tables.numbers import is_number
from distsep.tables.spellings import spelling_of
from distsep.tables.table import Likeness, Table, quoted
from distsep.tables.zones import header_zone

#: Splits a cell such as "01.01.2024 00:00 - 01.01.2024 01:00" or "00-01" into its two ends.
RANGE = re.compile(
    r"^\s*(?:(.*\d.*?)\s+(?:-|–|to|bis)\s+(.*\d.*)"
    r"|((?:\d+\.\d+\.\d+ )?\d\d?(?::\d\d)?)[-–](\d\d?(?::\d\d)?))\s*$"
)
_MOMENTS = ("arrival", "departure", "time")
MIDNIGHT = re.compile(r"(?<![\d:+-])(0?0:00(:00(\.0+)?)?(?![:\d])|12:00(:00)? ?AM)")


def likeness_for(options: ReadOptions, roles: tuple[str, ...], named: tuple[str, ...]) -> Likeness:
    """Judges rows as headers by these roles, and by what `--column` says of the `named` ones."""
    given = [text for role in named if (text := options.column(role))]
    names = {squashed(part) for text in given for part in (text, *text.split("+"))}
    return lambda cells: vocabulary.roles_named(cells, roles) + len(names & {*map(squashed, cells)})


def kind_of(text: str) -> str:
    """What a cell holds: "moment", "date", "time", "number" or "text"."""
    if found := RANGE.match(text.replace("\xa0", " ")):
        start = found[1] or found[3]
        text = f"{start}:00" if start.isdigit() and len(start) <= 2 else start
    spelling = spelling_of(shape_of(text))
    if is_number(text) and not (spelling and _counts_time(text)):
        return "number"
    if spelling is None:
        return "text"
    if not spelling.dated:
        return "time"
    counted = spelling.unix or (spelling.serial and not text.isdigit())
    return "moment" if spelling.hour or counted else "date"


def _counts_time(number: str) -> bool:
    """Whether a number may be a spreadsheet's day, a Unix time or a date without separators."""
    return bool(
        re.fullmatch(r"([3-6]\d{4}|[12]\d{9}(\d{3})*|20\d{6}(\d{4}|\d{6})?)([.,]\d+)?", number)
    )


@dataclass
class Chooser:
    """Takes a table's columns for their roles, and keeps the account of that."""

    table: Table
    options: ReadOptions
    notes: list[str]
    taken: dict[str, tuple[int, ...]] = field(default_factory=dict)
    followed: set[str] = field(default_factory=set)  # the roles in which `--column` was followed

    def account(self) -> dict[str, str]:
        header = self.table.header
        return {
            role: (" - " if role == "energy" else " + ").join(
                header[k] or f"column {k + 1}" for k in columns
            )
            for role, columns in self.taken.items()
        }

    def free(self) -> list[int]:
        used = {k for columns in self.taken.values() for k in columns}
        return [k for k in range(len(self.table.header)) if k not in used]

    def filled(self, column: int) -> list[str]:
        return [value for value in self.table.values(column) if not is_blank(value)]

    def kind(self, column: int) -> str:
        """What most of a column's first cells hold, or "blank"."""
        values = self.filled(column)
        kinds = [kind_of(value) for value in values[:: len(values) // 25 + 1]]
        most = max(sorted(set(kinds)), key=kinds.count, default="blank")
        return "moment" if most == "date" and "moment" in kinds else most

    def numeric(self, column: int) -> bool:
        values = self.filled(column)
        return 2 * sum(map(is_number, values)) >= len(values) > 0

    def named(self, role: str) -> tuple[int, ...] | None:
        """The columns that `--column` gives a role: none for `ROLE=`, two for `DATE+TIME`.

        It is None if the flag is silent, or names a column that this file may lack and does.
        """
        text = self.options.column(role)
        if not text:
            return None if text is None else ()
        pair = role in _MOMENTS and not self.called(text)
        columns = []
        for name in text.split("+", 1) if pair else [text]:
            found = self.called(name)
            if not found and not self.options.binds(role):
                return None
            if len(found) != 1:
                amount = f"{len(found)} columns" if found else "no column"
                hint = "Give its number, from 1" if found else f"It has {self.table.listing()}"
                raise InputError(
                    f"{self.table.source}: --column {role}: it has {amount} {quoted(name)}. {hint}"
                )
            columns += found
        self.followed.add(role)
        return tuple(columns)

    def called(self, name: str) -> list[int]:
        """The columns with this name or number."""
        header = self.table.header
        for spelled in (str.strip, squashed):
            if found := [
                k for k, own in enumerate(header) if own and spelled(own) == spelled(name)
            ]:
                return found
        number = re.fullmatch(r"\s*([0-9]{1,6})\s*", name)
        return [int(number[1]) - 1] if number and 1 <= int(number[1]) <= len(header) else []

    def ranked(self, role: str) -> list[list[int]]:
        """The free columns whose names fit a role, in groups from the likeliest down."""
        header, free = self.table.header, self.free()
        plain = [k for k in free if squashed(header[k]) == PLAIN.get(role, role)]
        return [plain, *([k for k in free if name.fits(header[k])] for name in NAMES[role])]

    def one(self, role: str, suits: Callable[[int], bool] = lambda _: True) -> int | None:
        """Take the column for a role. Where its name leaves no doubt, its content is not asked."""
        if (named := self.named(role)) is not None:
            return self.take(role, named[0] if named else None)
        plain, *others = self.ranked(role)
        for group in (plain, *([k for k in group if suits(k)] for group in others)):
            if group:
                return self.take(role, self.only(role, group))
        return None

    def take(self, role: str, column: int | None) -> int | None:
        if column is not None:
            self.taken[role] = (column,)
        return column

    def only(self, role: str, columns: list[int]) -> int:
        """The one of these columns, which must be alone."""
        if len(columns) > 1:
            names = [self.table.header[k] for k in columns]
            which = "NAME" if len(set(names)) > 1 else " or ".join(str(k + 1) for k in columns)
            raise InputError(
                f"{self.table.source}: the {role} may be in any of the columns "
                f"{self.table.listing(columns)}. Choose with {self.flag(role)}={which}"
            )
        return columns[0]

    def flag(self, role: str) -> str:
        """`--column` with a role, aimed at this file if others have that role too."""
        shared = role == "time" and not self.options.one_series
        return f"--column {self.options.file}:{role}" if shared else f"--column {role}"

    def moment(self, role: str, day: int | None = None) -> tuple[int, ...] | None:
        """Take the column of a moment, or those of its date and its time of day.

        `day` is a column of dates that serves a time of day without a date of its own.
        """
        found = self.named(role)
        if found is None:
            groups = self.ranked(role)
            hinted = [k for k in self.free() if vocabulary.hints_at(role, self.table.header[k])]
            hinted = [k for k in hinted if not self.numeric(k)]
            found = self._moment_among(role, groups, day) or self._unsuited(role, groups)
            found = found or self._moment_among(role, [*groups, hinted], None)
        elif len(found) == 1 and day is not None and self.kind(found[0]) == "time":
            found = (day, *found)
        if found:
            self.taken[role] = found
        return found or None

    def _moment_among(
        self, role: str, groups: list[list[int]], day: int | None
    ) -> tuple[int, ...] | None:
        kinds = {k: self.kind(k) for k in sorted({k for group in groups for k in group})}
        seen: set[int] = set()
        for group in groups:
            seen.update(group)
            moments, dates, times = (
                [k for k in sorted(seen) if kinds[k] == kind] for kind in ("moment", "date", "time")
            )
            if times:
                dates += [k for k in moments if all(map(MIDNIGHT.search, self.filled(k)))]
            if moments := [k for k in moments if k not in dates]:
                return (self.only(role, self._one_clock(moments)),)
            if times and (dates := dates or ([] if day is None else [day])):
                return self.only(role, dates), self.only(role, times)
        return None

    def _one_clock(self, columns: list[int]) -> list[int]:
        """Of the same moment in UTC and on the local clock, the one that needs no more flags."""
        universal = [k for k in columns if header_zone(self.table.header[k]) == "UTC"]
        if len(columns) != 2 or len(universal) != 1:
            return columns
        return universal if self.options.timezone else [k for k in columns if k not in universal]

    def _unsuited(self, role: str, groups: list[list[int]]) -> tuple[int, ...]:
        """A column with the right name and the wrong content, whose rows can then be blamed."""
        if groups[0]:
            return (self.only(role, groups[0]),)
        for group in groups:
            if len(group) == 1 and self.kind(group[0]) in ("blank", "text"):
                return (group[0],)
        return ()

    def missing(self, role: str, remedy: str = "") -> InputError:
        """The error for a role that no column plays."""
        hint = f" (or {role}=DATE+TIME for two columns)" if role in _MOMENTS else ""
        plain = {"energy": "energy_kwh", "power": "power_kw"}.get(role, role)
        halves = {k for group in self.ranked(role) for k in group} if role in _MOMENTS else set()
        if halves := {k for k in halves if self.kind(k) in ("date", "time")}:
            remedy = f"{self.table.listing(sorted(halves))} has no date or no time of day. Name it"
        return InputError(
            f"{self.table.source}: the column {plain} is missing. {remedy or 'Name it'} with "
            f"{self.flag(role)}=NAME{hint}. The header has {self.table.listing()}"
        )
