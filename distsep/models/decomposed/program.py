"""A whole LP or MILP, read by HiGHS."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from distsep import highs
from distsep.arrays import Flags, Floats
from distsep.errors import InputError
from distsep.models.decomposed.syntax import checked_lp, checked_mps
from distsep.models.text import read_text

# Warnings after which HiGHS goes on with a model other than the one that the file states.
_MISREAD = re.compile(r"not defined|duplicate|same name|not supported|ignored", re.IGNORECASE)
_HARMLESS = re.compile(r"less than or equal to|summed to zero")


@dataclass(frozen=True)
class Program:
    """Optimise cost . x + offset, with matrix @ x and x between their limits."""

    cost: Floats
    offset: float
    maximize: bool
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    variables: list[str]
    constraints: list[str]


def read_program(path: Path, kind: str) -> Program:
    """Read a file of this kind, "lp" or "mps"."""
    model = _load(path, kind, (checked_lp if kind == "lp" else checked_mps)(path, read_text(path)))
    lp, entries = model.lp_, model.lp_.a_matrix_
    if not lp.num_col_:
        raise InputError(f"{path}: it has no variables; is it an {kind.upper()} file?")
    if np.any(model.hessian_.value_):
        raise InputError(f"{path}: its objective is quadratic; for convex costs, use CvxpyAgents")
    variables = list(lp.col_names_)
    kinds = np.array([int(each) for each in lp.integrality_] or [0] * lp.num_col_)
    if (kinds > 1).any():
        raise InputError(
            f"{path}: variable {variables[np.argmax(kinds > 1)]!r} is semi-continuous; "
            "model it with a 0/1 variable"
        )
    arrays = np.array(entries.value_, np.float64), entries.index_, entries.start_
    matrix = sparse.csc_array(arrays, shape=(lp.num_row_, lp.num_col_)).tocsr()
    matrix.eliminate_zeros()
    program = Program(
        np.array(lp.col_cost_),
        float(lp.offset_),
        lp.sense_ == highspy.ObjSense.kMaximize,
        matrix,
        np.array(lp.row_lower_),
        np.array(lp.row_upper_),
        np.array(lp.col_lower_),
        np.array(lp.col_upper_),
        kinds == 1,
        variables,
        list(lp.row_names_),
    )
    _check(path, program)
    return program


def _load(path: Path, kind: str, text: str) -> Any:
    solver = highs.new(output_flag=True, log_to_console=False, small_matrix_value=1e-12)
    log: list[str] = []
    solver.cbLogging.subscribe(lambda event: log.append(event.message))
    # HiGHS goes by the file's ending, and knows nothing of encodings.
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / f"model.{kind}"
        plain.write_text(text + "\n", encoding="utf-8")
        status = solver.readModel(str(plain))
    notes = [" ".join(line.replace(str(plain), path.name).split()) for line in log]
    notes = [note for note in notes if note.startswith(("ERROR", "WARNING"))]
    faults = [note for note in notes if _MISREAD.search(note) and not _HARMLESS.search(note)]
    if faults or status == highspy.HighsStatus.kError:
        why = (faults or notes or [": its syntax is wrong"])[0].partition(": ")[2]
        raise InputError(f"{path}: HiGHS cannot read it as an {kind.upper()} file: {why}")
    return solver.getModel()


def _check(path: Path, program: Program) -> None:
    if len(wrong := np.flatnonzero(~np.isfinite(program.cost))):
        raise InputError(f"{path}: variable {program.variables[wrong[0]]!r} has no finite cost")
    for kind, names, lower, upper in (
        ("variable", program.variables, program.lower, program.upper),
        ("constraint", program.constraints, program.row_lower, program.row_upper),
    ):
        if len(set(names)) != len(lower):
            raise InputError(f"{path}: two {kind}s have the same name")
        if len(wrong := np.flatnonzero(~(lower <= upper))):
            k = wrong[0]
            raise InputError(
                f"{path}: {kind} {names[k]!r} has the lower limit {lower[k]:g}, "
                f"above its upper limit {upper[k]:g}"
            )
