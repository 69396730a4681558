"""Which texts a spreadsheet would run as formulas, or split. Python and Arrow read these alike."""

import re

#: Gets an apostrophe before it, unless it is a plain number.
FORMULA = r"^([\t\r\n]|[ \t\r\n\f]*[=+\-@＝＋－＠])"
PLAIN_NUMBER = r"[+\-]?[0-9]+(\.[0-9]+)?"
#: Gets quotation marks around it.
SEPARATORS = r'[,;"\t\r\n]'

_FORMULA, _PLAIN_NUMBER, _SEPARATORS = map(re.compile, (FORMULA, PLAIN_NUMBER, SEPARATORS))


def escape(text: str) -> str:
    """One text as a cell of a CSV file."""
    if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _SEPARATORS.search(text) else text
