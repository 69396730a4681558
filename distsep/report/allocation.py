"""`report.html` of an allocation: the general page, and how the tables were read."""

from collections.abc import Sequence
from pathlib import Path

from distsep.core.result import Result
from distsep.report.folder import REPORT
from distsep.report.result import result_page


def write_report(result: Result, name: str, account: Sequence[str], folder: Path) -> None:
    page = result_page(result, "Allocation", name, account)
    (folder / REPORT).write_text(page, "utf-8", "replace")
