"""Which columns of a series hold its times. Their content finds them, and their names sort them."""

import re

from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.columns import MIDNIGHT, Chooser
from distsep.models.charging.files.vocabulary import side_of, squashed
from distsep.tables.zones import header_zone

#: Times at which a row was made, and not those for which it holds.
_BOOKKEEPING = re.compile("updat|creat|publi|extract|modif|issued|erstell|aktualis|duration|dauer")
_ABSOLUTE = re.compile(r"\d:\d\d.*(Z|[-+]\d\d:?\d\d)$|^\d{10}")

Columns = tuple[int, ...]


def choose_time_columns(chooser: Chooser, zoned: bool) -> None:
    """Take a "time", and perhaps its "end" or the "interval" within its hour.

    A time is a moment, a time of day, or a date with a time of day or the number of a period.
    `zoned` says whether the run has a time zone.
    """
    header, kinds = chooser.table.header, _kinds(chooser)
    time = chooser.named("time")
    if time and time[0] not in kinds and not chooser.options.binds("time"):
        # A column's number may be meant for another file.
        time = None if str(chooser.options.column("time")).isdigit() else time
    if time:
        zone = header_zone(" ".join(header[k] for k in time))
        kinds = {k: kind for k, kind in kinds.items() if header_zone(header[k]) == zone}
    else:
        kinds = _one_clock(chooser, kinds, zoned)
        sides = ("start", None, "end")
        time = next(filter(None, (_time(chooser, kinds, side) for side in sides)), None)
        # A lone column of dates, or the right name over content whose rows can then be blamed.
        dates = [k for k in kinds if kinds[k] == "date"]
        time = time or (tuple(dates) if len(dates) == 1 else chooser.moment("time"))
    if not time:
        raise chooser.missing("time")
    chooser.taken["time"] = time
    rest = {k: kind for k, kind in kinds.items() if k not in time}
    end = () if side_of(header[time[-1]]) == "end" else _time(chooser, rest, "end", dated=False)
    # The number of the hour that ends says nothing that a full start does not.
    if end and (rest[end[-1]] != "number" or kinds.get(time[-1]) == "number"):
        chooser.taken["end"] = end
    numbers = [k for k in rest if rest[k] == "number" and "interval" in squashed(header[k])]
    if kinds.get(time[-1]) == "number" and "end" not in chooser.taken and len(numbers) == 1:
        chooser.take("interval", numbers[0])


def _kinds(chooser: Chooser) -> dict[int, str]:
    """The columns that may hold times, each as a "moment", "date", "time" or "number"."""
    header = chooser.table.header
    kinds: dict[int, str] = {}
    for k in chooser.free():
        kind, values = chooser.kind(k), chooser.filled(k)
        named = vocabulary.fits("time", header[k]) or side_of(header[k]) is not None
        named |= header[k].startswith("period ")  # of a wide table
        if kind in ("blank", "text") or _BOOKKEEPING.search(squashed(header[k])):
            continue
        if kind == "number":
            counts = [x for x in values if re.fullmatch(r"\d{1,3}(\.0)?|\d\d?\.\d\d", x)]
            kinds |= {k: kind} if named and 2 * len(counts) > len(values) else {}
        elif named or not chooser.numeric(k) or (k == 0 and len(values[0]) > 5):
            kinds[k] = "date" if kind == "moment" and all(map(MIDNIGHT.search, values)) else kind
    kinds = {k: kind for k, kind in kinds.items() if "obis" not in squashed(header[k])}
    if not {"time", "number"} & set(kinds.values()):
        kinds = {k: chooser.kind(k) for k in kinds}
    # Beside moments that move on, one that stays the same is the range of the whole export.
    distinct = {k: len(set(chooser.filled(k))) for k in kinds if kinds[k] == "moment"}
    if max(distinct.values(), default=0) > 2:
        kinds = {k: kind for k, kind in kinds.items() if distinct.get(k) != 1}
    return kinds


def _one_clock(chooser: Chooser, kinds: dict[int, str], zoned: bool) -> dict[int, str]:
    """Times in UTC win over local ones, unless the run has no zone to place them in."""
    header = chooser.table.header
    universal = {k: kind for k, kind in kinds.items() if header_zone(header[k]) == "UTC"} or {
        k: kind for k, kind in kinds.items() if _ABSOLUTE.search(chooser.filled(k)[0])
    }
    local = {k: kind for k, kind in kinds.items() if k not in universal}
    whole = [own for own in (universal, local) if _has_moments(own)]
    return kinds if len(whole) < 2 else universal if zoned else local


def _has_moments(kinds: dict[int, str]) -> bool:
    return "moment" in kinds.values() or {"date", "time"} <= set(kinds.values())


def _time(chooser: Chooser, kinds: dict[int, str], side: str | None, dated: bool = True) -> Columns:
    """The columns of the time whose name says this side. Unless `dated`, it borrows no date."""
    header = chooser.table.header

    def of(kind: str, *sides: str | None) -> list[int]:
        own = ([k for k in kinds if kinds[k] == kind and side_of(header[k]) == s] for s in sides)
        return next(filter(None, own), [])

    if moments := of("moment", side):
        return (_likeliest(chooser, moments),)
    if dated and "moment" in kinds.values():
        return ()
    times = of("time", side) or ([] if "time" in kinds.values() else of("number", side))
    if not times:
        return ()
    if len(times) > 1:
        times = [k for k in times if "interval" not in squashed(header[k])] or times
    dates = of("date", side, None, "start") if dated else of("date", side)
    return *([_likeliest(chooser, dates)] if dates else []), _likeliest(chooser, times)


def _likeliest(chooser: Chooser, columns: list[int]) -> int:
    """Of columns that say the same, the first; of others, the one with the likeliest name."""
    if len({tuple(chooser.table.values(k)) for k in columns}) == 1:
        return columns[0]
    groups = ([k for k in group if k in columns] for group in chooser.ranked("time"))
    return chooser.only("time", next(filter(None, groups), columns))
