"""`report.html` of any result: one small file, with no script and nothing to fetch."""

from distsep.core.result import Result
from distsep.report.card import result_card


def result_page(result: Result) -> str:
    """The whole page."""
    return f'<!doctype html><meta charset="utf-8"><title>Result</title>{result_card(result)}'
