"""What a user may say about the files. Each field is a flag of `distsep charge`."""

import codecs
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from distsep.core.errors import InputError

SESSION_ROLES = (
    *("session", "arrival", "departure", "duration", "energy", "power"),
    *("site", "feeder", "battery", "initial"),
)
ROLES = (*SESSION_ROLES, "time", "price", "limit", "load")

#: How many kWh each unit is.
ENERGY_UNITS = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
#: What a price in each unit is divided by, to be per kWh.
PRICE_UNITS = {"kWh": 1.0, "MWh": 1e3, "ct/kWh": 100.0}

_CHOICES: dict[str, Iterable[str]] = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "energy_unit": ENERGY_UNITS,
    "price_unit": PRICE_UNITS,
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read the files, where they do not tell. `docs/charging-files.md` explains each."""

    columns: Mapping[str, str] = field(default_factory=dict)
    power_kw: float | None = None
    timezone: str | None = None
    skip_bad_rows: bool = False
    price_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    energy_unit: str | None = None
    price_unit: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", {_role(k): v for k, v in self.columns.items()})
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _choice(name, value, choices))
        if self.power_kw is not None and not (math.isfinite(self.power_kw) and self.power_kw > 0):
            raise InputError(f"--power-kw must be a number above 0, not {self.power_kw!r}")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.timezone is not None:
            from distsep.tables.zones import checked_zone

            object.__setattr__(self, "timezone", checked_zone(self.timezone))


def parse_columns(pairs: Iterable[str] | None) -> dict[str, str]:
    """The values of `--column`, such as "arrival=Start", as a column's name for each role."""
    columns: dict[str, str] = {}
    for pair in pairs or ():
        role, equals, name = pair.partition("=")
        if not equals:
            raise InputError(f"--column takes ROLE=NAME, such as arrival=Start, not {pair!r}")
        if columns.setdefault(_role(role), name.strip()) != name.strip():
            raise InputError(f"--column names two columns for {_role(role)}")
    return columns


def _role(text: str) -> str:
    """A role, which may be spelled as the plain files' column is: energy_kwh for energy."""
    role = text.strip().lower().removesuffix("_kwh").removesuffix("_kw")
    if role not in ROLES:
        raise InputError(f"--column: {text!r} is no role; the roles are {', '.join(ROLES)}")
    return role


def _choice(name: str, value: str, choices: Iterable[str]) -> str:
    for choice in choices:
        if choice.lower() == value.strip().lower():
            return choice
    listed = ", ".join(map(repr, choices))
    raise InputError(f"--{name.replace('_', '-')} must be one of {listed}, not {value!r}")


def _check_encoding(name: str) -> None:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise InputError(f"--encoding: {name!r} is no text encoding, as cp1252 is") from None
