"""A result's folder. A result replaces the earlier one only when all its files are written."""

import itertools
import json
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distsep.core.errors import DistsepError
from distsep.core.place import Bucket, place_of
from distsep.report.bucket import EARLIER, SUMMARY, stage_of, uploaded

if TYPE_CHECKING:
    from distsep.core.result import Result

#: Writes a model's own files into a folder, and may return more entries for the summary.
Writer = Callable[["Result", Path], dict[str, Any] | None]

REPORT = "report.html"


def save_result(result: "Result", out: Path, write: Writer | None, read_seconds: float) -> None:
    """Write a model's own files, a report if they hold none, `result.npz` and the summary."""
    from distsep.core.result import write_result
    from distsep.core.result_file import Pieces

    began = time.perf_counter()
    with staged(out, keep_earlier=not result.feasible) as folder:
        stages = [place_of(folder)]
        if isinstance(place := place_of(out), Bucket) and isinstance(result._parts, Pieces):
            stages.append(stage_of(place, folder))
            result._parts.diverted[stages[0].address] = stages[1]
        summary = result.summary() | ((write(result, folder) if write else None) or {})
        if not (folder / REPORT).exists():
            from distsep.report.result import result_page

            (folder / REPORT).write_text(result_page(result), "utf-8", "replace")
        write_result(result, folder)
        names = ((stage, name) for stage in stages for name in stage.names())
        summary["files"] = sorted({name + "/" * (not at.exists(name)) for at, name in names})
        summary["seconds"]["read"] = read_seconds
        summary["seconds"]["write"] += time.perf_counter() - began
        (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


@contextmanager
def staged(out: Path, keep_earlier: bool = False) -> Iterator[Path]:
    """A folder to write into, whose files move to `out` if the block ends well.

    Files that an earlier `summary.json` lists are removed, or with `keep_earlier` moved to
    `previous/`, so that two results never mix. Other files in `out` are left alone, or if they
    are in the way, renamed.
    """
    if isinstance(place := place_of(out), Bucket):
        with uploaded(place, keep_earlier) as folder:
            yield folder
        return
    out = Path(place.location)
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
    if taken := [name for name in new if (out / name).is_dir() > (stage / "new" / name).is_dir()]:
        raise DistsepError(f"cannot write {out / taken[0]}: it is a folder")
    earlier, had_plan = _earlier_result(out)
    aside = out / EARLIER if keep_earlier and had_plan else stage / "old"
    aside.mkdir(exist_ok=True)
    old = [name for name in dict.fromkeys([*earlier, *reversed(new)]) if (out / name).exists()]
    for name in earlier:  # Renaming replaces a file, but not a folder.
        shutil.rmtree(aside / name, ignore_errors=True)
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
    """The files and subfolders of the result in a folder, and whether it has a feasible plan."""
    try:
        summary = json.loads((out / SUMMARY).read_text(encoding="utf-8"))
        listed = {SUMMARY, *summary["files"]}
        found = (path.name for path in out.iterdir() if path.name + "/" * path.is_dir() in listed)
        files = sorted(found, key=SUMMARY.__ne__)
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
