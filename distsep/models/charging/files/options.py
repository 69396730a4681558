"""What a user may say about the files. Each field is a flag of `distsep charge`."""

import codecs
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from distsep.core.errors import InputError

SESSION_ROLES = (
    *("session", "arrival", "departure", "duration", "energy", "power"),
    *("site", "feeder", "battery", "initial", "delivered", "charger", "connector", "transaction"),
)
SERIES_ROLES = ("time", "price", "limit", "load", "feed-in", "reading")
ROLES = (*SESSION_ROLES, *SERIES_ROLES)

#: The files of a run, by the names with which a flag is aimed at one, as in "prices:end".
FILES = ("sessions", "prices", "limit-file", "base-load", "site-limits", "feed-in-price")
_ALIASES = {"price": "prices", "limit": "limit-file", "load": "base-load", "feed-in": FILES[-1]}
#: The file that must have the column of a role, even if `--column` is not aimed at it.
_HOMES = {"price": "prices"} | dict.fromkeys(("load", "feed-in", "reading"), "base-load")
_HOMES |= dict.fromkeys(SESSION_ROLES, "sessions")

#: How many kWh each unit is.
ENERGY_UNITS = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
#: How many kW each unit is.
POWER_UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
#: What a price in each unit is divided by, to be per kWh.
PRICE_UNITS = {"kWh": 1.0, "MWh": 1e3, "ct/kWh": 100.0}

_CHOICES: dict[str, Iterable[str]] = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "energy_unit": ENERGY_UNITS,
}
#: The flags that may repeat and be aimed, with their choices if they have any.
_AIMABLE: dict[str, Iterable[str] | None] = {
    "stamps": ("start", "end"),
    "price_unit": PRICE_UNITS,
    "load_unit": (*POWER_UNITS, *ENERGY_UNITS, "A"),
    "price_column": None,
    "records": None,
}

Words = str | Sequence[str] | None


@dataclass(frozen=True)
class ReadOptions:
    """How to read the files, where they do not tell. `docs/charging-files.md` explains each."""

    columns: Mapping[str, str] = field(default_factory=dict)  # by "role" or "file:role"
    power_kw: float | None = None
    timezone: str | None = None
    skip_bad_rows: bool = False
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    energy_unit: str | None = None
    volts: float | None = None
    phases: int | None = None
    price_column: Words = None
    price_unit: Words = None
    load_unit: Words = None
    stamps: Words = None
    records: Words = None

    file: str = "sessions"  # the one that is being read
    one_series: bool = True  # whether the prices are the run's only series in time

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", {_key(k): v for k, v in self.columns.items()})
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _choice(name, value, choices))
        for name in _AIMABLE:
            self._given(name)
        for name in ("power_kw", "volts"):
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and value > 0):
                raise InputError(f"{_flag(name)} must be a number above 0, not {value!r}")
        if self.phases not in (None, 1, 2, 3):
            raise InputError(f"--phases must be 1, 2 or 3, not {self.phases!r}")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.timezone is not None:
            from distsep.tables.zones import checked_zone

            object.__setattr__(self, "timezone", checked_zone(self.timezone))

    def reading(self, file: str) -> Self:
        """The options for one of `FILES`."""
        return replace(self, file=file)

    def column(self, role: str) -> str | None:
        """What `--column` says of a role in this file."""
        return self.columns.get(f"{self.file}:{role}", self.columns.get(role))

    def binds(self, role: str) -> bool:
        """Whether this file must have that column. Another is free to lack it."""
        return f"{self.file}:{role}" in self.columns or _HOMES.get(role) == self.file

    def aimed(self, name: str) -> list[str]:
        """The values of a flag that are aimed at this file."""
        return [value for file, value in self._given(name) if file == self.file]

    def said(self, name: str) -> list[str]:
        """The values of a flag for this file: those aimed at it, or else those for all files."""
        return self.aimed(name) or [value for file, value in self._given(name) if file is None]

    def last(self, name: str) -> str | None:
        """The value of a flag that has one for each file."""
        return next(reversed(self.said(name)), None)

    def kw_per_ampere(self, what: str) -> float:
        """The power of one ampere on each phase. `what` names the figure that is in amperes."""
        if self.volts is None or self.phases is None:
            raise InputError(
                f"{what} is in amperes. Give --volts and --phases, such as --volts 230 --phases 3"
            )
        # These are the usual voltages between two phases. All others are against neutral.
        between = self.phases == 3 and (self.volts >= 360 or 200 <= self.volts <= 210)
        return self.volts * (math.sqrt(3) if between else self.phases) / 1000

    def _given(self, name: str) -> list[tuple[str | None, str]]:
        words, choices = getattr(self, name), _AIMABLE[name]
        given = []
        for word in [words] if isinstance(words, str) else words or ():
            aim = re.fullmatch(r"([^:=]+)[:=](.*)", str(word))
            file = aim and _file(aim[1], _flag(name) if choices else None)
            value = aim[2] if aim and file else str(word)
            given.append((file, _choice(name, value, choices) if choices else value))
        return given


def parse_columns(pairs: Iterable[str] | None) -> dict[str, str]:
    """The values of `--column`, such as "arrival=Start", as a column's name for each role."""
    columns: dict[str, str] = {}
    for pair in pairs or ():
        role, equals, name = pair.partition("=")
        if not equals:
            raise InputError(f"--column takes ROLE=NAME, such as arrival=Start, not {pair!r}")
        if columns.setdefault(_key(role), name.strip()) != name.strip():
            raise InputError(
                f"--column names two columns for {_key(role)}. Aim each at its file, as in "
                "--column prices:time=NAME"
            )
    return columns


def _key(text: str) -> str:
    """A role, perhaps after a file. It may be spelled as its plain column is: energy_kwh."""
    file, _, role = text.strip().lower().rpartition(":")
    role = role.removesuffix("_kwh").removesuffix("_kw").replace("_", "-")
    if role not in ROLES:
        raise InputError(f"--column: {text!r} is no role; the roles are {', '.join(ROLES)}")
    return f"{_file(file, '--column')}:{role}" if file else role


def _file(text: str, flag: str | None) -> str | None:
    """The file that a text names. If it names none, that is an error of `flag`, or else None."""
    name = text.strip().lower().lstrip("-").replace("_", "-")
    if (name := _ALIASES.get(name, name)) in FILES:
        return name
    if flag is not None:
        raise InputError(f"{flag} is aimed at one of {', '.join(FILES)}, not at {text!r}")
    return None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _choice(name: str, value: str, choices: Iterable[str]) -> str:
    for choice in choices:
        if choice.lower() == value.strip().lower():
            return choice
    listed = ", ".join(map(repr, choices))
    raise InputError(f"{_flag(name)} must be one of {listed}, not {value!r}")


def _check_encoding(name: str) -> None:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise InputError(f"--encoding: {name!r} is no text encoding, as cp1252 is") from None
