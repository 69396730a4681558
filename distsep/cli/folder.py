"""Whether `--out` can be used, before any work is done."""

import secrets
import tempfile
from collections.abc import Iterable
from pathlib import Path

from distsep.core.errors import InputError
from distsep.core.place import Bucket, cause_of, place_of
from distsep.report.folder import SUMMARY, staged

__all__ = ["SUMMARY", "check_apart", "check_folder", "staged"]


def check_folder(out: Path) -> None:
    """Refuse a folder that cannot be written. Nothing is left behind."""
    if isinstance(place := place_of(out), Bucket):
        return _check_bucket(place)
    out = Path(place.location)
    try:
        nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"--out {out}: {nearest} is a file, not a folder")
        Path(tempfile.mkdtemp(prefix=".distsep-", dir=nearest)).rmdir()
    except OSError as error:
        raise InputError(f"--out {out} cannot be written: {error.strerror}") from None


def _check_bucket(place: Bucket) -> None:
    try:
        with place.writing(name := f".distsep-{secrets.token_hex(8)}"):
            pass
    except OSError as error:
        raise InputError(f"--out {place} cannot be written: {cause_of(error)}") from None
    place.remove(name)


def check_apart(inputs: Iterable[str | Path], out: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which the result's files or folders of these names hold an input."""
    taken = {(out / name).resolve() for name in names}
    for source in inputs:
        if taken & {(path := Path(source).resolve()), *path.parents}:
            raise InputError(f"--out {out}: a result would replace {source}; name another folder")
