"""When each session's vehicle arrives and departs."""

import re
from dataclasses import dataclass, replace

import numpy as np

from distsep.core.arrays import Floats, Ints
from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.columns import Chooser
from distsep.tables import moments, zones
from distsep.tables.cells import Shapes, is_blank
from distsep.tables.dates import DateReader, Stamps
from distsep.tables.faults import Faults, rows_text
from distsep.tables.numbers import NumberReader
from distsep.tables.zones import DAY, HOUR

MOST_STAY_DAYS = 366

_DURATION = re.compile(
    r"(?:(0{1,4})\s*(?:d|days?),?\s*|(0{1,3})\.(?=0+:))?(?:(0{1,5}):(00)(?::(00)(?:\.0+)?)?"
    r"|(?:p?t)?(?:(0{1,5})\s*h[a-z]*)?[\s,]*(?:(0{1,7})\s*m[a-z]*)?[\s,]*(?:(0{1,9})\s*s[a-z]*)?)"
)
_DURATION_SECONDS = (DAY, DAY, HOUR, 60, 1, HOUR, 60, 1)


@dataclass(frozen=True)
class Stays:
    arrival: Ints
    departure: Ints
    zone: str | None


def choose_stay_columns(chooser: Chooser) -> None:
    """Take the columns of the arrival, and of the departure or else the stay's duration."""
    days = [k for k in chooser.ranked("day")[1] if chooser.kind(k) in ("date", "moment")]
    arrival = chooser.moment("arrival", days[0] if len(days) == 1 else None)
    if arrival is None and len(days) == 1 and chooser.kind(days[0]) == "moment":
        arrival = chooser.taken["arrival"] = (days[0],)
    if arrival is None:
        raise chooser.missing("arrival")
    if chooser.named("duration") or not chooser.moment("departure", arrival[0]):
        lengths = chooser.one("duration", lambda k: _is_duration(chooser, k))
        if lengths is None:
            raise chooser.missing("departure")
        chooser.notes.append(f"each stay lasts as long as {chooser.table.listing([lengths])} says")
    header = chooser.table.header
    for role in ("arrival zone", "departure zone"):
        fitting = [k for k, name in enumerate(header) if vocabulary.fits(role, name)]
        if fitting and role.split()[0] in chooser.taken:
            chooser.take(role, fitting[0])


def _is_duration(chooser: Chooser, column: int) -> bool:
    values = [re.sub(r"\d", "0", value).lower() for value in chooser.filled(column)]
    return chooser.numeric(column) or any(map(_DURATION.fullmatch, values))


def read_stays(chooser: Chooser, faults: Faults, numbers: NumberReader) -> Stays:
    """The stays, in the zone that `--timezone` or the file gives. Faulty rows are blamed."""
    taken, notes = chooser.taken, chooser.notes
    ends = _stamps(chooser, faults)
    faults.pass_over(~np.logical_or.reduce([stamps.valid for stamps in ends.values()]), notes)
    for role, stamps in ends.items():
        moments.check(stamps, role, taken[role], faults)
    for role, stamps in ends.items():
        # A column that says UTC in its name is not on the clock that another column names.
        if column := taken.get(f"{role} zone"):
            if stamps.zone == "UTC" and stamps.offset is None:
                stamps.offset = np.zeros(len(stamps.clock), np.int64)
            ends[role] = moments.with_zone_column(
                stamps, column[0], faults, chooser.options.timezone
            )
    zone = chooser.options.timezone
    if zone is None:
        zone = moments.implied_zone(list(ends.values()), faults.good, chooser.table.source)
        if zone is not None:
            notes.append(f"the file's times imply the zone {zone}; --timezone names another")
    placed = {role: moments.moments_of(stamps, zone) for role, stamps in ends.items()}
    _note_clock_changes(list(placed.values()), faults, notes)
    arrival = placed["arrival"].first
    if end := placed.get("departure"):
        departure = np.where(end.first < arrival, end.last, end.first)
    else:
        departure = arrival + _durations(taken["duration"][0], faults, numbers)
    _check_lengths(departure - arrival, chooser, faults)
    return Stays(arrival, departure, zone)


def _stamps(chooser: Chooser, faults: Faults) -> dict[str, Stamps]:
    table, options, cells = chooser.table, chooser.options, faults.cells
    roles = {
        role: chooser.taken[role] for role in ("arrival", "departure") if role in chooser.taken
    }
    columns = list(dict.fromkeys(k for own in roles.values() for k in own))
    usual = vocabulary.date_order(" ".join(table.header[k] for k in columns))
    reader = DateReader(
        table.source, cells.row, chooser.notes, options.timezone, options.date_order, usual=usual
    )
    read = dict(zip(columns, reader.read([cells.columns[k] for k in columns]), strict=True))
    ends: dict[str, Stamps] = {}
    for role, own in roles.items():
        stamps = read[own[0]] if len(own) == 1 else moments.joined(read[own[0]], read[own[1]])
        declared = zones.header_zone(" ".join(table.header[k] for k in own))
        ends[role] = replace(stamps, zone=stamps.zone or declared)
    if len(own := roles.get("departure", ())) == 2 and own[0] == roles["arrival"][0]:
        overnight = ends["departure"].valid & (ends["departure"].clock < ends["arrival"].clock)
        ends["departure"].clock = ends["departure"].clock + overnight * DAY
        if overnight.any():
            chooser.notes.append(
                "a departure at an earlier time of day than the arrival is on the next day, in "
                + rows_text(cells.row[overnight])
            )
    return ends


def _note_clock_changes(placed: list[moments.Moments], faults: Faults, notes: list[str]) -> None:
    twice = np.logical_or.reduce([end.first != end.last for end in placed]) & faults.good
    never = np.logical_or.reduce([end.skipped for end in placed]) & faults.good
    if twice.any():
        notes.append(
            "a time that the clocks show twice counts as the earliest that fits, in "
            + rows_text(faults.cells.row[twice])
        )
    if never.any():
        notes.append(
            "a time that the clocks skip counts as the moment of the change, in "
            + rows_text(faults.cells.row[never])
        )


def _check_lengths(length: Ints, chooser: Chooser, faults: Faults) -> None:
    arrival = chooser.taken["arrival"]
    end = chooser.taken.get("departure") or chooser.taken["duration"]
    faults.add(
        length < 0,
        lambda k: (
            f"the departure {faults.shown(end, k)} is before the arrival {faults.shown(arrival, k)}"
        ),
    )
    faults.add(
        length > MOST_STAY_DAYS * DAY,
        lambda k: (
            f"the stay from {faults.shown(arrival, k)} to {faults.shown(end, k)} is longer "
            f"than the limit of {MOST_STAY_DAYS} days"
        ),
    )


def _durations(column: int, faults: Faults, numbers: NumberReader) -> Ints:
    """Seconds, from "1:30:00", "1h 30m", or a number in the unit that the header names."""
    table = faults.table
    shapes = Shapes.of(faults.cells.columns[column])
    seconds = _spelled_durations(shapes)
    count = numbers.read(column, small=True).value
    if (np.isfinite(count) & faults.good).any():
        unit = vocabulary.duration_unit(table.header[column])
        if unit is None:
            raise InputError(
                f"{table.source}: it has no departure, and the column {table.listing([column])} "
                "names no unit. Add (h), (min) or (s) to its name, or give --column departure=NAME"
            )
        seconds = np.where(np.isnan(count), seconds, count * unit)
    blank = shapes.spread([is_blank(shape) for shape in shapes.shapes], bool)
    faults.add(blank, lambda _: "it has no duration, and so no departure")
    faults.add(~(seconds >= 0), lambda k: f"{faults.shown((column,), k)} is not a duration")
    return np.rint(np.nan_to_num(seconds).clip(0, 1e12)).astype(np.int64)


def _spelled_durations(shapes: Shapes) -> Floats:
    found = [_DURATION.fullmatch(s.lower().strip()) if s.isascii() else None for s in shapes.shapes]
    seconds = np.full(len(shapes.code), np.nan)
    for k, digits in shapes.groups([bool(match and match.lastindex) for match in found]):
        match, lead = found[k], len(shapes.shapes[k]) - len(shapes.shapes[k].lstrip())
        assert match is not None
        seconds[digits.rows] = sum(
            size * digits.number((lead + match.start(group), lead + match.end(group)))
            for group, size in enumerate(_DURATION_SECONDS, 1)
            if match[group]
        )
    return seconds
