"""LP files as programs write them, with blanks between the terms, read a section at a time.

Each word gets a letter for its kind, and a section's letters are checked by a regular expression.
Anything else raises `Irregular`.
"""

import re

import numpy as np
from scipy import sparse

from distsep.core.arrays import Floats, Ints
from distsep.models.linear.program import Program, program_of
from distsep.models.linear.words import Words, require

SECTION = re.compile(
    r"""\s*(?:
      (?P<minimize>min(?:imi[sz]e|imum)?) | (?P<maximize>max(?:imi[sz]e|imum)?)
    | (?P<rows>(?:subject\s+to|such\s+that):?|st\.?|s\.t\.|lazy\s+constraints|user\s+cuts)
    | (?P<bounds>bounds?) | (?P<general>gen(?:erals?)?(?!\s+cons)|integers?)
    | (?P<binary>bin(?:ary|aries)?) | (?P<end>end)
    | (?P<other>semi-continuous|semis?|sos[12]?|general\s+constraints|pwlobj)
    )(?=\s|$)(?!\s*[:<>=])""",
    re.IGNORECASE | re.VERBOSE,
)
NAME = r"[^-+*^<>=:\[\]\s\d.,](?:[^-+*^<>=:\[\s]++|\[[^\s\]]*\])*+"

_KEYWORDS = """min minimize minimise minimum max maximize maximise maximum subject such st st. s.t.
lazy user bound bounds gen general generals integer integers bin binary binaries end semi-con semi
semis sos sos1 sos2 pwlobj"""
_MOST_SECTIONS = 100

# A label, a sign, a number without a sign and with one, a variable, a comparison, and "free".
_LABEL, _SIGN, _NUMBER, _SIGNED, _VARIABLE, _SENSE, _FREE = b"Lsnmvcf"
_SUM = rb"s?[nm]?v(?:(?:s[nm]?|m)v)*+"
_GRAMMAR = {
    "minimize": rb"L?(?:%b(?:sn|m)?|s?[nm])?" % _SUM,
    "rows": rb"(?:(?:L?%b|L)c[nm])*+" % _SUM,
    "bounds": rb"(?:[nm]cv(?:c[nm])?+|vc[nm]|vf)*+",
    "general": rb"v*+",
    "binary": rb"v*+",
    "other": rb"",
    "end": rb"",
}


def read_in_bulk(text: str) -> Program:
    """Read a text without comments."""
    words = Words(text)
    spans, titles, maximize = _sections(words)
    kind = _kinds(words, spans)
    named = np.flatnonzero(kind == _VARIABLE)
    number, first = words.numbered(named)
    variables, column = words.texts(named[first]), np.zeros(len(kind), np.int64)
    column[named] = number
    require(re.fullmatch(f"(?:{NAME}\n)*+", "\n".join([*variables, ""])))
    require(not titles.intersection(variables))
    value = np.ones(len(kind))
    numbers = np.flatnonzero((kind == _NUMBER) | (kind == _SIGNED))
    value[numbers] = words.numbers(numbers)
    signs = np.flatnonzero(kind == _SIGN)
    value[signs[words.byte(signs) == ord("-")] + 1] *= -1

    def among(section: str, letter: int) -> Ints:
        found = (a + np.flatnonzero(kind[a:b] == letter) for name, a, b in spans if name == section)
        return np.concatenate([named[:0], *found])

    def factors(terms: Ints) -> Floats:
        given = np.isin(kind[terms - 1], (_NUMBER, _SIGNED)) & (kind[terms - 2] != _SENSE)
        return value[terms - given]

    terms, senses, labels = (among("rows", letter) for letter in (_VARIABLE, _SENSE, _LABEL))
    require(words.opens_line[senses + 2])
    entries = factors(terms), (np.searchsorted(senses, terms), column[terms])
    below, above = _directions(words, senses)
    side, gains, last = value[senses + 1], among("minimize", _VARIABLE), spans[0][2] - 1
    bounds = among("bounds", _SENSE), among("bounds", _FREE)
    lower, upper = _bounds(words, kind, column, value, *bounds, len(variables))
    binary, integer = column[among("binary", _VARIABLE)], np.zeros(len(variables), bool)
    lower[binary], upper[binary] = lower[binary].clip(min=0), upper[binary].clip(max=1)
    integer[binary] = integer[column[among("general", _VARIABLE)]] = True
    return program_of(
        np.bincount(column[gains], factors(gains), len(variables)),
        sparse.coo_array(entries, shape=(len(senses), len(variables))),
        (np.where(below, -np.inf, side), np.where(above, np.inf, side)),
        (lower, upper),
        integer,
        offset=value[last] if kind[last] in (_NUMBER, _SIGNED) else 0.0,
        maximize=maximize,
        variables=variables,
        constraints=_row_names(words, labels, senses),
    )


def _sections(words: Words) -> tuple[list[tuple[str, int, int]], set[str], bool]:
    """Each section's name and span of words, the titles, and whether the model is maximised."""
    lowered = _lowered(words.heads(words.lines))
    lines = np.flatnonzero(np.isin(lowered, _lowered(np.array(_KEYWORDS.split(), "S8"))))
    require(len(lines) <= _MOST_SECTIONS)
    found = [(k, match) for k in lines if (match := SECTION.match(words.line(words.lines[k])))]
    require([match.end() == len(match.string.rstrip()) for _, match in found])
    names = [str(match.lastgroup).replace("maximize", "minimize") for _, match in found]
    require(len(found) > 1 and found[0][0] == 0 and "minimize" not in names[1:])
    require(names[0] == "minimize" and "end" not in names[:-1] and names[-1] == "end")
    begins = [int(words.lines[k] + words.counts[k]) for k, _ in found]
    ends = [*(int(words.lines[k]) for k, _ in found[1:]), len(words.begin)]
    titles = {match[0].strip() for _, match in found}
    return list(zip(names, begins, ends, strict=True)), titles, found[0][1].lastgroup == "maximize"


def _lowered(heads: np.ndarray) -> np.ndarray:
    return heads.view(np.uint64) | np.uint64(0x2020202020202020)


def _kinds(words: Words, spans: list[tuple[str, int, int]]) -> np.ndarray:
    """Each word's letter; 0 for those of the titles."""
    every, by_first = np.arange(len(words.begin)), np.full(256, _VARIABLE, np.uint8)
    by_first[list(b"0123456789.")], by_first[list(b"+-")] = _NUMBER, _SIGNED
    by_first[list(b"<>=")] = _SENSE
    first = words.byte(every)
    letters = by_first[first]
    letters[(letters == _SIGNED) & (words.length == 1)] = _SIGN
    letters[words.byte(every, words.length - 1) == ord(":")] = _LABEL
    short = np.flatnonzero((words.length <= 8) & np.isin(first | 32, list(b"if")))
    lowered = _lowered(words.heads(short))
    for text, letter in (("inf", _NUMBER), ("infinity", _NUMBER), ("free", _FREE)):
        letters[short[lowered == _lowered(np.array([text], "S8"))]] = letter
    kind = np.zeros(len(letters), np.uint8)
    for name, begin, end in spans:
        kind[begin:end] = letters[begin:end]
        require(re.fullmatch(_GRAMMAR[name], kind[begin:end].tobytes()))
    return kind


def _directions(words: Words, senses: Ints) -> tuple[np.ndarray, np.ndarray]:
    """Which comparisons say "at most", and which "at least"."""
    heads = words.heads(senses)
    below, above = np.isin(heads, [b"<=", b"<", b"=<"]), np.isin(heads, [b">=", b">", b"=>"])
    require(below | above | (heads == b"=") | (heads == b"=="))
    return below, above


def _bounds(
    words: Words, kind: np.ndarray, column: Ints, value: Floats, senses: Ints, free: Ints, n: int
) -> tuple[Floats, Floats]:
    below, above = _directions(words, senses)
    step = np.where(kind[senses - 1] == _VARIABLE, 1, -1)  # from the variable toward its number
    limits = np.zeros(n), np.full(n, np.inf)
    skipped = np.where(step > 0, below, above), np.where(step > 0, above, below)
    for limit, skip, endless in zip(limits, skipped, (-np.inf, np.inf), strict=True):
        place = np.append((senses - step)[~skip], free - 1)
        given = np.append(value[senses + step][~skip], np.full(len(free), endless))
        order = np.argsort(place, kind="stable")  # The last statement counts.
        limit[column[place[order]]] = given[order]
    return limits


def _row_names(words: Words, labels: Ints, senses: Ints) -> list[str]:
    given = "\n".join([*words.texts(labels), ""])
    require(re.fullmatch(r"(?:[^-\s:+<>=][^\s:+<>=]*+:\n)*+", given))
    names = given.split(":\n")[:-1]
    if len(labels) < len(senses):
        known = dict(zip(np.searchsorted(senses, labels).tolist(), names, strict=True))
        names = [known.get(i) or f"(row {i + 1})" for i in range(len(senses))]
    require(len(set(names)) == len(names))
    return names
