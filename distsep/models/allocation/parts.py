"""Options in many Parquet files. The shards read and check them, and write their own choices."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from distsep.agents.parts import Made, PartPlan, Parts
from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.models.allocation.files import header_of
from distsep.models.allocation.limits import Limits
from distsep.models.allocation.lines import layout_of
from distsep.models.allocation.model import plan_name, problem_of, row_columns
from distsep.models.allocation.options import read_options
from distsep.models.allocation.request import Request
from distsep.runtime.plans import write_parts
from distsep.tables.writer import write_table


@dataclass(frozen=True)
class PartsModel:
    """Its methods need the shards alive, so they are called within `solve_then`."""

    problem: Problem
    limits: Limits
    account: list[str]

    def write(self, result: Result, folder: Path) -> None:
        if name := plan_name(result):
            write_parts(result, folder, partial(_write_choices, name))
            write_table(folder / "rows.csv", row_columns(self.limits, result))

    def choices(self, result: Result) -> list[dict[str, Any]]:
        """The columns of each file's choices, brought to the driver."""
        return [each for each in write_parts(result, None, _choices) if each is not None]

    def notes(self, result: Result) -> list[str]:
        """What the shards had to assume about their files."""
        return [note for notes in write_parts(result, None, _notes) for note in notes]


def model_in_parts(source: str, files: list[str], limits: Limits, request: Request) -> PartsModel:
    """The driver reads only the first file's header, to learn whether the total is maximised."""
    layout = layout_of(header_of(files[0]), limits, request)
    agents = Parts(partial(_make, limits, request, layout.goal), files)
    _, *roles = layout.sheet.account("")
    found = f"{source}: {len(files):,} Parquet file{'s' * (len(files) != 1)}"
    return PartsModel(problem_of(agents, layout, limits), limits, [found, *roles, *limits.account])


def _make(limits: Limits, request: Request, goal: str, file: str) -> Made:
    layout = layout_of(file, limits, request)
    if layout.goal != goal:
        raise InputError(f"{file}: it has a {layout.goal}, but the first file has a {goal}")
    if (read := read_options(layout, limits)) is None:
        return Made([], (None, []))
    agents, menu = read
    return Made(agents, (menu, [f"{file}: {note}" for note in layout.sheet.notes]), menu.agents)


def _choices(plan: PartPlan, _: Path | None) -> dict[str, Any] | None:
    menu = plan.keep[0]
    return None if menu is None or plan.atoms is None else menu.choices(plan.atoms)


def _notes(plan: PartPlan, _: Path | None) -> list[str]:
    return plan.keep[1]


def _write_choices(name: str, plan: PartPlan, folder: Path | None) -> None:
    if folder is not None and (columns := _choices(plan, folder)) is not None:
        (folder / name).mkdir(exist_ok=True)
        write_table(folder / name / f"part-{plan.number:05}.parquet", columns)
