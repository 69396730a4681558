"""When each value of a series holds, through clock changes too."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.errors import InputError
from distsep.models.charging.files import stamps as sides
from distsep.models.charging.files.clocks import ANY_DAY, Clock, clocks_may_change, read_clock
from distsep.models.charging.files.columns import Chooser
from distsep.models.charging.files.series import Series
from distsep.models.charging.records import Gap, Steps
from distsep.tables import moments, zones
from distsep.tables.dates import END_OF_TIME, NO_OFFSET, Stamps
from distsep.tables.faults import rows_text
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


def read_periods(
    series: Series,
    numbers: Numbers,
    metered: bool = False,
    counted: bool = False,
    rises: str | None = None,
) -> Steps:
    """The values with their periods, in order.

    A `metered` value is for one usual period only. `counted` values are a meter's readings, and
    each period gets their rise. `rises` is the side of the period that a reading lies on, if known.
    """
    chooser, faults, what = series.chooser, series.faults, series.what
    source, notes, column = chooser.table.source, chooser.notes, chooser.taken[what]
    clock = read_clock(series, numbers.blank)
    faults.add_values(np.isnan(numbers.value) & ~numbers.blank, what, column, "is not a number")
    if faults.count:
        raise faults.error()
    if not (faults.good & ~numbers.blank).any():
        raise InputError(f"{source}: the column {chooser.table.listing(column)} holds no {what}s")
    _check_zone(clock.stamps, series.zone, chooser, faults.good)
    if counted:
        side = "end" if "end" in chooser.taken else "start"
        clock.stamps.clock = clock.stamps.clock + clock.length * (side == "end")
        clock = replace(clock, length=np.zeros_like(clock.length))
    elif clock.length[faults.good].any() or "end" in chooser.taken:
        side = clock.side or "start"
    else:
        side = sides.of_times(series, _clocks(series, clock), clock.side, metered, rises)
    rows = _placed(series, clock, numbers, side)
    rows = _without_summaries(rows, notes) if metered else rows
    rows, repeats = _without_repeats(rows[np.argsort(rows.start, kind="stable")], source, what)
    if counted:
        rows = _rises(rows, source, notes)
    elif side == "end":
        rows = _from_ends(rows, metered, clock.daily, source)
        notes.append("each time marks the end of its period; --stamps says otherwise")
    if np.isnan(rows.value).all():
        raise InputError(f"{source}: it has no {what} at a time that the clocks show exactly once")
    end = _ends(rows, source, what, metered, clock.daily, notes)
    known = ~np.isnan(rows.value)
    if clock.daily:
        notes.append("its times have no date, so they repeat each day")
    return Steps(
        source,
        rows.row[known],
        rows.start[known].view("datetime64[s]"),
        end[known].view("datetime64[s]"),
        rows.value[known],
        chooser.account(),
        notes,
        _gaps(rows, end, repeats, what, series.zone),
        chooser.followed,
        clock.daily,
        clock.stamps.zone,
    )


def _clocks(series: Series, clock: Clock) -> list[Ints]:
    """The rows' times in order: as they are written, and on the run's clock."""
    good, zone = series.faults.good, series.zone
    clocks = [clock.stamps.clock[good]]
    if zone is not None and not clock.daily:
        placed = moments.moments_of(clock.stamps, zone).first[good]
        clocks.append(placed + zones.offsets_at(placed, zone))
    return [np.sort(each) for each in clocks]


def _placed(series: Series, clock: Clock, numbers: Numbers, side: str) -> _Rows:
    """The rows, with the moment of each one's time as its `start`."""
    faults, stamps, ending = series.faults, clock.stamps, side == "end"
    if clock.daily:
        times = (stamps.clock - ending) % DAY + ending + ANY_DAY
        return _Rows(faults.cells.row, times, times, clock.length, numbers.value)[faults.good]
    placed = moments.moments_of(stamps, series.zone)
    first, skipped = placed.first, placed.skipped
    if ending:
        # The period before a clock change may end at the time that the clocks were about to show.
        before = moments.moments_of(replace(stamps, clock=stamps.clock - 1), series.zone)
        skipped = skipped & before.skipped
        twice = np.zeros(len(first), bool)
        twice[faults.good] = pd.Index(stamps.clock[faults.good]).duplicated(keep=False)
        first = np.where(twice & (before.first != before.last), before.first + 1, first)
    if (lost := skipped & faults.good & ~numbers.blank).any():
        left_out = rows_text(faults.cells.row[lost])
        series.chooser.notes.append(f"times that the clocks skip were left out: {left_out}")
    kept = faults.good & ~skipped
    rows = _Rows(faults.cells.row, stamps.clock, first, clock.length, numbers.value)[kept]
    return replace(rows, start=np.where(_second_time(rows), placed.last[kept], rows.start))


def _without_summaries(rows: _Rows, notes: list[str]) -> _Rows:
    """Drop the totals of whole days that some meters list among their short periods."""
    total = rows.length >= 23 * HOUR
    if not total.any() or not 0 < np.median(rows.length) <= HOUR:
        return rows
    notes.append(f"totals of days were passed over in {rows_text(rows.row[total])}")
    return rows[~total]


def _rises(rows: _Rows, source: str, notes: list[str]) -> _Rows:
    """From a meter's readings to what it counted between each two."""
    rows = rows[~np.isnan(rows.value)]
    if len(rows.row) < 2:
        raise InputError(f"{source}: one reading of a meter tells no load")
    notes.append("the load is the rise of the meter's readings")
    length, rise = np.diff(rows.start), np.round(np.diff(rows.value), 9)
    return replace(rows[np.arange(len(length))], length=length, value=rise)


def _from_ends(rows: _Rows, metered: bool, daily: bool, source: str) -> _Rows:
    """Rows whose times mark the ends of their periods, with the starts instead."""
    steps = np.diff(rows.start, prepend=rows.start[-1] - DAY)
    if not rows.length.all() and not daily:
        if len(steps) < 2:
            raise InputError(f"{source}: its one row has an end, but no start")
        usual = _usual_lengths(steps[:0:-1])[::-1]
        steps = usual if metered else np.append(usual[0], steps[1:])
    length = np.where(rows.length > 0, rows.length, steps)
    return replace(rows, clock=rows.clock - length, start=rows.start - length, length=length)


def _usual_lengths(steps: Ints) -> Ints:
    """The length of each metered period, from the steps between their starts.

    A step that comes three times running is the meter's interval there. A longer one is a gap.
    """
    edges = np.flatnonzero(np.diff(steps, prepend=-1, append=-1))
    steady = np.repeat(np.diff(edges) >= 3, np.diff(edges))
    near = pd.Series(np.where(steady, steps, np.nan)).ffill().bfill()
    usual = near.fillna(np.sort(steps)[(len(steps) - 1) // 2]).to_numpy(np.int64)
    return np.append(np.minimum(steps, usual), usual[-1])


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
        if not clocks_may_change(rows.clock[k : k + 1])[0]:
            raise InputError(f"{source}: {pair}, {np.datetime64(int(rows.clock[k]), 's')}")
        causes[int(rows.row[k])] = pair
    length = np.maximum.reduceat(rows.length, first)
    return replace(rows[first], length=length, value=np.where(low < high, np.nan, low)), causes


def _zone_advice(zone: str | None) -> str:
    if zone is None:
        return "Name the zone with --timezone, such as Europe/Berlin"
    return f"Those of {zone} do not change then; name the right zone with --timezone"


def _ends(
    rows: _Rows, source: str, what: str, metered: bool, daily: bool, notes: list[str]
) -> Ints:
    """Each period's end: the one that the file gives, or else the next period's start."""
    steps = np.diff(rows.start)
    usual = int(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0
    following = np.append(rows.start[1:], rows.start[0] + DAY if daily else _FOR_EVER)
    given = rows.length > 0
    end = np.where(given, np.minimum(rows.start + rows.length, _FOR_EVER), following)
    if (overlap := (end > following) & ~clocks_may_change(rows.clock)).any():
        k = int(overlap.argmax())
        other = rows.row[(k + 1) % len(end)]
        raise InputError(f"{source}: the periods of rows {rows.row[k]} and {other} overlap")
    # A period that ends at 00:59 or 00:59:59 is meant to last until 01:00.
    end += (-end % 300) * (given & np.isin(-end % 300, (1, 60)) & (rows.length > 240))
    if metered and not given.all():
        if not usual:
            raise InputError(f"{source}: one row of energy has no period; give the {what} in kW")
        end = np.where(given, end, rows.start + _usual_lengths(steps))
    elif not given[-1] and not daily:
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
    suspect = clocks_may_change(rows.clock)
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
