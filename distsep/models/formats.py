"""The model files that `distsep solve` reads, and how their format is told."""

from pathlib import Path
from typing import Any, Protocol

from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.models.text import read_text

FORMATS = ("mps", "lp", "uc", "gap")

_OTHER_NAMES = {"pglib-uc": "uc", "unit-commitment": "uc", "json": "uc", "assignment": "gap"}
_ENDINGS = {".mps": "mps", ".lp": "lp", ".json": "uc"}
_HEAD_BYTES = 2**18


class Model(Protocol):
    """A problem that was read from a file."""

    @property
    def problem(self) -> Problem: ...

    def write(self, result: Result, folder: Path) -> dict[str, Any] | None:
        """Write the solution in the file's own terms. May return entries for the summary."""


def read_model(
    path: str | Path,
    format: str | None = None,
    dec: str | Path | None = None,
    instance: int | None = None,
    maximize: bool = False,
) -> Model:
    """Read a model. The arguments are the flags of `distsep solve`."""
    path = Path(path)
    kind = detect_format(path) if format is None else format.lower()
    kind = _OTHER_NAMES.get(kind, kind)
    if kind not in FORMATS:
        raise InputError(f"--format must be one of {', '.join(FORMATS)}, not {format!r}")
    if dec is not None and kind not in ("mps", "lp"):
        raise InputError(f"--dec is for .mps and .lp files, but {path} has the format {kind}")
    if (instance is not None or maximize) and kind != "gap":
        flag = "--maximize" if maximize else "--instance"
        raise InputError(f"{flag} is for assignment files, but {path} has the format {kind}")
    if kind == "gap":
        from distsep.models import assignment

        return assignment.read(path, instance, maximize)
    if kind == "uc":
        from distsep.models import unit_commitment

        return unit_commitment.read(path)
    from distsep.models.linear.file import read

    return read(path, _dec_beside(path) if dec is None else Path(dec), kind)


def detect_format(path: Path) -> str:
    """A file's format, by its ending or else by how it starts."""
    from distsep.models.linear.lp import looks_like_lp
    from distsep.models.linear.mps import looks_like_mps

    head, ending = read_text(path, _HEAD_BYTES), _unzipped(path).suffix.lower()
    if ending in _ENDINGS:
        return _ENDINGS[ending]
    if ending == ".dec":
        raise InputError(f"{path}: give the .mps or .lp file first, and this one after --dec")
    first = head.split(maxsplit=1)[0]
    if first.startswith("{"):
        return "uc"
    if first.isdecimal():
        return "gap"
    if looks_like_lp(head):
        return "lp"
    if looks_like_mps(head):
        return "mps"
    raise InputError(
        f"{path}: it is not MPS, LP, pglib-uc JSON or OR-Library assignment, as far as its start "
        f"shows. Name its format with --format {'|'.join(FORMATS)}; for charging sessions, use "
        "distsep charge"
    )


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _dec_beside(path: Path) -> Path | None:
    plain = _unzipped(path)
    for name in (f"{plain.stem}.dec", f"{plain.name}.dec", f"{plain.stem}.dec.gz"):
        if (found := plain.with_name(name)).is_file():
            return found
    return None
