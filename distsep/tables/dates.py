"""Columns of dates and times as clock times, with their offsets from UTC where they give them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa

from distsep.core.arrays import Flags, Ints
from distsep.core.errors import InputError
from distsep.tables.cells import Digits, Shapes, is_blank, quick_cast
from distsep.tables.spellings import Spelling, spelling_of
from distsep.tables.table import quoted
from distsep.tables.zones import DAY, HOUR, label_offset, named_zone

FIRST_YEAR, LAST_YEAR = 1970, 2100
END_OF_TIME = int(np.datetime64(f"{LAST_YEAR + 1}-01-01", "s").astype(np.int64))
NO_OFFSET = 10**6

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_SERIAL_1970 = 25_569


@dataclass
class Stamps:
    """n cells as clock times. A time of day without a date counts from midnight."""

    clock: Ints  # seconds since 1970 on the writer's clock
    valid: Flags
    dated: Flags
    blank: Flags
    offset: Ints | None = None  # seconds ahead of UTC, or NO_OFFSET; None if no cell has one
    zone: str | None = None  # the zone that the column declares

    @classmethod
    def whole(cls, clock: Ints, valid: Flags | None = None) -> "Stamps":
        valid = np.ones(len(clock), bool) if valid is None else valid
        return cls(clock, valid, valid.copy(), ~valid)

    @property
    def in_range(self) -> Flags:
        return (self.clock >= 0) & (self.clock < END_OF_TIME)


@dataclass(frozen=True)
class _Open:
    """Dates of one shape whose order is still open."""

    stamps: Stamps
    text: pa.Array
    rows: Ints
    parts: list[Ints]
    spelling: Spelling

    def days(self, order: str) -> tuple[Ints, Flags]:
        year, month, day = (self.parts[order.index(letter)] for letter in "ymd")
        return _days(year, month, day)


@dataclass(frozen=True)
class DateReader:
    """Reads the date columns of one file, which share one order of day and month."""

    source: str
    row: Ints
    notes: list[str]
    zone: str | None = None  # the run's, which tells what an abbreviation means
    order: str | None = None  # --date-order
    binding: bool = True  # whether that order holds even against the file's own evidence
    usual: str | None = None  # the order that the header or the kind of export implies

    def read(
        self, columns: Sequence[pa.Array], plausible: Callable[[Ints], bool] | None = None
    ) -> list[Stamps]:
        """`plausible` judges the first column's days under an order, if the dates leave it open."""
        undecided: list[_Open] = []
        stamps = [_plain(column) or self._by_shape(column, undecided) for column in columns]
        if undecided:
            order = self._order(undecided, stamps[0], plausible)
            for group in undecided:
                days, exists = group.days(order)
                group.stamps.clock[group.rows] += days * DAY
                group.stamps.valid[group.rows] &= exists
        return stamps

    def _by_shape(self, column: pa.Array, undecided: list[_Open]) -> Stamps:
        shapes = Shapes.of(column)
        spellings = [spelling_of(shape) for shape in shapes.shapes]
        stamps = Stamps(
            clock=np.zeros(len(column), np.int64),
            valid=np.zeros(len(column), bool),
            dated=shapes.spread([bool(s and s.dated) for s in spellings], bool),
            blank=shapes.spread([is_blank(shape) for shape in shapes.shapes], bool),
        )
        for k, digits in shapes.groups([spelling is not None for spelling in spellings]):
            spelling, rows = spellings[k], digits.rows
            assert spelling is not None
            clock, valid = _time_of_day(spelling, digits)
            if spelling.sign or spelling.label or spelling.unix:
                if stamps.offset is None:
                    stamps.offset = np.full(len(column), NO_OFFSET)
                stamps.offset[rows] = offset = self._offset(spelling, digits)
                valid &= np.abs(offset) <= 14 * HOUR
            parts = [digits.number(span) for span in spelling.date]
            if spelling.orders:
                undecided.append(_Open(stamps, shapes.text, rows, parts, spelling))
            elif parts:
                self._note_short_years(parts[0], shapes.text, rows, spelling)
                days, exists = _days(parts[0], parts[1] + spelling.month, parts[2])
                clock, valid = clock + days * DAY, valid & exists
            stamps.clock[rows], stamps.valid[rows] = clock, valid
        return stamps

    def _offset(self, spelling: Spelling, digits: Digits) -> Ints:
        offset = digits.number(spelling.zone_hour) * HOUR + digits.number(spelling.zone_minute) * 60
        if spelling.label:
            known = label_offset(spelling.label, self.zone)
            return offset + (NO_OFFSET if known is None else known)
        return spelling.sign * offset

    def _note_short_years(self, year: Ints, text: pa.Array, rows: Ints, how: Spelling) -> None:
        if how.month or year[k := int(year.argmin())] >= 100 or "years such" in str(self.notes):
            return
        full = _full_years(year[k : k + 1])[0]
        self.notes.append(f"years such as that of {quoted(text[rows[k]].as_py())} count as {full}")

    def _order(
        self, groups: list[_Open], first: Stamps, plausible: Callable[[Ints], bool] | None
    ) -> str:
        told = self.order if all(self.order in g.spelling.orders for g in groups) else None
        if told is not None and self.binding:
            return told
        orders = _orders(groups) + ([told] if told else [])
        days, exists = {}, {}
        for order in orders:
            read = [group.days(order) for group in groups]
            days[order], exists[order] = (np.concatenate(part) for part in zip(*read, strict=True))
        possible = np.logical_or.reduce(list(exists.values()))
        fitting = [order for order in days if (exists[order] == possible).all()]
        if not fitting and told is None:
            raise self._contradiction(groups, exists)
        if len(fitting) > 1 and all((days[o] == days[fitting[0]])[possible].all() for o in fitting):
            return fitting[0]
        if plausible is not None:
            fitting = [o for o in fitting if plausible(_trial(first, groups, o))] or fitting
        dotted = all(group.spelling.dotted for group in groups)
        if len(fitting) > 1:
            hints = (self.usual, "dmy" if dotted else None, told)
            fitting = [hint for hint in hints if hint and hint in fitting][:1] or fitting
        if len(fitting) <= 1:
            order = fitting[0] if fitting else str(told)
            self.notes.append(f"dates were read {ORDER_NAMES[order]}")
            return order
        differing = (days[fitting[0]] != days[fitting[-1]]) | (days[fitting[0]] != days[fitting[1]])
        row, text = self._cell(groups, differing & possible)
        raise InputError(
            f"{self.source}, row {row}: {text} may be "
            f"{' or '.join(ORDER_NAMES[order] for order in fitting)}, and no other date tells. "
            f"Say which with {' or '.join(f'--date-order {order}' for order in fitting)}"
        )

    def _contradiction(self, groups: list[_Open], exists: dict[str, Flags]) -> InputError:
        cases = []
        for order, other in (("dmy", "mdy"), ("mdy", "dmy")):
            row, text = self._cell(groups, exists[order] & ~exists[other])
            cases.append(f"row {row} is {ORDER_NAMES[order]} ({text})")
        return InputError(
            f"{self.source}: {cases[0]}, but {cases[1]}. Correct one, or say which is right with "
            "--date-order dmy or --date-order mdy"
        )

    def _cell(self, groups: list[_Open], chosen: Flags) -> tuple[int, str]:
        """The row and the text of the first chosen date, among those of all groups in turn."""
        place = int(chosen.argmax())
        for group in groups:
            if place < len(group.rows):
                break
            place -= len(group.rows)
        k = group.rows[place]
        return int(self.row[k]), quoted(group.text[k].as_py().strip())


def _orders(groups: list[_Open]) -> list[str]:
    """Of dates with a two-digit year, only those with hyphens are commonly written year first."""
    year_first = all(
        "ymd" in group.spelling.orders and "-" in group.text[group.rows[0]].as_py()[:5]
        for group in groups
    )
    return ["dmy", "mdy", "ymd"] if year_first else ["dmy", "mdy"]


def _trial(stamps: Stamps, groups: list[_Open], order: str) -> Ints:
    """A column's days since 1970 under an order."""
    days = stamps.clock // DAY
    for group in groups:
        if group.stamps is stamps:
            days[group.rows] = group.days(order)[0]
    return days[stamps.valid]


def _plain(column: pa.Array) -> Stamps | None:
    """Typed timestamps, and ISO 8601 without offsets, which Arrow reads fastest."""
    if pa.types.is_timestamp(column.type):
        ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
        clock = column.cast(pa.int64()).fill_null(0).to_numpy() // ticks
        stamps = Stamps.whole(clock, column.is_valid().to_numpy(zero_copy_only=False))
        if column.type.tz is not None:
            stamps.offset, stamps.zone = np.zeros(len(clock), np.int64), named_zone(column.type.tz)
        return stamps
    if pa.types.is_string(column.type) and (read := quick_cast(column, pa.timestamp("s"))):
        stamps = Stamps.whole(read.cast(pa.int64()).to_numpy())
        return stamps if stamps.clock.min() >= 0 else None
    return None


def _time_of_day(spelling: Spelling, digits: Digits) -> tuple[Ints, Flags]:
    """Seconds since midnight, or since 1970 for a count of seconds or days, and their validity."""
    if spelling.unix:
        return digits.number(spelling.unix), np.ones(len(digits.rows), bool)
    if spelling.serial:
        days, decimals = spelling.serial
        share = digits.number(decimals) / 10 ** (decimals[1] - decimals[0])
        clock = (digits.number(days) - _SERIAL_1970) * DAY + np.rint(share * DAY).astype(np.int64)
        return clock, clock >= 0
    hour, minute, second = map(digits.number, (spelling.hour, spelling.minute, spelling.second))
    valid = (minute < 60) & (second <= 60)
    if spelling.half:
        valid &= (hour <= 12) | ((hour < 24) & (spelling.half == "p"))
        hour = hour % 12 + 12 * (spelling.half == "p")
    clock = hour * HOUR + minute * 60 + second
    return clock, valid & (clock <= DAY)


@cache
def _month_starts() -> Ints:
    months = np.arange("0000-01", "10000-02", dtype="datetime64[M]")
    return months.astype("datetime64[D]").view(np.int64)


def _full_years(year: Ints) -> Ints:
    if year.min() >= 100:
        return year
    return np.where(year < 100, year + np.where(year < FIRST_YEAR % 100, 2000, 1900), year)


def _days(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Flags]:
    """Days since 1970, and whether each date exists."""
    starts, index = _month_starts(), _full_years(year) * 12 + month
    days = starts.take(index - 1, mode="clip") + day - 1
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (days < starts.take(index, mode="clip"))
    return days, exists
