"""The `--out` folder. A result replaces the earlier one only when all its files are written."""

import itertools
import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distsep.core.errors import DistsepError, InputError

SUMMARY = "summary.json"
EARLIER = "previous"


def check_folder(out: Path) -> None:
    """Refuse a folder that cannot be written. Nothing is left behind."""
    try:
        nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"--out {out}: {nearest} is a file, not a folder")
        Path(tempfile.mkdtemp(prefix=".distsep-", dir=nearest)).rmdir()
    except OSError as error:
        raise InputError(f"--out {out} cannot be written: {error.strerror}") from None


@contextmanager
def staged(out: Path, keep_earlier: bool = False) -> Iterator[Path]:
    """A folder to write into, whose files move to `out` if the block ends well.

    Files that an earlier `summary.json` lists are removed, or with `keep_earlier` moved to
    `previous/`, so that two results never mix. Other files in `out` are left alone, or if they
    are in the way, renamed.
    """
    stage, made = None, not out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".distsep-", dir=out))
        (stage / "new").mkdir()
        yield stage / "new"
        with _uninterrupted():
            _swap(stage, out, keep_earlier)
    except OSError as error:
        cause = error.strerror or error
        raise DistsepError(f"cannot write to {out}: {cause}. What was there is kept.") from None
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)
        if made and out.is_dir() and not any(out.iterdir()):
            out.rmdir()


def _swap(stage: Path, out: Path, keep_earlier: bool) -> None:
    # The summary leaves first and arrives last, so it never stands beside half a result.
    new = sorted((path.name for path in (stage / "new").iterdir()), key=SUMMARY.__eq__)
    if taken := [name for name in new if (out / name).is_dir()]:
        raise DistsepError(f"cannot write {out / taken[0]}: it is a folder")
    earlier, had_plan = _earlier_result(out)
    aside = out / EARLIER if keep_earlier and had_plan else stage / "old"
    aside.mkdir(exist_ok=True)
    old = [name for name in dict.fromkeys([*earlier, *reversed(new)]) if (out / name).is_file()]
    moves = [(out / n, aside / n if n in earlier else _spare(out / n)) for n in old]
    moves += [(stage / "new" / name, out / name) for name in new]
    for done, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError:
            for origin, moved in reversed(moves[:done]):
                moved.replace(origin)
            raise


def _spare(path: Path) -> Path:
    """Where a file that is in the way, and is no earlier result's, can be kept."""
    names = (path.with_name(f"{path.name}.{k}.bak") for k in itertools.count(1))
    return next(name for name in names if not name.exists())


def _earlier_result(out: Path) -> tuple[list[str], bool]:
    """The files of the result in the folder, and whether it has a feasible plan."""
    try:
        summary = json.loads((out / SUMMARY).read_text(encoding="utf-8"))
        files = [SUMMARY, *(Path(name).name for name in summary["files"])]
        return files, summary["status"] in ("optimal", "feasible")
    except (OSError, ValueError, KeyError, TypeError):
        return [], False


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C and SIGTERM for the moment that the renaming takes."""
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
