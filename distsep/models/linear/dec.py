"""GCG's `.dec` format: the block of each constraint and variable."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distsep.core.arrays import Ints
from distsep.core.errors import InputError
from distsep.models.linear.program import Program
from distsep.models.text import read_text

#: In place of a block's number.
MASTER, LINKING, OPEN = -1, -2, -3

_SETTINGS = ("NBLOCKS", "PRESOLVED", "CONSDEFAULTMASTER", "INCOMPLETE")
# What each section lists, and where that goes. None stands for the block whose number follows.
_SECTIONS: dict[str, tuple[str, int | None]] = {
    "BLOCK": ("constraint", None),
    "BLOCKCONS": ("constraint", None),
    "BLOCKCONSS": ("constraint", None),
    "MASTERCONS": ("constraint", MASTER),
    "MASTERCONSS": ("constraint", MASTER),
    "BLOCKVAR": ("variable", None),
    "BLOCKVARS": ("variable", None),
    "MASTERVAR": ("variable", MASTER),
    "MASTERVARS": ("variable", MASTER),
    "STATICVAR": ("variable", MASTER),
    "STATICVARS": ("variable", MASTER),
    "LINKINGVAR": ("variable", LINKING),
    "LINKINGVARS": ("variable", LINKING),
}


@dataclass(frozen=True)
class Split:
    """Where each part of a program goes."""

    rows: Ints  # a block's number, or MASTER
    columns: Ints  # a block's number, MASTER, or LINKING for one that blocks share


def read_split(path: Path, program: Program) -> Split:
    """Read a decomposition, complete it, and check that its blocks are apart."""
    parser = _Parser(path, program)
    parser.parse()
    rows, columns = parser.places["constraint"], parser.places["variable"]
    if not (rows >= 0).any() and not (columns >= 0).any() and parser.settings.get("NBLOCKS") != 0:
        raise InputError(f"{path}: it lists no block; expected NBLOCKS, then BLOCK 1 and names")
    # A row without limits constrains nothing, so it must not tie variables to a block.
    rows[np.isneginf(program.row_lower) & np.isposinf(program.row_upper)] = MASTER
    columns = _place_variables(path, program, rows, columns)
    if parser.settings.get("CONSDEFAULTMASTER") == 0 or parser.settings.get("INCOMPLETE") == 1:
        starts, variables = program.matrix.indptr, program.matrix.indices
        for row in np.flatnonzero(rows == OPEN):
            if len(owners := set(columns[variables[starts[row] : starts[row + 1]]])) == 1:
                rows[row] = max(owners.pop(), MASTER)
    return Split(np.maximum(rows, MASTER), columns)


class _Parser:
    def __init__(self, path: Path, program: Program) -> None:
        self.path, self.line = path, 0
        self.settings: dict[str, int] = {}
        names = {"constraint": program.constraints, "variable": program.variables}
        self.index = {kind: {n: k for k, n in enumerate(each)} for kind, each in names.items()}
        self.places = {kind: np.full(len(each), OPEN) for kind, each in names.items()}
        self.words = self._words(read_text(path))

    def parse(self) -> None:
        kind, place = "", OPEN
        for word in self.words:
            keyword = word.upper()
            if word in self.index.get(kind, ()) and word != keyword:
                keyword = ""  # A constraint may be called "block".
            if keyword in _SETTINGS:
                self.settings[keyword], kind = self._number(word), ""
            elif keyword in _SECTIONS:
                kind, fixed = _SECTIONS[keyword]
                place = self._block(word) if fixed is None else fixed
            elif kind:
                self._assign(kind, word, place)
            elif self.settings:  # For GCG, all before the first keyword is a comment.
                raise self._fault(f"expected a keyword such as NBLOCKS or BLOCK, not {word[:40]!r}")

    def _words(self, text: str) -> Iterator[str]:
        for number, line in enumerate(text.split("\n"), 1):
            self.line, line = number, line.partition("\\")[0].strip()
            # MPS files in the fixed format allow blanks in names.
            yield from [line] if any(line in each for each in self.index.values()) else line.split()

    def _number(self, keyword: str) -> int:
        word = next(self.words, "")
        if not (word.isdecimal() and len(word) < 10):
            raise self._fault(f"{keyword} must be followed by a whole number, not {word[:40]!r}")
        return int(word)

    def _block(self, keyword: str) -> int:
        block = self._number(keyword)
        if block > (count := self.settings.get("NBLOCKS", block)):
            raise self._fault(f"there is a block {block}, but NBLOCKS is {count}")
        return block

    def _assign(self, kind: str, name: str, place: int) -> None:
        k = self.index[kind].get(name)
        if k is None and self.settings.get("PRESOLVED"):
            k = self.index[kind].get(name.removeprefix("t_"))  # SCIP's name after presolving
        if k is None:
            hint = ""
            if self.settings.get("PRESOLVED"):
                hint = "; the file says PRESOLVED 1, so give the model as it was after presolving"
            raise self._fault(f"the model has no {kind} {name[:80]!r}{hint}")
        if (before := self.places[kind][k]) not in (OPEN, place):
            raise self._fault(f"{kind} {name!r} is in {_called(before)} and in {_called(place)}")
        self.places[kind][k] = place

    def _fault(self, what: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {what}")


def _place_variables(path: Path, program: Program, rows: Ints, declared: Ints) -> Ints:
    """Give each variable the block whose constraints hold it."""
    entries = program.matrix.tocoo()
    inside = (rows[entries.row] >= 0) & (declared[entries.col] != LINKING)
    row, column = entries.row[inside], entries.col[inside]
    witness = np.zeros(len(declared), np.int64)
    witness[column[::-1]] = row[::-1]
    found = np.full(len(declared), MASTER)
    found[column] = rows[witness[column]]
    columns = np.where(declared == OPEN, found, declared)
    if not len(clashes := np.flatnonzero(columns[column] != rows[row])):
        return columns
    i, j = row[clashes[0]], column[clashes[0]]
    name, here = program.variables[j], f"{_called(rows[i])} ({program.constraints[i]!r})"
    if declared[j] != OPEN:
        raise InputError(
            f"{path}: variable {name!r} is listed for {_called(declared[j])}, but it is in {here}"
        )
    raise InputError(
        f"{path}: the model cannot be decomposed so, since variable {name!r} is in "
        f"{_called(found[j])} ({program.constraints[witness[j]]!r}) and in {here}. Move one of "
        "those constraints to MASTERCONSS, or list the variable under LINKINGVARS"
    )


def _called(place: int) -> str:
    return {MASTER: "the master", LINKING: "LINKINGVARS"}.get(place, f"block {place}")
