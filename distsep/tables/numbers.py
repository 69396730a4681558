"""Numbers, with either decimal mark, groups of thousands, and perhaps a unit or a currency."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.arrays import Flags, Floats
from distsep.core.errors import InputError
from distsep.tables.cells import Shapes, flags, is_blank, quick_cast, shape_of
from distsep.tables.table import Cells, Table, quoted

_MONEY = r"[€$£¥]|eur|usd|gbp|chf|[nsd][oek]k|kr\.?"
_NUMBER = re.compile(
    rf"""'?(?:{_MONEY})?\s*(?P<sign>[-+−–]?)\s*(?:{_MONEY})?\s*
    (?P<digits>0+(?:[.,'’\s]0+)*[.,]?|[.,]0+)(?P<exponent>e[-+]?0{{1,3}})?
    \s*(?P<unit>[km]?wh?|a|amps?|(?:{_MONEY}|ct|c|p|øre|öre)(?:\s*/\s*[km]wh)?)?""",
    re.VERBOSE,
)
#: No meter or market gives a larger figure, and no change of unit overflows below it.
_LARGEST = 1e100
_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Numbers:
    value: Floats  # NaN where the cell is blank or no number
    blank: Flags
    units: tuple[str, ...] = ("",)  # the units that stand in the cells, in lower case
    unit: np.ndarray | None = None  # each cell's place among them, if any has one


@dataclass(frozen=True)
class _Form:
    """What a shape tells about its numbers."""

    mark: str  # the decimal mark, or "" for none
    doubtful: bool  # as in 1.234, where the mark may also set off thousands
    negative: bool
    exponent: bool
    unit: str


def is_number(text: str) -> bool:
    return _form(shape_of(text)) is not None


@lru_cache(4096)
def _form(shape: str) -> _Form | None:
    # Ledgers write -5 as (5) or 5-.
    text = re.sub(r"^\((.*0.*)\)$|^(.*0)-$", r"-\1\2", shape.strip().strip("\u200b").lower()[:400])
    found = _NUMBER.fullmatch(text) if len(shape) < 400 else None
    if found is None:
        return None
    digits, exponent = found["digits"], bool(found["exponent"])
    last = re.search(r"([.,])0*$", digits)
    mark = last[1] if last and digits.count(last[1]) == 1 else ""
    whole = digits.rpartition(mark)[0] if mark else digits
    if not re.fullmatch(r"0*|0{1,3}([.,'’\s])000(\1(000))*", whole):
        return None
    doubtful = not exponent and bool(re.fullmatch(r"0{1,3}[.,]000", digits))
    unit = "".join((found["unit"] or "").split())
    return _Form(mark, doubtful, found["sign"] not in ("", "+"), exponent, unit)


@dataclass(frozen=True)
class NumberReader:
    """Reads a table's columns as numbers."""

    table: Table
    cells: Cells
    decimal: str | None  # --decimal
    notes: list[str]

    def read(self, column: int, small: bool = False) -> Numbers:
        """`small` says that values of a thousand and more are not to be expected."""
        cells = self.cells.columns[column]
        is_text = pa.types.is_string(cells.type)
        if not is_text and not pa.types.is_timestamp(cells.type):
            value = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            return Numbers(np.where(np.abs(value) < _LARGEST, value, np.nan), np.isnan(value))
        if is_text and (self.decimal or self.table.decimal) == ".":
            plain = quick_cast(cells, pa.float64())
            if plain is not None and (np.abs(value := plain.to_numpy()) < _LARGEST).all():
                return Numbers(value, np.zeros(len(value), bool))
        return self._by_shape(column, Shapes.of(cells), small)

    def _by_shape(self, column: int, shapes: Shapes, small: bool) -> Numbers:
        forms = [_form(shape) for shape in shapes.shapes]
        marks = {m: shapes.spread([bool(f and f.mark == m) for f in forms], bool) for m in _OTHER}
        doubtful = shapes.spread([bool(form and form.doubtful) for form in forms], bool)
        if len(rows := np.flatnonzero(doubtful)):
            leading_zero = pc.match_substring_regex(shapes.text.take(rows), "^[^0-9]*0")
            doubtful[rows[flags(leading_zero)]] = False
        if doubtful.any():
            thousands = _OTHER[self._decimal_mark(column, marks, doubtful, small)]
            marks[thousands] = marks[thousands] & ~doubtful
        value = _values(shapes, forms, marks)
        blank = shapes.spread([is_blank(shape) for shape in shapes.shapes], bool)
        units = tuple(sorted({"", *(form.unit for form in forms if form)}))
        if len(units) == 1:
            return Numbers(value, blank)
        unit = shapes.spread([units.index(form.unit) if form else 0 for form in forms], int)
        return Numbers(value, blank, units, unit)

    def _decimal_mark(
        self, column: int, marks: dict[str, Flags], doubtful: Flags, small: bool
    ) -> str:
        """The decimal mark of a column that has numbers such as 1.234."""
        proven = {mark: int((rows & ~doubtful).sum()) for mark, rows in marks.items()}
        sure = [mark for mark, count in proven.items() if count]
        used = [mark for mark, rows in marks.items() if (rows & doubtful).any()]
        # One slip of the finger must not multiply all the other rows by a thousand.
        if len(sure) == 1 and (sure[0] in used or (not small and proven[sure[0]] > doubtful.sum())):
            return sure[0]
        if self.decimal is not None:
            return self.decimal
        k = int(doubtful.argmax())
        name, example = self.table.header[column], self.cells.columns[column][k].as_py().strip()
        if not sure and (mark := self._likely_mark(used, small)):
            if used != [self.table.decimal]:
                self.notes.append(
                    f"{quoted(example)} in {quoted(name)} was read with a decimal "
                    f"{_MARK_NAMES[mark]}; --decimal says otherwise"
                )
            return mark
        raise InputError(
            f"{self.table.source}, row {self.cells.row[k]}: the mark in {quoted(example)} "
            f"(column {quoted(name)}) may set off decimals or thousands. Name the decimal mark "
            "with --decimal . or --decimal ,"
        )

    def _likely_mark(self, used: list[str], small: bool) -> str | None:
        """The mark that the format, the size of the values or the other columns speak for."""
        if len(used) == 1 and (small or used[0] == self.table.decimal):
            return used[0]
        forms = (_form(shape_of(cell)) for row in self.table.sample for cell in row)
        others = {form.mark for form in forms if form and form.mark and not form.doubtful}
        return others.pop() if len(others) == 1 else None


def _values(shapes: Shapes, forms: list[_Form | None], marks: dict[str, Flags]) -> Floats:
    """(n,) the numbers, given which cells have which decimal mark."""
    valid = shapes.spread([form is not None for form in forms], bool)
    shown = "".join(shape for shape, form in zip(shapes.shapes, forms, strict=True) if form)
    value = np.full(len(valid), np.nan)
    for mark, rows in (*marks.items(), ("", valid & ~marks["."] & ~marks[","])):
        if not rows.any():
            continue
        text = shapes.text if rows.all() else shapes.text.filter(pa.array(rows))
        if set(shown) - set("0.,"):
            text = pc.replace_substring_regex(text, r"^[^0-9.,]*(?:[rR]\.\D*)?|[^0-9]+$", "")
        for grouping in set(shown) - set(f"0eE+-{mark}"):
            if not grouping.isalpha():
                text = pc.replace_substring(text, grouping, "")
        text = pc.replace_substring(text, ",", ".") if mark == "," else text
        value[rows] = text.cast(pa.float64()).to_numpy()
    value[shapes.spread([bool(form and form.negative) for form in forms], bool)] *= -1
    value[np.abs(value) >= _LARGEST] = np.nan
    return value + 0.0  # no negative zero
