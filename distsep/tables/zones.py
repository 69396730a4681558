"""Time zones: their names and abbreviations, and clock times as moments."""

import datetime as dt
import difflib
import re
import zoneinfo
from functools import cache

import numpy as np
import pandas as pd

from distsep.core.arrays import Ints
from distsep.core.errors import InputError

HOUR = 3_600
DAY = 86_400

_LABELS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0.0),
    **{"BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8, "HST": -10, "AST": -4, "ADT": -3, "JST": 9, "KST": 9, "SGT": 8},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}

#: One zone for each common rule of clock changes.
_COMMON = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "America/Anchorage", "America/Halifax"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)

_IN_HEADERS = {
    r"\b(utc|gmt)\b": "UTC",
    r"\b(ces?t|mes?z)\b": "Europe/Berlin",
    r"\bees?t\b": "Europe/Helsinki",
    r"\bwet\b": "Europe/Lisbon",
}


@cache
def _known() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime"}}


def named_zone(text: str) -> str | None:
    """A zone's name or a fixed offset in its proper spelling, or None if it is neither."""
    text = text.strip()
    if text.upper() in ("UTC", "Z"):
        return "UTC"
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([-+])([01]?\d)(?::?([0-5]\d))?", text, re.I):
        seconds = int(found[2]) * HOUR + int(found[3] or 0) * 60
        return fixed_zone(-seconds if found[1] == "-" else seconds)
    if text in _COMMON or re.fullmatch(r"[A-Z][a-z]+/[A-Z][a-z]+", text):
        try:  # Listing all zones takes a tenth of a second.
            return zoneinfo.ZoneInfo(text).key
        except (zoneinfo.ZoneInfoNotFoundError, OSError):
            return None
    return _known().get(text.lower().replace(" ", "_"))


def checked_zone(text: str) -> str:
    if zone := named_zone(text):
        return zone
    cities = {key.rpartition("/")[2]: name for key, name in sorted(_known().items())}
    close = difflib.get_close_matches(text.lower().rpartition("/")[2], cities, 1, 0.75)
    hint = f"did you mean {cities[close[0]]}?" if close else "give one such as Europe/Oslo or UTC"
    raise InputError(f"--timezone: {text!r} is no time zone; {hint}")


def fixed_zone(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def label_offset(label: str, zone: str | None) -> int | None:
    """The offset that an abbreviation stands for. The run's zone knows best: CST has several."""
    if zone is not None and "/" in zone:
        for month in (1, 7):
            moment = dt.datetime(2024, month, 15, tzinfo=zoneinfo.ZoneInfo(zone))
            if moment.tzname() == label:
                return int((moment.utcoffset() or dt.timedelta()).total_seconds())
    return round(_LABELS[label] * HOUR) if label in _LABELS else None


def header_zone(name: str) -> str | None:
    """The zone that a column's name declares. There, CET stands for summer time too."""
    if found := re.search(r"(?:UTC|GMT) ?[-+]\d\d?(?::\d\d)?", name, re.I):
        return named_zone(found[0])
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", name).lower()
    return next((zone for mark, zone in _IN_HEADERS.items() if re.search(mark, words)), None)


def _seconds(stamps: pd.DatetimeIndex) -> Ints:
    return stamps.tz_localize(None).to_numpy("datetime64[s]", copy=True).view(np.int64)


def offsets_at(moments: Ints, zone: str) -> Ints:
    """How far the zone's clocks are ahead of UTC."""
    stamps = pd.DatetimeIndex(moments.view("datetime64[s]"), tz="UTC")
    return _seconds(stamps.tz_convert(zone)) - moments


def readings(clock: Ints, zone: str) -> tuple[Ints, Ints, np.ndarray]:
    """The first and the last moment at which the zone's clocks show each time, and if they skip it.

    For a skipped time, both are the moment of the change.
    """
    if not len(clock):
        return clock.copy(), clock.copy(), np.zeros(0, bool)
    # Clocks change on a quarter of an hour, so the quarters in the span settle all times.
    quarter, rest = np.divmod(clock, 900)
    least, most = int(quarter.min()), int(quarter.max())
    if most - least < len(clock):
        quarters, place = np.arange(least, most + 1), quarter - least
    else:
        quarters, place = quarter, np.arange(len(clock))
    stamps = pd.DatetimeIndex((quarters * 900).view("datetime64[s]"))
    one, other = (
        _seconds(stamps.tz_localize(zone, np.full(len(stamps), dst), "NaT").tz_convert("UTC"))
        for dst in (True, False)
    )
    gap = one == np.iinfo(np.int64).min
    one[gap] = other[gap] = _changes(quarters[gap] * 900, zone)
    skipped = gap[place]
    rest[skipped] = 0
    return np.minimum(one, other)[place] + rest, np.maximum(one, other)[place] + rest, skipped


def _changes(clock: Ints, zone: str) -> Ints:
    """The moments at which the clocks jumped over these times."""
    after = offsets_at(clock + 2 * DAY, zone)
    moment = clock - after
    while (early := offsets_at(moment, zone) != after).any():
        moment[early] += 900
    return moment


def zone_with(moments: Ints, offsets: Ints) -> str | None:
    """A zone that has these offsets at these moments: a common one, or else a fixed offset."""
    if (offsets == offsets[0]).all():
        return fixed_zone(int(offsets[0]))
    for zone in _COMMON:
        parts = (slice(100), slice(None))
        if all(np.mean(offsets_at(moments[p], zone) == offsets[p]) > 0.99 for p in parts):
            return zone
    return None
