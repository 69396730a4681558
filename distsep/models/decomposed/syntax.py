"""Checks for faults in LP and MPS files that HiGHS's readers pass over in silence."""

import re
from pathlib import Path

from distsep.errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_LP_START = re.compile(r"\s*(min|max)(imi[sz]e|imum)?\b(?!\s*:)", re.IGNORECASE)
_LP_SOS = re.compile(r"^\s*sos\s*$", re.IGNORECASE | re.MULTILINE)
_LP_COMMENT = re.compile(r"\\[^\n]*")
_MPS_START = re.compile(r"^\s*(ROWS|NAME|OBJSENSE)\b", re.IGNORECASE | re.MULTILINE)
_VALUED = ("COLUMNS", "RHS", "RANGES")
_VALUED_BOUNDS = ("UP", "LO", "FX", "LI", "UI")
_NOT_LINEAR = ("SOS", "SETS", "QCMATRIX", "CSECTION", "INDICATORS", "GENCONS", "PWLOBJ")


def looks_like_lp(head: str) -> bool:
    """Whether a text starts as CPLEX's LP format does."""
    return bool(_LP_START.match(_uncommented(head)))


def looks_like_mps(head: str) -> bool:
    """Whether a text starts as the MPS format does."""
    return bool(_MPS_START.search(head))


def checked_lp(path: Path, text: str) -> str:
    """An LP file's text, fit for HiGHS."""
    text = _uncommented(text)
    if not _LP_START.match(text):
        raise InputError(f"{path}: an LP file in CPLEX's format starts with Minimize or Maximize")
    if text.rstrip()[-4:].lower().split()[-1] != "end":
        raise InputError(f"{path}: its last word is not End, so it may be cut off")
    for fault, what in (
        (_LP_SOS.search(text), "SOS constraints are not supported"),
        (re.search("->", text), "indicator constraints are not supported"),
        (re.search(r"[\s+=<>-]\d+,\d", text), "a number has a comma; write it as 1234.5"),
    ):
        if fault:
            raise InputError(f"{path}, line {text.count(chr(10), 0, fault.end() - 1) + 1}: {what}")
    # HiGHS would take the British spellings for the names of variables.
    return _LP_START.sub(lambda word: word[1] + "imize", text, count=1)


def checked_mps(path: Path, text: str) -> str:
    """An MPS file's text, fit for HiGHS, which would read "1,5" as 1 and a word as 0."""
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or line.startswith("*"):
            continue
        first = words[0].upper()
        if len(words) == 1 or (not line[0].isspace() and first == "QCMATRIX"):
            section = first
            if section == "ENDATA":
                return text
            if section in _NOT_LINEAR:
                raise InputError(f"{path}, line {number}: a {section} section is not supported")
        elif wrong := [word for word in _values(section, words) if not _NUMBER.fullmatch(word)]:
            raise InputError(f"{path}, line {number}: {wrong[0][:40]!r} is not a number")
    raise InputError(f"{path}: it has no ENDATA line, so it is cut off or not an MPS file")


def _values(section: str, words: list[str]) -> list[str]:
    """The words of a line that must be numbers."""
    if section in _VALUED and "'MARKER'" not in words:
        if (comment := next((k for k, w in enumerate(words) if k > 2 and w[0] == "$"), 0)) > 0:
            words = words[:comment]
        # In the fixed format a name may hold blanks, so only the last word is sure to be a value.
        return words[-1:] + (words[2:3] if len(words) == 5 and words[2][0].isdigit() else [])
    return words[-1:] if section == "BOUNDS" and words[0].upper() in _VALUED_BOUNDS else []


def _uncommented(text: str) -> str:
    """The text less its comments, with each line where it was."""
    return _LP_COMMENT.sub("", text)
