"""A result's folder in an object store, which cannot rename: `summary.json` still comes last."""

import itertools
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distsep.core.errors import DistsepError
from distsep.core.place import Bucket, Place, cause_of

SUMMARY = "summary.json"
EARLIER = "previous"


def stage_of(out: Place, folder: Path) -> Place:
    """Where the files of this local folder wait in the store. Shards may write there too."""
    return out.below(folder.name)


@contextmanager
def uploaded(out: Bucket, keep_earlier: bool) -> Iterator[Path]:
    """As `staged`. The earlier result is touched only when every new file is in the store."""
    with tempfile.TemporaryDirectory(prefix=".distsep-") as name:
        folder = Path(name)
        try:
            yield folder
            for path in sorted(path for path in folder.rglob("*") if path.is_file()):
                out.upload(path, path.relative_to(folder.parent).as_posix())
            earlier, had_plan = _earlier_result(out)
            present, new = set(out.names()), stage_of(out, folder).names()
        except BaseException as error:
            out.remove(folder.name)
            if not isinstance(error, OSError):
                raise
            fault = f"cannot write to {out}: {cause_of(error)}. What was there is kept."
            raise DistsepError(fault) from None
    try:
        for old in (old for old in earlier if old in present):
            if keep_earlier and had_plan:
                out.remove(f"{EARLIER}/{old}")
                out.move(old, f"{EARLIER}/{old}")
            else:
                out.remove(old)
        for name in sorted(new, key=SUMMARY.__eq__):
            if name in present and name not in earlier:
                spares = (f"{name}.{k}.bak" for k in itertools.count(1))
                out.move(name, next(spare for spare in spares if spare not in present))
            out.move(f"{folder.name}/{name}", name)
    except OSError as error:
        raise DistsepError(
            f"cannot write to {out}: {cause_of(error)}. The files that are missing there lie in "
            f"{stage_of(out, folder)}."
        ) from None
    out.remove(folder.name)


def _earlier_result(out: Place) -> tuple[list[str], bool]:
    """The names that the summary lists, itself first, and whether its plan is feasible."""
    try:
        with out.reading(SUMMARY) as file:
            text = file.read()
    except FileNotFoundError:
        return [], False
    try:
        summary = json.loads(text)
        names = [name.rstrip("/") for name in summary["files"]]
        return [SUMMARY, *names], summary["status"] in ("optimal", "feasible")
    except (ValueError, KeyError, TypeError, AttributeError):
        return [], False
