"""From a file's clock times to moments, and the zone that a file implies."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from distsep.core.arrays import Flags, Ints
from distsep.core.errors import InputError
from distsep.tables import zones
from distsep.tables.cells import is_blank, trimmed
from distsep.tables.dates import FIRST_YEAR, LAST_YEAR, NO_OFFSET, DateReader, Stamps
from distsep.tables.faults import Faults
from distsep.tables.table import listing, quoted
from distsep.tables.zones import DAY


@dataclass(frozen=True)
class Moments:
    """Seconds since 1970: in UTC if the run has a zone, else on the clock."""

    first: Ints
    last: Ints  # later than `first` where the clocks show the time twice
    skipped: Flags  # the clocks jump over the time, and both are the moment of that jump


def joined(date: Stamps, time: Stamps) -> Stamps:
    """A column of dates with a column of times of day, which may repeat or make up a date."""
    clock = date.clock // DAY * DAY + np.where(time.dated, time.clock % DAY, time.clock)
    return Stamps(clock, date.valid & time.valid, date.dated, date.blank | time.blank, time.offset)


def check(stamps: Stamps, what: str, columns: tuple[int, ...], faults: Faults) -> None:
    """Blame the rows whose cells are no moments. Their clock is then set to one that is."""
    faults.add(stamps.blank, lambda _: f"it has no {what}")
    faults.add_values(~stamps.valid, what, columns, "is not a date and time")
    faults.add_values(~stamps.dated, what, columns, "has no date")
    years = f"is outside the years {FIRST_YEAR} to {LAST_YEAR}"
    faults.add_values(~stamps.in_range, what, columns, years)
    if not (good := faults.good).all():
        stamps.clock = np.where(good, stamps.clock, stamps.clock[good.argmax()] * good.any())


def moments_of(stamps: Stamps, zone: str | None) -> Moments:
    """Place times by their own offsets, else in their column's zone, else in the run's."""
    clock, offset = stamps.clock, stamps.offset
    nowhere = np.zeros(len(clock), bool)
    if zone is None:
        return Moments(clock, clock, nowhere)
    if offset is None:
        return Moments(*zones.readings(clock, stamps.zone or zone))
    first, last, bare = clock - offset, clock - offset, offset == NO_OFFSET
    first[bare], last[bare], nowhere[bare] = zones.readings(clock[bare], stamps.zone or zone)
    return Moments(first, last, nowhere)


def implied_zone(columns: list[Stamps], good: Flags, source: str) -> str | None:
    """The zone that columns declare, or that has their offsets. Times in UTC tell least."""
    declared = [stamps.zone for stamps in columns if stamps.zone]
    if local := [zone for zone in declared if zone != "UTC"]:
        return local[0]
    marked = [(s.clock, s.offset) for s in columns if s.offset is not None]
    pairs = [(c[keep], o[keep]) for c, o in marked for keep in [good & (o != NO_OFFSET)]]
    if not sum(len(clock) for clock, _ in pairs):
        return "UTC" if declared else None
    clock, offset = (np.concatenate(part) for part in zip(*pairs, strict=True))
    step = len(clock) // 20_000 + 1
    rare = [offset.argmin(), offset.argmax()]
    clock, offset = (np.append(values[::step], values[rare]) for values in (clock, offset))
    for keep in (slice(None), offset != 0):
        if zone := zones.zone_with((clock - offset)[keep], offset[keep]):
            return zone
    found = ", ".join(zones.fixed_zone(int(seconds)) for seconds in np.unique(offset)[:6])
    raise InputError(
        f"{source}: its times have several offsets ({found}). Name the fleet's zone with "
        "--timezone, such as Europe/Oslo"
    )


def with_zone_column(stamps: Stamps, column: int, faults: Faults, run_zone: str | None) -> Stamps:
    """Apply a column that holds each row's zone, as "PDT", "+01:00" or "America/Denver".

    A time with an offset of its own stays the moment that it is. If that is in UTC, the column
    still tells which clock the vehicle lived by.
    """
    coded = trimmed(faults.cells.columns[column]).dictionary_encode()
    labels, code = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    clock = stamps.clock.copy()
    offset = np.full(len(code), NO_OFFSET) if stamps.offset is None else stamps.offset.copy()
    named, unknown = set(), set()
    for k in np.unique(code[faults.good]).tolist():
        seconds = zones.label_offset(labels[k].upper(), run_zone)
        zone = zones.named_zone(labels[k]) if seconds is None else zones.fixed_zone(seconds)
        if zone is None:
            unknown |= set() if is_blank(labels[k]) else {labels[k]}
            continue
        named |= {zone} if "/" in zone else set()
        rows = (code == k) & faults.good
        universal, bare = rows & (offset == 0), rows & (offset == NO_OFFSET)
        offset[universal] = zones.offsets_at(clock[universal], zone)
        clock[universal] += offset[universal]
        if "/" not in zone or zone != run_zone:
            offset[bare] = clock[bare] - zones.readings(clock[bare], zone)[0]
    if run_zone is None and (len(named) > 1 or unknown):
        raise InputError(
            f"{faults.table.source}: the column {faults.table.listing([column])} names several "
            f"zones, or an unknown one ({listing(sorted(named | unknown), 6)}). Name the fleet's "
            "zone with --timezone, such as Europe/Oslo"
        )
    zone = named.pop() if len(named) == 1 else stamps.zone
    return replace(stamps, clock=clock, offset=offset, zone=zone)


def parse_moment(text: str, zone: str | None, flag: str) -> np.datetime64:
    """A date or a moment from the command line: in UTC if there is a zone, else on the clock."""
    refusal = f"{flag} takes a date such as 2024-03-31 or 2024-03-31T18:00"
    try:
        cell = pa.array([text.encode(errors="replace")], pa.string())
        (stamps,) = DateReader(flag, np.ones(1, np.int64), [], zone).read([cell])
    except InputError:
        raise InputError(f"{refusal}; in {quoted(text)}, day or month may be first") from None
    if not (stamps.valid & stamps.dated).all() or (text.strip().isdigit() and len(text) < 8):
        raise InputError(f"{refusal}, not {quoted(text)}")
    if not stamps.in_range.all():
        raise InputError(f"{flag} {text} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    if zone is None and stamps.offset is not None:
        raise InputError(f"{refusal}, without an offset unless the run has a --timezone")
    return np.datetime64(int(moments_of(stamps, zone).first[0]), "s")
