"""Unit commitment: when to run each power plant of the pglib-uc file that SIZE names."""

import json
from pathlib import Path

from scripts import check_uc
from scripts.bench.case import Case, data_file
from scripts.bench.ways import Command
from scripts.bench.whole import Checked, Whole


def make(size: str, seed: int) -> Case:
    """The peers get pglib-uc's own formulation."""
    path = data_file(size, "uc")

    def check(out: Path) -> Checked:
        cost, wrong = check_uc.check(path, out)
        if wrong:
            raise AssertionError(wrong[0])
        return Checked(cost, 0.0)

    def whole() -> Whole:
        from scripts.uc_milp import whole_model

        return Whole.of_highs(whole_model(json.loads(path.read_bytes())))

    return Case({"file": Command(lambda _: ["solve", path], check)}, whole)
