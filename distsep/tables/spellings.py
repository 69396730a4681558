"""Where the parts of a date and a time stand in a shape such as "00.00.0000 00:00"."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

Span = tuple[int, int]  # in bytes

_MONTH_NAMES = (
    "january januar janner januari janvier enero gennaio janeiro",
    "february februar februari fevrier febrero febbraio fevereiro",
    "march marz maerz mrz maart mrt mars marts marzo marco",
    "april avril abril aprile",
    "may mai mei maj mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augustus augusti aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember desember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag "
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag "
    "lundi mardi mercredi jeudi vendredi samedi dimanche "
    "mandag tirsdag tisdag onsdag torsdag fredag lordag lørdag sondag søndag"
)
_FILLERS = {"t", "at", "of", "st", "nd", "rd", "th", "kl", "klo", "um", "om", "uhr", "de", "a", "h"}

_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)"
_ZONE = r"""(?:\s*\(?(?:
    (?:utc|gmt)?\s?(?P<sign>[-+−])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?![0.:/-])
        (?:\s*(?:\[[^]]*]|\([^)]*\)|[a-z]{3,5}$))?
    |(?P<label>z|utc|gmt|mes?z|[a-z]{1,3}t)(?=\)|\s*$|\s+0000$)
)\)?)?"""
_SECOND = r"(?P<second>00)(?:[.,]0+)?"
_TIMES = [
    re.compile(pattern + _ZONE, re.VERBOSE)
    for pattern in (
        rf"(?<![0:+])(?P<hour>00?)[:h](?P<minute>00)(?::{_SECOND})?(?!0){_HALF}?",
        rf"(?<!0)(?P<hour>00?){_HALF}",
        # With dots, a time looks like a date, so it must come last, or be too short for one.
        rf"(?:^(?=00?\.00$)|(?<=[\st_]))(?P<hour>00?)\.(?P<minute>00)(?:\.{_SECOND})?"
        rf"(?![0.]|\s+0){_HALF}?",
        rf"(?<=^0{{8}})[t\s_]?(?P<hour>00)(?P<minute>00)(?:{_SECOND})?(?!0)",
        r"(?<=^0000-00-00[t\s])(?P<hour>00)(?!0)",
        r"(?<=^00[./]00[./]0000\s)(?P<hour>00?)\*?$",
    )
]


@dataclass(frozen=True)
class Spelling:
    """The places of a moment's parts. A time of day has no `date`, and a date no `hour`."""

    date: tuple[Span | None, ...] = ()  # year, month and day if `orders` is empty, else as written
    orders: tuple[str, ...] = ()  # the orders that the date may be in, if it does not tell
    dotted: bool = False
    month: int = 0  # if it is spelled out
    hour: Span | None = None
    minute: Span | None = None
    second: Span | None = None
    half: str = ""  # "a" or "p"
    sign: int = 0  # of the offset from UTC, if there is one
    zone_hour: Span | None = None
    zone_minute: Span | None = None
    label: str = ""  # such as "CEST"
    unix: Span | None = None  # seconds since 1970
    serial: tuple[Span, Span] | None = None  # a spreadsheet's days since 1899, and their decimals

    @property
    def dated(self) -> bool:
        return bool(self.date or self.unix or self.serial)


@lru_cache(4096)
def spelling_of(shape: str) -> Spelling | None:
    """How to read cells of this shape, if they are dates, times of day or both."""
    if len(shape) > 100 or "0" not in shape:
        return None
    text, places = _simplified(shape)

    def span(found: re.Match[str], group: str | int) -> Span | None:
        if isinstance(group, str) and not found.groupdict().get(group):
            return None
        return places[found.start(group)], places[found.end(group) - 1] + 1

    if count := re.fullmatch(r"(0{10})(?:(?:000){0,3}(?:\.0+)?)", text):
        return Spelling(unix=span(count, 1))
    if days := re.fullmatch(r"0{5}(?:[.,](0{1,10})0*)?", text):
        begin = places[0]
        return Spelling(serial=((begin, begin + 5), (begin + 6, begin + 6 + len(days[1] or ""))))
    for pattern in _TIMES:
        if (found := pattern.search(text)) is None:
            continue
        rest = text[: found.start()] + " " * len(found[0]) + text[found.end() :]
        if date := _date(rest, places):
            spans = ("hour", "minute", "second", "zone_hour", "zone_minute")
            return replace(
                date,
                **{name: span(found, name) for name in spans},  # type: ignore[arg-type]
                half=found.groupdict().get("half") or "",
                sign={None: 0, "+": 1}.get(found["sign"], -1),
                label=(found["label"] or "").upper(),
            )
    return _date(text, places)


def _simplified(shape: str) -> tuple[str, list[int]]:
    """The shape trimmed, in lower case and without accents, and each character's first byte."""
    letters, places, place = [], [], 0
    for letter in shape:
        plain = unicodedata.normalize("NFD", letter)[0].lower()[0]
        letters.append(" " if letter in "'\u200b\ufeff年月日" else plain)
        places.append(place)
        place += len(letter.encode())
    text = "".join(letters)
    return text.strip(), places[len(text) - len(text.lstrip()) :]


def _date(text: str, places: list[int]) -> Spelling | None:
    """The date in a text from which the time is gone. Nothing at all is a time of day's date."""
    if re.search(r"[^\w\s.,/()@-]|[^\D0]", text):
        return None
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    spans = [(places[m.start()], places[m.end() - 1] + 1) for m in re.finditer("0+", text)]
    sizes = "".join(str(min(end - begin, 9)) for begin, end in spans).replace("1", "2")
    month = _month(words.pop()) if len(spans) == 2 and words else 0
    if not all(len(word) > 1 and f" {word}" in f" {_WEEKDAYS}" for word in words):
        return None
    if month:
        if sizes not in ("42", "24", "22"):
            return None
        day, year = spans[::-1] if sizes == "42" else spans
        return Spelling((year, None, day), month=month)
    if sizes == "8":
        at = spans[0][0]
        return Spelling(((at, at + 4), (at + 4, at + 6), (at + 6, at + 8)))
    if sizes in ("", "422"):
        return Spelling(tuple(spans))
    if sizes in ("224", "222") and ":" not in text:
        orders = ("dmy", "mdy", "ymd") if sizes == "222" else ("dmy", "mdy")
        return Spelling(tuple(spans), orders, dotted=bool(re.search(r"0\. ?0+\. ?0", text)))
    return None


def _month(word: str) -> int:
    """The month whose name starts like this, or 0."""
    found = [k for k, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) >= 3 else 0
