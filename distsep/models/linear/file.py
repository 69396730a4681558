"""A model in a `.mps` or `.lp` file, with the blocks of its `.dec` file if it has one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.core.result import Progress, Result
from distsep.core.settings import Settings
from distsep.models.linear.dec import read_split, write_split
from distsep.models.linear.layout import Layout, layout_of
from distsep.models.linear.lp import read_lp
from distsep.models.linear.mps import read_mps
from distsep.models.linear.program import Program
from distsep.models.linear.race import Solved, solve_program
from distsep.models.linear.structure import MASTER, Split, find_split
from distsep.models.text import read_text, solution_file, write_rows


@dataclass
class LinearFile:
    """`solve` takes the quickest route. `problem` is for callers that want the decomposition."""

    path: Path
    program: Program
    split: Split | None  # as the `.dec` file gives it
    solved: Solved | None = None  # by the last call of `solve`

    def solve(
        self,
        settings: Settings,
        solver: str = "auto",
        progress: Callable[[Progress], None] | None = None,
        write_dec: Path | None = None,
    ) -> Result:
        """Solve the model. Its decomposition goes to `write_dec` as soon as it is known."""

        def save(split: Split | None) -> None:
            if write_dec is not None:
                none = Split(*(np.full(count, MASTER) for count in self.program.matrix.shape))
                write_split(write_dec, self.program, split or none)

        self.solved = solve_program(
            self.program,
            settings,
            split=self.split,
            solver=solver,
            progress=progress,
            on_split=save,
        )
        return self.solved.result

    @cached_property
    def layout(self) -> Layout:
        """The agents and the shared rows."""
        if self.solved is not None:
            return self.solved.layout
        return layout_of(self.program, self.split or find_split(self.program))

    @cached_property
    def problem(self) -> Problem:
        """The decomposed problem."""
        from distsep.models.linear.agents import problem_of

        try:
            if contradiction := self.program.contradiction():
                raise InputError(contradiction)
            return problem_of(self.layout)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def write(self, result: Result, folder: Path) -> dict[str, Any]:
        """Write each variable's value, and the coupling rows' usage and prices."""
        from distsep.tables.writer import write_table

        layout, solved = self.layout, self.solved
        if path := solution_file(result, folder):
            checked = solved.values if solved and solved.result is result else None
            values = layout.values(result._parts) if checked is None else checked
            write_table(path, {"variable": self.program.variables[:], "value": values})
            write_rows(result, folder)
        return {"blocks": layout.blocks, "linking_variables": layout.linking}


def read(path: Path, dec: Path | None, kind: str) -> LinearFile:
    """Read a model of this kind, "lp" or "mps", and its decomposition."""
    program = (read_lp if kind == "lp" else read_mps)(path, read_text(path))
    return LinearFile(path, program, None if dec is None else read_split(dec, program))
