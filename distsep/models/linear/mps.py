"""The MPS format, free or fixed.

HiGHS's reader is not used, since it misreads in silence: it takes "1,5" for 1, minimises after
"OBJSENSE MAXIMIZE", skips OBJNAME, and stops at a column that is called "name".
"""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from distsep.core.errors import InputError
from distsep.models.linear.draft import Draft
from distsep.models.linear.mps_bulk import BOUNDS, VALUE, column_limits, read_in_bulk, row_limits
from distsep.models.linear.program import Program
from distsep.models.linear.words import Irregular

_START = re.compile(r"^\s*(ROWS|NAME|OBJSENSE)\b", re.IGNORECASE | re.MULTILINE)
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_WITH_TITLE = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
_NOT_LINEAR = (
    *("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION"),
    *("SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ"),
)


def looks_like_mps(head: str) -> bool:
    """Whether a text starts as the MPS format does."""
    return bool(_START.search(head))


def read_mps(path: Path, text: str) -> Program:
    """Read an MPS file's text: in bulk or, if it is irregular or wrong, line by line."""
    with suppress(Irregular, InputError):
        return read_in_bulk(text)
    return read_by_lines(path, text)


def read_by_lines(path: Path, text: str) -> Program:
    """Read the free format or, failing that, the fixed one, whose names may hold blanks."""
    free, fixed = _Reader(path, str.split), _Reader(path, _fixed_fields)
    try:
        return free.read(text)
    except InputError as error:
        try:
            return fixed.read(text)
        except InputError:
            if fixed.draft.line > free.draft.line:
                raise
        raise error from None


def _fixed_fields(line: str) -> list[str]:
    fields = [field for begin, end in _FIXED_FIELDS if (field := line[begin:end].strip())]
    aligned = "".join("".join(fields).split()) == "".join(line.split())
    return fields if aligned else line.split()


class _Reader:
    def __init__(self, path: Path, fields: Callable[[str], list[str]]) -> None:
        self.draft, self.fields = Draft(path), fields
        self.section, self.objective, self.whole = "", "", False
        self.found_objective = False
        self.senses: list[str] = []
        self.sides: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        self.bounds: tuple[dict[int, float], dict[int, float]] = {}, {}
        self.marked: set[int] = set()
        self.set_names: dict[str, str] = {}
        self.handlers: dict[str, Callable[[list[str]], None]] = {
            "NAME": lambda words: None,
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            "COLUMNS": self._column,
            **dict.fromkeys(("RHS", "RANGES"), self._side),
            "BOUNDS": self._bound,
            **dict.fromkeys(_NOT_LINEAR, self._not_linear),
        }

    def read(self, text: str) -> Program:
        draft = self.draft
        for draft.line, line in enumerate(text.split("\n"), 1):
            if line.startswith("*"):
                draft.maximize |= line.startswith("*SENSE:Max")  # All that PuLP says of it.
            elif words := line.split():
                if len(words) == 1 and words[0].upper() == "ENDATA":
                    return self._finished()
                self._take(line, words)
        raise InputError(f"{draft.path}: it has no ENDATA line, so it is cut off or is not MPS")

    def _take(self, line: str, words: list[str]) -> None:
        first = words[0].upper()
        # In these sections a line starts with a name of the user's, which may be "name".
        data = self.section in ("COLUMNS", "RHS", "RANGES") and (
            line[0].isspace() or len(words) > 2
        )
        titled = first in _WITH_TITLE and not data
        if first in self.handlers and (len(words) == 1 or titled):
            self.section = first
            if len(words) > 1 and first.startswith("OBJ"):
                self.handlers[first](words[1:])
        elif self.section:
            self.handlers[self.section](_uncommented(self.fields(line)))
        else:
            raise self.draft.fault(f"expected a section such as NAME or ROWS, not {words[0]!r:.40}")

    def _sense(self, words: list[str]) -> None:
        if (sense := words[0].upper()[:3]) not in ("MIN", "MAX"):
            raise self.draft.fault(f"OBJSENSE is MIN or MAX, not {words[0]!r:.40}")
        self.draft.maximize = sense == "MAX"

    def _objective_name(self, words: list[str]) -> None:
        self.objective = words[0]

    def _row(self, words: list[str]) -> None:
        if len(words) != 2 or (sense := words[0].upper()) not in ("N", "L", "G", "E"):
            raise self._malformed(words, "N, L, G or E, and a name")
        if sense == "N" and not self.found_objective and self.objective in ("", words[1]):
            self.objective, self.found_objective = words[1], True
        else:
            self.draft.constraint(words[1])
            self.senses.append(sense)

    def _column(self, words: list[str]) -> None:
        if len(words) > 1 and words[-2].strip("'\"").upper() == "MARKER":
            marker = words[-1].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise self.draft.fault(f"the marker {marker!r:.40} is not supported")
            self.whole = marker == "INTORG"
            return
        if len(words) not in (3, 5):
            raise self._malformed(words, "a column, and one or two pairs of a row and a number")
        column = self.draft.variable(words[0])
        if self.whole:
            self.marked.add(column)
        for row, value in self._pairs(words[1:]):
            self.draft.add(row, column, value)

    def _side(self, words: list[str]) -> None:
        if not 2 <= len(words) <= 5:
            raise self._malformed(words, "a name, and one or two pairs of a row and a number")
        if len(words) % 2:
            self._one_set(words.pop(0))
        values = self.sides if self.section == "RHS" else self.ranges
        for row, value in self._pairs(words):
            if row is None:
                self.draft.offset = -value if self.section == "RHS" else self.draft.offset
            elif values.setdefault(row, value) != value:
                name = list(self.draft.constraints)[row]
                raise self.draft.fault(f"row {name!r} has a second value in {self.section}")

    def _bound(self, words: list[str]) -> None:
        kind, names = words[0].upper(), words[1:]
        if kind in ("SC", "SI"):
            raise self.draft.fault("semi-continuous variables are not supported; add a 0/1 one")
        *limits, whole = BOUNDS.get(kind, (False,))
        if VALUE in limits and len(names) in (2, 3):
            value = self._number(names.pop())
            limits = [value if limit == VALUE else limit for limit in limits]
        elif limits and VALUE not in limits and 1 <= len(names) <= 3:
            # Some writers put a number after these too.
            named = len(names) > 1 and names[1] in self.draft.variables
            names = names[: 1 if names[0] in self.draft.variables and not named else 2]
        else:
            raise self._malformed(words, "a type such as UP, a name, a column and a number")
        if len(names) == 2:
            self._one_set(names[0])
        column = self.draft.variable(names[-1])
        for given, limit in zip(self.bounds, limits, strict=True):
            if not math.isnan(limit := float(limit)):
                given[column] = limit
        if whole:
            self.draft.integer.add(column)

    def _not_linear(self, words: list[str]) -> None:
        raise self.draft.fault(f"a {self.section} section is not supported: only linear models are")

    def _one_set(self, name: str) -> None:
        if (first := self.set_names.setdefault(self.section, name)) != name:
            raise self.draft.fault(f"{self.section} has two sets, {first!r} and {name!r}; keep one")

    def _pairs(self, words: list[str]) -> Iterator[tuple[int | None, float]]:
        for k in range(0, len(words), 2):
            row = self.draft.constraints.get(words[k])
            if row is None and words[k] != self.objective:
                raise self.draft.fault(f"there is no row {words[k]!r:.80} under ROWS")
            yield row, self._number(words[k + 1])

    def _number(self, word: str) -> float:
        try:
            value = float(word.replace("D", "e").replace("d", "e"))  # Fortran's exponent
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise self.draft.fault(f"{word!r:.40} is not a number")
        return value

    def _malformed(self, words: list[str], wanted: str) -> InputError:
        found = " ".join(words)
        return self.draft.fault(f"a line of {self.section} has {wanted}, not {found!r:.60}")

    def _finished(self) -> Program:
        draft, (lower, upper) = self.draft, self.bounds
        if self.objective and not self.found_objective:
            raise InputError(f"{draft.path}: OBJNAME is {self.objective!r}, but no N row is")
        height, width = len(self.senses), len(draft.variables)
        sides = _spread(self.sides, height), _spread(self.ranges, height)
        marked = np.isin(np.arange(width), list(self.marked))
        rows = row_limits(np.array(self.senses, str), *sides)
        columns = column_limits(_spread(lower, width), _spread(upper, width), marked)
        draft.row_lower, draft.row_upper = (array("d", limits) for limits in rows)
        draft.lower, draft.upper = (array("d", limits) for limits in columns)
        draft.integer |= self.marked
        return draft.finished()


def _uncommented(words: list[str]) -> list[str]:
    """A "$" where a row's name could start begins a comment."""
    for k in (2, 3):
        if len(words) > k and words[k] == "$":
            return words[:k]
    return words


def _spread(given: dict[int, float], count: int) -> np.ndarray:
    values = np.full(count, np.nan)
    values[list(given)] = list(given.values())
    return values
