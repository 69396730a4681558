"""CPLEX's LP format, as CPLEX, Gurobi, SCIP, HiGHS, PuLP and Zimpl write it.

HiGHS's reader is not used, since it refuses Gurobi's names, such as x[1,2], and ranged rows.
"""

import math
import re
from array import array
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from distsep.core.errors import InputError
from distsep.models.linear.draft import Draft
from distsep.models.linear.lp_bulk import NAME, SECTION, read_in_bulk
from distsep.models.linear.program import Program
from distsep.models.linear.words import Irregular

_COMMENT = re.compile(r"\\[^\n]*")
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<sign>[-+](?!>))
    | (?P<label>[^\s:+<>=]+)\s*:
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\d.]|,\d)|(?i:inf(?:inity)?)(?![^\s<>=]))
    | (?P<name>{NAME})
    | (?P<sense>[<>=]=|=[<>]|[<>=])
    | (?P<stray>\*|[^\s]+)
    )""",
    re.VERBOSE,
)
_WANTED = {
    "sense": "+, -, <=, >= or =",
    "name": "a variable",
    "number": "a number",
    "section": "a section",
}
_HINTS = {
    r"\[|\^": "only linear models are supported; for convex costs, use CvxpyAgents",
    r"->": "indicator constraints are not supported",
    r"[\d.]+,\d": "write a number as 1234.5",
}


class _Token(NamedTuple):
    kind: str  # a group of `_TOKEN`, "section" or "nothing"
    text: str  # for a section, its group of `SECTION`
    line: int


def looks_like_lp(head: str) -> bool:
    """Whether a text starts as the LP format does."""
    match = SECTION.match(_COMMENT.sub("", head))
    return match is not None and match.lastgroup in ("minimize", "maximize")


def read_lp(path: Path, text: str) -> Program:
    """Read an LP file's text: in bulk or, if it is irregular or wrong, word by word."""
    with suppress(Irregular, InputError):
        return read_in_bulk(_COMMENT.sub("", text))
    return read_by_lines(path, text)


def read_by_lines(path: Path, text: str) -> Program:
    """Read any LP file, and name the line of a fault."""
    if not looks_like_lp(text):
        raise InputError(f"{path}: an LP file in CPLEX's format starts with Minimize or Maximize")
    return _Reader(path, _COMMENT.sub("", text)).read()


class _Reader:
    def __init__(self, path: Path, text: str) -> None:
        self.draft = Draft(path)
        self.tokens = self._tokens(text)
        self.ahead: deque[_Token] = deque()
        self.binary: set[int] = set()

    def read(self) -> Program:
        draft = self.draft
        draft.maximize = self.take("section").text == "maximize"
        self.skip("label")
        terms, draft.offset = self.expression()
        for column, value in terms:
            draft.add(None, column, value)
        if self.peek().kind != "section":
            raise self.unexpected("+ or -, or a section such as Subject To")
        while (section := self.take("section").text) != "end":
            while self.peek().kind not in ("section", "nothing"):
                self.statement(section)
        if self.peek().kind != "nothing":
            raise self.unexpected("nothing after End")
        for column in self.binary:
            draft.lower[column] = max(draft.lower[column], 0.0)
            draft.upper[column] = min(draft.upper[column], 1.0)
        return draft.finished()

    def statement(self, section: str) -> None:
        if section == "rows":
            self.constraint()
        elif section == "bounds":
            self.bound()
        elif section in ("general", "binary"):
            column = self.draft.variable(self.take("name").text)
            self.draft.integer.add(column)
            if section == "binary":
                self.binary.add(column)
        else:
            self.draft.line = self.peek().line
            raise self.draft.fault(
                "only one objective, linear constraints, bounds and whole variables are supported"
            )

    def constraint(self) -> None:
        draft, label = self.draft, self.skip("label")
        row = draft.constraint(label.text if label else f"(row {len(draft.constraints) + 1})")
        terms, constant = self.expression()
        limits, sense = [], self.take("sense").text
        if not terms and not self.number_ends_line():
            limits.append((_turned(sense), constant))
            terms, constant = self.expression()
            sense = second.text if (second := self.skip("sense")) else ""
        if sense:
            limits.append((sense, self.number()))
            if self.peek().line == draft.line and self.peek().kind not in ("label", "section"):
                raise self.unexpected("one number on the right-hand side, and then a new line")
        if not math.isfinite(constant):
            raise draft.fault(f"a constraint has the term {constant}")
        for column, value in terms:
            draft.add(row, column, value)
        for sense, side in limits:
            _limit(draft.row_lower, draft.row_upper, row, sense, side - constant)

    def bound(self) -> None:
        draft, limits = self.draft, []
        if self.peek().kind != "name":
            side = self.number()
            limits.append((_turned(self.take("sense").text), side))
        column = draft.variable(self.take("name").text)
        if not limits and self.peek().text.lower() == "free":
            self.take("name")
            limits += [(">", -math.inf), ("<", math.inf)]
        elif not limits or self.peek().kind == "sense":
            limits.append((self.take("sense").text, self.number()))
        for sense, side in limits:
            _limit(draft.lower, draft.upper, column, sense, side)

    def expression(self) -> tuple[list[tuple[int, float]], float]:
        """The terms, each a variable's number and its factor, and the constant."""
        terms, constant = [], 0.0
        more = self.peek().kind in ("sign", "number", "name")
        while more:
            value = self.sign()
            if number := self.skip("number"):
                value *= float(number.text)
            if number and self.peek().kind != "name" and self.peek().text != "*":
                constant += value
            else:
                if number and self.peek().text == "*":
                    self.take("stray")
                terms.append((self.draft.variable(self.take("name").text), value))
            more = self.peek().kind == "sign"
        return terms, constant

    def sign(self) -> float:
        value = 1.0
        while sign := self.skip("sign"):
            value = -value if sign.text == "-" else value
        return value

    def number(self) -> float:
        return self.sign() * float(self.take("number").text)

    def number_ends_line(self) -> bool:
        at = int(self.peek().kind == "sign")
        return self.peek(at).kind == "number" and self.peek(at + 1).line > self.peek(at).line

    def peek(self, skipped: int = 0) -> _Token:
        while len(self.ahead) <= skipped:
            self.ahead.append(next(self.tokens))
        return self.ahead[skipped]

    def skip(self, kind: str) -> _Token | None:
        """The next token, if it is of this kind."""
        if (token := self.peek()).kind != kind:
            return None
        self.draft.line = self.ahead.popleft().line
        return token

    def take(self, kind: str) -> _Token:
        if token := self.skip(kind):
            return token
        raise self.unexpected(_WANTED[kind])

    def unexpected(self, wanted: str) -> InputError:
        token = self.peek()
        if token.kind == "nothing":
            return InputError(f"{self.draft.path}: it has no End line, so it may be cut off")
        self.draft.line = token.line
        hints = "".join(f"; {hint}" for sign, hint in _HINTS.items() if re.match(sign, token.text))
        found = "a new section" if token.kind == "section" else f"{token.text!r:.40}"
        return self.draft.fault(f"expected {wanted}, not {found}{hints}")

    def _tokens(self, text: str) -> Iterator[_Token]:
        kind, number, style = "", 0, _letter_case(text.split(maxsplit=1)[0])
        for number, line in enumerate(text.split("\n"), 1):
            at = 0
            match = None if kind == "sign" else SECTION.match(line)
            if match and not self._is_name(match[0], style):
                kind, at = "section", match.end()
                yield _Token(kind, match.lastgroup or "", number)
            for match in _TOKEN.finditer(line.rstrip(), at):
                kind = match.lastgroup or ""
                yield _Token(kind, match[kind], number)
        while True:
            yield _Token("nothing", "", number + 1)

    def _is_name(self, word: str, style: tuple[bool, bool]) -> bool:
        """Whether a word such as "bin" is a variable: it is, unless written as keywords are."""
        unlike_keywords = word[0].isspace() or _letter_case(word) != style
        return unlike_keywords and word.strip() in self.draft.variables


def _letter_case(word: str) -> tuple[bool, bool]:
    return word.islower(), word.isupper()


def _turned(sense: str) -> str:
    return sense.translate(str.maketrans("<>", "><"))


def _limit(lower: array, upper: array, k: int, sense: str, side: float) -> None:
    if "<" not in sense:
        lower[k] = side
    if ">" not in sense:
        upper[k] = side
