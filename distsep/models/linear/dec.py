"""GCG's `.dec` format: the block of each constraint and variable."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from distsep.core.arrays import Ints
from distsep.core.errors import InputError
from distsep.core.place import cause_of, place_of
from distsep.models.linear.program import Program
from distsep.models.linear.structure import LINKING, MASTER, Split, in_order
from distsep.models.text import read_text

_OPEN = -3  # in place of a block's number, for what the file has not listed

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


def read_split(path: Path, program: Program) -> Split:
    """Read a decomposition, and place the variables and constraints that it does not list."""
    parser = _Parser(path, program)
    parser.parse()
    rows, columns = parser.places["constraint"], parser.places["variable"]
    if not (rows >= 0).any() and not (columns >= 0).any() and parser.settings.get("NBLOCKS") != 0:
        raise InputError(f"{path}: it lists no block; expected NBLOCKS, then BLOCK 1 and names")
    # A row without limits constrains nothing, so it must not tie variables to a block.
    rows[~program.limited] = MASTER
    columns = _place_variables(path, program, rows, columns)
    if parser.settings.get("CONSDEFAULTMASTER") == 0 or parser.settings.get("INCOMPLETE") == 1:
        starts, variables = program.matrix.indptr, program.matrix.indices
        for row in np.flatnonzero(rows == _OPEN):
            if len(owners := set(columns[variables[starts[row] : starts[row + 1]]])) == 1:
                rows[row] = max(owners.pop(), MASTER)
    return Split(np.maximum(rows, MASTER), columns)


def write_split(path: Path, program: Program, split: Split) -> None:
    """Write a decomposition, with its blocks numbered from 1."""
    blocks = np.unique(np.concatenate([split.rows, split.columns]).clip(MASTER))
    blocks = blocks[blocks >= 0]
    own = np.flatnonzero(split.rows >= 0)
    order, start = in_order(np.searchsorted(blocks, split.rows[own]), len(blocks))
    names = [program.constraints[i] for i in own[order].tolist()]
    # A block's variables go where its constraints are. Those in none of them must be listed.
    listed = split.columns >= 0
    listed[program.matrix[own].indices] = False
    lines = ["PRESOLVED", "0", "NBLOCKS", str(len(blocks))]
    for k in range(len(blocks)):
        lines += [f"BLOCK {k + 1}", *names[start[k] : start[k + 1]]]
    lines += [
        "MASTERCONSS",
        *(program.constraints[i] for i in np.flatnonzero(split.rows < 0).tolist()),
    ]
    for j in np.flatnonzero(listed).tolist():
        number = np.searchsorted(blocks, split.columns[j]) + 1
        lines += [f"BLOCKVARS {number}", program.variables[j]]
    if len(linking := np.flatnonzero(split.columns == LINKING)):
        lines += ["LINKINGVARS", *(program.variables[j] for j in linking.tolist())]
    try:
        with place_of(path.parent).writing(path.name, durable=False) as file:
            file.write("\n".join([*lines, ""]).encode())
    except OSError as error:
        raise InputError(f"--write-dec {path} cannot be written: {cause_of(error)}") from None


class _Parser:
    def __init__(self, path: Path, program: Program) -> None:
        self.path, self.line = path, 0
        self.settings: dict[str, int] = {}
        names = {"constraint": program.constraints, "variable": program.variables}
        self.index = {kind: {n: k for k, n in enumerate(each)} for kind, each in names.items()}
        self.places = {kind: np.full(len(each), _OPEN) for kind, each in names.items()}
        self.words = self._words(read_text(path))

    def parse(self) -> None:
        kind, place = "", _OPEN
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
        if not (word.isdecimal() and len(word) < 9):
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
        if (before := self.places[kind][k]) not in (_OPEN, place):
            raise self._fault(f"{kind} {name!r} is in {_called(before)} and in {_called(place)}")
        self.places[kind][k] = place

    def _fault(self, what: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {what}")


def _place_variables(path: Path, program: Program, rows: Ints, declared: Ints) -> Ints:
    """Give each variable the block whose constraints hold it. One that is in several links them."""
    entries = program.matrix.tocoo()
    inside = (rows[entries.row] >= 0) & (declared[entries.col] != LINKING)
    row, column = entries.row[inside], entries.col[inside]
    found = np.full(len(declared), MASTER)
    found[column] = rows[row]
    found[column[found[column] != rows[row]]] = LINKING
    for e in np.flatnonzero((declared[column] != _OPEN) & (declared[column] != rows[row])):
        i, j = row[e], column[e]
        raise InputError(
            f"{path}: variable {program.variables[j]!r} is listed for {_called(declared[j])}, but "
            f"it is in {_called(rows[i])} ({program.constraints[i]!r})"
        )
    return np.where(declared == _OPEN, found, declared)


def _called(place: int) -> str:
    return {MASTER: "the master", LINKING: "LINKINGVARS"}.get(place, f"block {place}")
