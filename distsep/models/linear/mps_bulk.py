"""MPS as programs write it, read a section at a time. Anything else raises `Irregular`."""

import numpy as np
from scipy import sparse

from distsep.core.arrays import Flags, Floats, Ints
from distsep.models.linear.program import Program, program_of
from distsep.models.linear.words import Words, require

_SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_NONE, VALUE = np.nan, "value"
#: What each type of bound makes of the lower and the upper one, and whether it asks for whole ones.
BOUNDS: dict[str, tuple[float | str, float | str, bool]] = {
    "UP": (_NONE, VALUE, False),
    "LO": (VALUE, _NONE, False),
    "FX": (VALUE, VALUE, False),
    "UI": (_NONE, VALUE, True),
    "LI": (VALUE, _NONE, True),
    "FR": (-np.inf, np.inf, False),
    "MI": (-np.inf, _NONE, False),
    "PL": (_NONE, np.inf, False),
    "BV": (0.0, 1.0, True),
}

Lines = tuple[Ints, Ints]  # each line's first word, and its number of words


def read_in_bulk(text: str) -> Program:
    """Read the free format."""
    words = Words(text)
    sections, maximize = _sections(words)
    lines, counts = sections["ROWS"]
    senses, names = words.heads(lines), lines + 1
    require((counts == 2) & np.isin(senses, [b"N", b"L", b"G", b"E"]))
    require(len(words.numbered(names)[1]) == len(names) and (senses == b"N").any())
    objective = int((senses == b"N").argmax())
    kept = np.arange(len(names)) != objective

    lines, counts, marked = _without_markers(words, *sections["COLUMNS"])
    require((counts == 3) | (counts == 5))
    bounds = sections["BOUNDS"]
    named = _bounded_columns(words, *bounds)
    column, first = words.numbered(np.concatenate([lines, named]))
    variables = words.texts(np.concatenate([lines, named])[first])
    line, row, value = _pairs(words, names, lines + 1, counts - 1)
    at = row - (row > objective), column[line]
    entries = value[row != objective], tuple(index[row != objective] for index in at)
    sides, widths = (_by_row(words, names, *sections[name]) for name in ("RHS", "RANGES"))
    *given, integer = _bounds(words, bounds[0], named, column[len(lines) :], variables)
    in_markers = np.zeros(len(variables), bool)
    in_markers[column[: len(lines)][marked]] = True
    return program_of(
        np.bincount(at[1][row == objective], value[row == objective], len(variables)),
        sparse.coo_array(entries, shape=(len(names) - 1, len(variables))),
        row_limits(senses[kept].astype(str), sides[kept], widths[kept]),
        column_limits(given[0], given[1], in_markers),
        integer | in_markers,
        offset=0.0 if np.isnan(sides[objective]) else -sides[objective],
        maximize=maximize,
        variables=variables,
        constraints=words.texts(names[kept]),
    )


def row_limits(senses: np.ndarray, sides: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """The rows' limits from RHS and RANGES, where NaN stands for a value that is not given."""
    side, equal, unranged = np.where(np.isnan(sides), 0.0, sides), senses == "E", np.isnan(widths)
    reach = np.where(unranged, np.where(equal, 0.0, np.inf), np.abs(widths))
    down, up = (senses == "L") | (equal & (widths < 0)), (senses == "G") | (equal & (widths > 0))
    with np.errstate(invalid="ignore"):
        lower = np.where(down, np.where(np.isinf(reach), -np.inf, side - reach), side)
        upper = np.where(up, np.where(np.isinf(reach), np.inf, side + reach), side)
    return np.where(senses == "N", -np.inf, lower), np.where(senses == "N", np.inf, upper)


def column_limits(lower: Floats, upper: Floats, marked: Flags) -> tuple[Floats, Floats]:
    """Fill in the bounds that are NaN. By two old rules, a marked column with no bound is 0 or 1,
    and a negative upper bound alone lifts the lower one."""
    most = np.where(np.isnan(upper), np.where(marked & np.isnan(lower), 1.0, np.inf), upper)
    return np.where(np.isnan(lower), np.where(upper < 0, -np.inf, 0.0), lower), most


def _sections(words: Words) -> tuple[dict[str, Lines], bool]:
    """Each section's lines, and whether the model is maximised."""
    lines, counts = words.lines, words.counts
    flush = words.byte(lines, -1) == 10
    comment = flush & (words.byte(lines) == ord("*"))
    marks = lines[comment & (words.heads(lines * comment) == b"*SENSE:M")] if comment.any() else []
    maximize = any(words.line(mark).startswith("*SENSE:Max") for mark in marks)
    lines, counts, titles = lines[~comment], counts[~comment], np.flatnonzero(flush[~comment])
    require(0 < len(titles) <= len(_SECTIONS) and titles[0] == 0)
    names = words.texts(lines[titles])
    require(names == [name for name in _SECTIONS if name in names] and names[-1] == "ENDATA")
    sections = dict.fromkeys(_SECTIONS, (lines[:0], counts[:0]))
    for name, title, end in zip(names, titles, [*titles[1:], len(lines)], strict=True):
        sections[name] = lines[title + 1 : end], counts[title + 1 : end]
        require(counts[title] == 1 or name in ("NAME", "OBJSENSE"))
        if name == "OBJSENSE":
            sense = words.texts(np.arange(lines[title] + 1, lines[end]))
            require(len(sense) == 1 and sense[0].upper()[:3] in ("MIN", "MAX") and not maximize)
            maximize = sense[0].upper()[:3] == "MAX"
    require(not len(sections["NAME"][0]))
    return sections, maximize


def _without_markers(words: Words, lines: Ints, counts: Ints) -> tuple[Ints, Ints, Flags]:
    """The other lines of COLUMNS, and which of them stand between the markers of whole columns."""
    quoted = np.flatnonzero((counts == 3) & (words.byte(lines + 1) == ord("'")))
    markers = quoted[words.heads(lines[quoted] + 1) == b"'MARKER'"]
    kinds = words.heads(lines[markers] + 2)
    require(np.isin(kinds, [b"'INTORG'", b"'INTEND'"]))
    marked = np.append(False, kinds == b"'INTORG'").repeat(np.diff(np.r_[0, markers, len(lines)]))
    return np.delete(lines, markers), np.delete(counts, markers), np.delete(marked, markers)


def _pairs(words: Words, names: Ints, begin: Ints, counts: Ints) -> tuple[Ints, Ints, Floats]:
    """The line, the row and the value of each pair of a row's name and a number."""
    line = np.arange(len(begin)).repeat(counts // 2)
    pair = begin[line] + 2 * (np.diff(line, prepend=-1) == 0)
    row = words.numbered(np.concatenate([names, pair]))[0][len(names) :]
    require(row < len(names))
    return line, row, words.numbers(pair + 1)


def _by_row(words: Words, names: Ints, lines: Ints, counts: Ints) -> Floats:
    """The values of RHS or RANGES, and NaN for the rows without one."""
    require((counts >= 2) & (counts <= 5))
    require(len(words.numbered(lines[counts % 2 == 1])[1]) <= 1)
    _, row, value = _pairs(words, names, lines + counts % 2, counts)
    values = np.full(len(names), np.nan)
    values[row] = value
    require(values[row] == value)
    return values


def _bounded_columns(words: Words, lines: Ints, counts: Ints) -> Ints:
    """The word that names the column, in each line of BOUNDS."""
    kinds = words.heads(lines)
    valued = np.isin(kinds, [kind.encode() for kind, does in BOUNDS.items() if VALUE in does])
    require(valued | np.isin(kinds, [kind.encode() for kind in BOUNDS]))
    if (counts == 2 + valued).all():
        return lines + 1
    require((counts == 4) | (counts == 3 + valued))
    require(len(words.numbered(lines + 1)[1]) == 1)
    return lines + 2


def _bounds(
    words: Words, lines: Ints, named: Ints, column: Ints, variables: list[str]
) -> tuple[Floats, Floats, Flags]:
    """The bounds that are given, with NaN for the others, and which columns must be whole."""
    if len(lines) and named[0] == lines[0] + 2:
        # "FR x 0" has no set's name, but looks like a line that has.
        require(words.texts(lines[:1] + 1)[0] not in variables)
    kinds, limits = words.heads(lines).view(np.uint64), np.full((2, len(lines)), np.nan)
    integer, bounds = np.zeros(len(variables), bool), np.full((2, len(variables)), np.nan)
    for kind, (*does, whole) in BOUNDS.items():
        which = np.flatnonzero(kinds == np.array(kind, "S8").view(np.uint64))
        value = words.numbers(named[which] + 1) if VALUE in does else None
        for side, limit in enumerate(does):
            limits[side, which] = value if limit == VALUE else limit
        integer[column[which]] |= whole
    for side, given in enumerate(~np.isnan(limits)):
        bounds[side, column[given]] = limits[side, given]  # The last line counts.
    return bounds[0], bounds[1], integer
