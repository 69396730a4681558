"""When each value of a series holds, through clock changes too."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.columns import RANGE, Chooser
from distsep.models.charging.records import Gap, Steps
from distsep.tables import moments, zones
from distsep.tables.cells import as_text
from distsep.tables.dates import END_OF_TIME, NO_OFFSET, DateReader, Stamps
from distsep.tables.faults import Faults, rows_text
from distsep.tables.numbers import Numbers
from distsep.tables.zones import DAY, HOUR

_FOR_EVER = END_OF_TIME + 400 * DAY


@dataclass(frozen=True)
class _Rows:
    row: Ints
    clock: Ints  # the start as it is written
    start: Ints
    length: Ints  # on the clock; 0 where the file gives no end
    value: Floats

    def __getitem__(self, which: Flags | Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))


def choose_period_columns(chooser: Chooser) -> None:
    """Take the columns of each period's start, and of its end if there are any."""
    header = chooser.table.header
    start = chooser.moment("time")
    if start is None:
        dated = [k for k in chooser.free() if chooser.kind(k) in ("moment", "date")]
        dated = [k for k in dated if not vocabulary.fits("end", header[k])]
        hours = [k for group in chooser.ranked("time") for k in group if _holds_hours(chooser, k)]
        if len(dated) != 1:
            raise chooser.missing("time")
        start = chooser.taken["time"] = (*dated, *hours[:1])
    chooser.moment("end", start[0])
    if "end" in chooser.taken and chooser.kind(chooser.taken["end"][-1]) in ("blank", "text"):
        del chooser.taken["end"]


def _holds_hours(chooser: Chooser, column: int) -> bool:
    return chooser.kind(column) == "time" or "0" in chooser.filled(column)


def read_periods(
    chooser: Chooser,
    faults: Faults,
    numbers: Numbers,
    what: str,
    zone: str | None,
    metered: bool = False,
) -> Steps:
    """The values with their periods, in order. A `metered` value is for one usual period only."""
    source, notes, column = chooser.table.source, chooser.notes, chooser.taken[what]
    start, length = _clock_periods(chooser, faults, zone, numbers.blank)
    faults.add_values(np.isnan(numbers.value) & ~numbers.blank, what, column, "is not a number")
    if faults.count:
        raise faults.error()
    if not (faults.good & ~numbers.blank).any():
        raise InputError(f"{source}: the column {chooser.table.listing(column)} holds no {what}s")
    _check_zone(start, zone, chooser, faults.good)
    placed = moments.moments_of(start, zone)
    if (lost := placed.skipped & faults.good & ~numbers.blank).any():
        notes.append(
            f"times that the clocks skip were left out: {rows_text(faults.cells.row[lost])}"
        )
    kept = faults.good & ~placed.skipped
    rows = _Rows(faults.cells.row, start.clock, placed.first, length, numbers.value)[kept]
    rows = replace(rows, start=np.where(_second_time(rows), placed.last[kept], rows.start))
    rows, repeats = _without_repeats(rows[np.argsort(rows.start, kind="stable")], source, what)
    if np.isnan(rows.value).all():
        raise InputError(f"{source}: it has no {what} at a time that the clocks show exactly once")
    end = _ends(rows, source, what, metered, notes)
    known = ~np.isnan(rows.value)
    return Steps(
        source,
        rows.row[known],
        rows.start[known].view("datetime64[s]"),
        end[known].view("datetime64[s]"),
        rows.value[known],
        chooser.account(),
        notes,
        _gaps(rows, end, repeats, what, zone),
    )


def _clock_periods(
    chooser: Chooser, faults: Faults, zone: str | None, valueless: Flags
) -> tuple[Stamps, Ints]:
    """Each row's start, and the length of its period on the clock, or 0."""
    table, cells, taken = chooser.table, faults.cells, chooser.taken
    starts, ends = ([cells.columns[k] for k in taken.get(role, ())] for role in ("time", "end"))
    if any(RANGE.match(value.replace("\xa0", " ")) for value in chooser.filled(taken["time"][-1])):
        starts[-1], end = _two_ends(starts[-1])
        ends = [end]
    elif len(starts) == 2:
        starts[-1] = _full_hours(starts[-1])
    names = " ".join(table.header[k] for k in taken["time"])
    usual = "dmy" if names.startswith("MTU") else vocabulary.date_order(names)
    order = chooser.options.date_order
    reader = DateReader(table.source, cells.row, chooser.notes, zone, order, False, usual)
    read = reader.read(starts + ends, plausible=_runs_on)
    start = read[0] if len(starts) == 1 else moments.joined(*read[:2])
    start.zone = start.zone or zones.header_zone(names)
    faults.good &= ~(start.blank & valueless)
    faults.pass_over(~start.valid, chooser.notes)
    moments.check(start, "time", taken["time"], faults)
    if not ends:
        return start, np.zeros(len(cells.row), np.int64)
    shared = len(ends) == 2 and taken["end"][0] == taken["time"][0]
    end = read[-1] if len(ends) == 1 or shared else moments.joined(*read[-2:])
    length = np.where(end.dated, end.clock - start.clock, (end.clock - start.clock - 1) % DAY + 1)
    # In the night that the clocks go back, a period may end at an earlier time than it starts.
    length += HOUR * ((length <= 0) & _clocks_may_change(start.clock))
    columns = taken.get("end", taken["time"])
    faults.add_values(~end.valid & ~end.blank, "end", columns, "is not a time")
    faults.add_values(end.valid & (length <= 0), "end", columns, "is not after the start")
    return start, np.where(end.valid, length, 0)


def _two_ends(column: pa.Array) -> tuple[pa.Array, pa.Array]:
    text = pc.replace_substring(as_text(column), "\xa0", " ")
    start, end = (
        pc.replace_substring_regex(text, RANGE.pattern, part) for part in (r"\1\3", r"\2\4")
    )
    return _full_hours(start), _full_hours(pc.if_else(pc.equal(end, text), "", end))


def _full_hours(column: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(as_text(column), r"^\s*(\d\d?)\s*$", r"\1:00")


def _runs_on(days: Ints) -> bool:
    """Whether rows of less than a day each go from one day to the next."""
    distinct = np.unique(days)
    return len(days) >= 2 * len(distinct) and bool((np.diff(distinct) == 1).all())


def _check_zone(start: Stamps, zone: str | None, chooser: Chooser, good: Flags) -> None:
    """Stop where one file is in UTC and the other on a clock that nobody has named."""
    source = chooser.table.source
    offsets = np.zeros(0, np.int64) if start.offset is None else start.offset[good]
    offsets = offsets[offsets != NO_OFFSET]
    placed = len(offsets) > 0 or start.zone is not None
    if zone is not None:
        if not placed and zone == "UTC" and chooser.options.timezone is None:
            raise InputError(
                f"{source}: its times name no zone, and those of the sessions are in UTC. Name the "
                "local zone with --timezone, such as Europe/Oslo, or UTC"
            )
        if not placed and chooser.options.timezone is None:
            chooser.notes.append(f"its times were read in the sessions' zone, {zone}")
    elif placed:
        if not offsets.any() and (len(offsets) or start.zone == "UTC"):
            raise InputError(
                f"{source}: its times are in UTC, and those of the sessions name no zone. Name "
                "the sessions' zone with --timezone, such as Europe/Oslo, or UTC"
            )
        chooser.notes.append("the sessions were taken to be on this file's clock; see --timezone")


def _clocks_may_change(clock: Ints) -> Flags:
    """Whether these times lie in the small hours of a Sunday in spring or autumn."""
    month = clock.view("datetime64[s]").astype("datetime64[M]").view(np.int64) % 12 + 1
    sunday = clock // DAY % 7 == 3
    return sunday & (clock % DAY <= 4 * HOUR) & np.isin(month, (3, 4, 9, 10, 11))


def _second_time(rows: _Rows) -> Flags:
    """Whether a row is the later of two with the same clock time. A file may run backwards."""
    backwards = (np.diff(rows.clock) < 0).sum() > len(rows.clock) / 2
    clock = rows.clock[::-1] if backwards else rows.clock
    again = np.ones(len(clock), bool)
    again[np.unique(clock, return_index=True)[1]] = False
    return again[::-1] if backwards else again


def _without_repeats(rows: _Rows, source: str, what: str) -> tuple[_Rows, dict[int, str]]:
    """Keep one row for each start. An hour that only a clock change explains gets no value.

    Also returns, by row, the reasons for that.
    """
    if not (again := np.diff(rows.start, prepend=-_FOR_EVER) == 0).any():
        return rows, {}
    first = np.flatnonzero(~again)
    low, high = np.fmin.reduceat(rows.value, first), np.fmax.reduceat(rows.value, first)
    causes = {}
    for k in first[low < high].tolist():
        pair = f"rows {rows.row[k]} and {rows.row[k + 1]} give different {what}s for the same time"
        if not _clocks_may_change(rows.clock[k : k + 1])[0]:
            raise InputError(f"{source}: {pair}, {np.datetime64(int(rows.clock[k]), 's')}")
        causes[int(rows.row[k])] = pair
    length = np.maximum.reduceat(rows.length, first)
    return replace(rows[first], length=length, value=np.where(low < high, np.nan, low)), causes


def _zone_advice(zone: str | None) -> str:
    if zone is None:
        return "Name the zone with --timezone, such as Europe/Berlin"
    return f"Those of {zone} do not change then; name the right zone with --timezone"


def _ends(rows: _Rows, source: str, what: str, metered: bool, notes: list[str]) -> Ints:
    """Each period's end: the one that the file gives, or else the next period's start."""
    steps = np.diff(rows.start)
    usual = int(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0
    following = np.append(rows.start[1:], _FOR_EVER)
    given = rows.length > 0
    end = np.where(given, np.minimum(rows.start + rows.length, _FOR_EVER), following)
    if (overlap := (end > following) & ~_clocks_may_change(rows.clock)).any():
        k = int(overlap.argmax())
        raise InputError(
            f"{source}: the periods of rows {rows.row[k]} and {rows.row[k + 1]} overlap"
        )
    # A period that ends at 00:59 or 00:59:59 is meant to last until 01:00.
    end += (-end % 300) * (given & np.isin(-end % 300, (1, 60)) & (rows.length > 240))
    if metered and not given.all():
        if not usual:
            raise InputError(f"{source}: one row of energy has no period; give the {what} in kW")
        end = np.where(given, end, rows.start + usual)
    elif not given[-1]:
        if usual and what != "limit":
            end[-1] = rows.start[-1] + max(usual, min(steps[-1], HOUR))
        else:
            notes.append(f"the last {what}, in row {rows.row[-1]}, holds from then on")
        long = (steps > max(usual, HOUR)) & ~given[:-1]
        if what != "limit" and 0 < long.sum() < 0.2 * len(steps):
            notes.append(
                f"a {what} holds for longer than usual in {rows_text(rows.row[:-1][long])}"
            )
    return np.minimum(end, following)


def _gaps(
    rows: _Rows, end: Ints, repeats: dict[int, str], what: str, zone: str | None
) -> list[Gap]:
    """The runs of rows without a value, and the hours that a clock change seems to have taken."""
    advice = f", as when the clocks change. {_zone_advice(zone)}"
    suspect = _clocks_may_change(rows.clock)
    edges = np.flatnonzero(np.diff(np.isnan(rows.value), prepend=False, append=False))
    gaps = []
    for first, stop in edges.reshape(-1, 2).tolist():
        row, start, finish = int(rows.row[first]), int(rows.start[first]), int(end[stop - 1])
        more = f", nor have the next {stop - first - 1:,}" if stop - first > 1 else ""
        cause = repeats.get(row, f"row {row} has no {what}{more}")
        changed = row in repeats or (suspect[first] and finish - start == HOUR)
        gaps.append(Gap(start, finish, cause + (advice if changed else "")))
    for k in np.flatnonzero((rows.start[1:] - end[:-1] == HOUR) & suspect[:-1]).tolist():
        cause = f"an hour is missing after row {rows.row[k]}{advice}"
        gaps.append(Gap(int(end[k]), int(end[k]) + HOUR, cause))
    return gaps
