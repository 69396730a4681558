"""The times of a series' rows, as they are written: moments, numbered periods or times of day."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.arrays import Flags, Ints
from distsep.core.errors import InputError
from distsep.models.charging.files import stamps as sides
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.columns import RANGE
from distsep.models.charging.files.series import Series
from distsep.tables import moments, zones
from distsep.tables.cells import as_text, flags
from distsep.tables.dates import NO_OFFSET, DateReader, Stamps
from distsep.tables.zones import DAY, HOUR

#: A daily series is read as that of this day, a Friday, on which no clocks change.
ANY_DAY = DAY

_HOURS = re.compile(r"hour|stunde|uur|hora|\bora|heure|time|timme|tunti|godz|\b(h|he|hr|hb)\b")
_DATE_IN_TITLE = re.compile(r"(?<![\d./-])\d+[-./]\d\d?[-./]\d{2,4}\b(?![ T-]*\d\d?:\d\d)")


@dataclass(frozen=True)
class Clock:
    stamps: Stamps
    length: Ints  # of each row's period on the clock; 0 where the file gives none
    side: str | None  # "start" or "end" where the way of writing settles what the stamps mark
    daily: bool


def clocks_may_change(clock: Ints) -> Flags:
    """Whether these times lie in the small hours of a Sunday in spring or autumn."""
    month = clock.view("datetime64[s]").astype("datetime64[M]").view(np.int64) % 12 + 1
    sunday = clock // DAY % 7 == 3
    return sunday & (clock % DAY <= 4 * HOUR) & np.isin(month, (3, 4, 9, 10, 11))


def read_clock(series: Series, valueless: Flags) -> Clock:
    """Read the columns of times. Rows that hold no record are dropped, and faulty ones blamed."""
    chooser, faults = series.chooser, series.faults
    taken, cells = chooser.taken, faults.cells.columns
    starts, ends = ([cells[k] for k in taken.get(role, ())] for role in ("time", "end"))
    numbered = chooser.kind(taken["time"][-1]) == "number" and not ends
    numbered &= not any(re.fullmatch(r"\d+\.\d\d", x) for x in chooser.filled(taken["time"][-1]))
    if any(RANGE.match(x.replace("\xa0", " ")) for x in chooser.filled(taken["time"][-1])):
        starts[-1], end = _two_ends(starts[-1])
        ends = [end]
    elif numbered:
        number = series.numbers(taken["time"][-1]).value
        whole = (number == np.round(number)) & (number >= 0) & (number < 2000)
        starts[-1] = pa.array(
            np.where(whole, "0:00", np.where(series.records, "?", "")), pa.string()
        )
    names = " ".join(series.header[k] for k in taken["time"])
    order = chooser.options.date_order
    usual = vocabulary.date_order(names) or series.layout.order
    source, row = chooser.table.source, faults.cells.row
    reader = DateReader(source, row, chooser.notes, series.zone, order, False, usual)
    read = reader.read([_full_hours(column) for column in starts + ends], plausible=_runs_on)
    start = read[0] if len(starts) == 1 else moments.joined(*read[:2])
    start.zone = start.zone or zones.header_zone(names) or series.layout.zone
    daily = bool(start.valid.any()) and not (start.valid & start.dated).any()
    if daily:
        day = _day_in_title(series, reader) if start.valid.sum() >= 23 else None
        start = replace(start, clock=start.clock + (day or ANY_DAY), dated=start.valid)
        daily = day is None
    faults.good &= ~(start.blank & valueless)
    faults.pass_over(~start.valid, chooser.notes)
    moments.check(start, "time", taken["time"], faults)
    if faults.count or not faults.good.any():
        return Clock(start, np.zeros(len(row), np.int64), "start", daily)
    if numbered:
        return _numbered(series, start, np.where(faults.good, number, 0).astype(np.int64), daily)
    if ends:
        end = read[-1] if len(ends) == 1 else moments.joined(*read[-2:])
        return Clock(start, _lengths(series, start, end), "start", daily)
    side = _settle_midnights(start, starts[-1], faults.good)
    return Clock(start, np.zeros(len(row), np.int64), side, daily)


def _day_in_title(series: Series, reader: DateReader) -> int | None:
    """The day whose hours these are, if the title names one."""
    table = series.chooser.table
    found = list(dict.fromkeys(_DATE_IN_TITLE.findall(table.title)))
    if not found:
        return None
    (day,) = replace(reader, row=np.ones(len(found), np.int64)).read([pa.array(found)])
    if len(found) > 1 or not (day.valid & day.in_range).all():
        raise InputError(
            f"{table.source}: its times have no date, and its title names {', '.join(found[:3])}. "
            "Add a column of dates, or remove the title if the values repeat each day"
        )
    series.chooser.notes.append(f"its times are those of {found[0]}, which the title names")
    return int(day.clock[0])


def _lengths(series: Series, start: Stamps, end: Stamps) -> Ints:
    length = np.where(end.dated, end.clock - start.clock, (end.clock - start.clock - 1) % DAY + 1)
    # A day's last period may end at 00:00 of the same date.
    length += DAY * ((length < -20 * HOUR) & (length > -DAY) & (end.clock % DAY == 0))
    if start.offset is not None and end.offset is not None and series.zone is not None:
        placed = (start.offset != NO_OFFSET) & (end.offset != NO_OFFSET) & end.dated
        length -= np.where(placed, end.offset - start.offset, 0)
    # In the night that the clocks go back, a period may end at an earlier time than it starts.
    length += HOUR * ((length <= 0) & clocks_may_change(start.clock))
    faults, taken = series.faults, series.chooser.taken
    columns = taken.get("end", taken["time"])
    faults.add_values(~end.valid & ~end.blank, "end", columns, "is not a time")
    faults.add_values(end.valid & (length <= 0), "end", columns, "is not after the start")
    return np.where(end.valid, length, 0)


def _settle_midnights(stamps: Stamps, text: pa.Array, good: Flags) -> str | None:
    """Gives "end" if days close with 24:00, or 00:00 of the same date, and none opens at 00:00."""
    rows = np.flatnonzero(good)
    clock = stamps.clock[rows]
    back = np.append(0, -np.diff(clock))
    midnight = clock % DAY == 0
    same_date = midnight & (back >= 23 * HOUR) & (back < DAY)
    spelled = flags(pc.match_substring_regex(as_text(text), r"(^|[ T])24([:.h]00|\s*$)"))[rows]
    if not midnight.any() or (midnight != (same_date | spelled)).any():
        return None
    stamps.clock[rows[same_date]] += DAY
    return "end"


def _numbered(series: Series, days: Stamps, number: Ints, daily: bool) -> Clock:
    """Periods that are counted through each day, from 0 at its start or from 1."""
    good, taken = series.faults.good, series.chooser.taken
    least, most = int(number[good].min()), int(number[good].max())
    step = _period(series, most)
    whole_day = most * step >= DAY or (least == 1 and clocks_may_change(days.clock[good]).all())
    side = sides.of_numbers(series, "start" if least == 0 else "end" if whole_day else None)
    if "interval" in taken:
        within = np.nan_to_num(series.numbers(taken["interval"][0]).value).astype(np.int64) * good
        if (parts := int(within.max())) > 1:
            if parts not in (2, 4, 6, 12) or within[good].min() < 1:
                raise InputError(
                    f"{series.chooser.table.source}: its hours have {parts} intervals, where 2, 4, "
                    "6 or 12 are read. Give each row its time"
                )
            number, step, side = (number - (side == "end")) * parts + within, step // parts, "end"
    clock = days.clock + number * step
    # On a day of 23 or 25 hours, numbers that fill that day count time and not the clock.
    midnights, day = np.unique(days.clock, return_inverse=True)
    filled = np.zeros(len(midnights), np.int64)
    np.maximum.at(filled, day[good], (number[good] + (side == "start")) * step)
    stamps = replace(days, clock=clock)
    if series.zone is None:
        if (np.isin(filled, (23 * HOUR, 25 * HOUR)) & clocks_may_change(midnights)).any():
            raise InputError(
                f"{series.chooser.table.source}: it numbers the periods of a day on which the "
                "clocks change. Name the zone with --timezone, such as Europe/Madrid"
            )
    elif not daily:
        zone = days.zone or series.zone
        begin, end = (zones.readings(midnights + shift, zone)[0] for shift in (0, DAY))
        counted = ((end - begin != DAY) & (filled == end - begin))[day]
        if counted.any():
            stamps.offset = np.where(counted, (midnights - begin)[day], NO_OFFSET)
    return Clock(stamps, np.full(len(clock), step), side, daily)


def _period(series: Series, most: int) -> int:
    """The seconds of a numbered period, from its name or from how many of them a day has."""
    name = series.header[series.chooser.taken["time"][-1]]
    if series.layout.minutes:
        return 60 * series.layout.minutes
    if most <= 25 and (_HOURS.search(vocabulary.spaced(name)) or vocabulary.side_of(name)):
        return HOUR
    for step in (HOUR, 1800, 900, 300):
        if 23 * HOUR - step <= most * step <= 25 * HOUR:
            return step
    raise InputError(
        f"{series.chooser.table.source}: the column {name!r} counts up to {most}, which does not "
        "tell how long a period is. Give whole days, or a column of times"
    )


def _two_ends(column: pa.Array) -> tuple[pa.Array, pa.Array]:
    text = pc.replace_substring(as_text(column), "\xa0", " ")
    start, end = (
        pc.replace_substring_regex(text, RANGE.pattern, part) for part in (r"\1\3", r"\2\4")
    )
    return start, pc.if_else(pc.equal(end, text), "", end)


def _full_hours(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        return column
    return pc.replace_substring_regex(as_text(column), r"^\s*(\d\d?)\s*$", r"\1:00")


def _runs_on(days: Ints) -> bool:
    """Whether rows of less than a day each go from one day to the next."""
    distinct = np.unique(days)
    return len(days) >= 2 * len(distinct) and bool((np.diff(distinct) == 1).all())
