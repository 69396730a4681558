"""What a user may say beside the two tables. Each field is a flag of `distsep allocate`."""

import codecs
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

from distsep.core.errors import InputError

ROLES = ("agent", "option", "cost", "value", "row", "usage", "capacity", "sense")


@dataclass(frozen=True)
class Request:
    least: float = 1
    most: float = 1
    fractional: bool = False
    columns: Mapping[str, str] = field(default_factory=dict)  # by role; "" says that there is none
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def of(cls, least: Any, most: Any, column: Any, **others: Any) -> Self:
        """Without `most`, an agent takes as many options as it must, and may always take one."""
        for name, count in (("least", least), ("most", 1 if most is None else most)):
            if not (isinstance(count, Real) and float(count) >= 0):
                raise InputError(f"--{name} must be a number from 0 up, not {count!r}")
            if not (others["fractional"] or count == math.inf or float(count).is_integer()):
                raise InputError(f"--{name} {count} is no whole number, so it needs --fractional")
        most = max(least, 1) if most is None else most
        return cls(float(least), float(most), columns=_columns(column), **others)

    def __post_init__(self) -> None:
        if self.least > self.most:
            raise InputError(f"--least is {self.least:g}, which is above --most {self.most:g}")
        if self.columns.get("cost") and self.columns.get("value"):
            raise InputError("--column names both a cost and a value; a table has one of them")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be one of '.', ',', not {self.decimal!r}")
        try:
            "a".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"--encoding: {self.encoding!r} is no text encoding") from None


def _columns(given: Mapping[str, Any] | Iterable[str] | str | None) -> dict[str, str]:
    """A column's name for each role, from a dict or from texts such as "agent=Customer"."""
    if isinstance(given, Mapping):
        given = [f"{role}={'' if name is None else name}" for role, name in given.items()]
    columns: dict[str, str] = {}
    for pair in [given] if isinstance(given, str) else given or ():
        role, equals, name = (part.strip() for part in str(pair).partition("="))
        if not equals:
            raise InputError(f"--column takes ROLE=NAME, such as agent=Customer, not {pair!r}")
        if role.lower() not in ROLES:
            raise InputError(f"--column: {role!r} is no role; the roles are {', '.join(ROLES)}")
        if columns.setdefault(role.lower(), name) != name:
            raise InputError(f"--column names two columns for {role}")
    return columns
