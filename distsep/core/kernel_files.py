"""Where compiled kernels lie: in the package, if they came with it, and in the user's cache."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

#: Filled when the wheel is built, and never written afterwards.
SHIPPED = Path(__file__).with_name("compiled")

_DAY = 86_400
_UNUSED_DAYS = 30  # after which a file is deleted
_PATIENCE_SECONDS = 180.0  # with another process that compiles the same kernel

#: The files that this process has read or written. They are what a wheel takes in.
used: set[Path] = set()


def read(name: str) -> Iterator[bytes]:
    """Each copy of a file that there is. The caller goes on to the next if one is damaged."""
    for folder in _readable():
        try:
            content = (path := folder / f"{name}.kernel").read_bytes()
        except OSError:
            continue
        with suppress(OSError):
            if folder != SHIPPED and path.stat().st_mtime < time.time() - _DAY:
                path.touch()
        used.add(path)
        yield content


def write(name: str, content: bytes) -> None:
    """Store a file whole or not at all. Without it, the next process only has to compile."""
    if (folder := _writable()) is not None:
        _prune(folder)
        partial = folder / f"{name}.kernel.{os.urandom(4).hex()}"
        with suppress(OSError):
            partial.write_bytes(content)
            used.add(partial.replace(folder / f"{name}.kernel"))


@contextmanager
def turn(name: str) -> Iterator[None]:
    """Wait while another process makes this file. Where there are no locks, each makes its own."""
    if os.name == "nt" or (folder := _writable()) is None:
        yield
        return
    import fcntl

    path, lock, end = folder / f"{name}.kernel.lock", None, time.monotonic() + _PATIENCE_SECONDS
    try:
        with suppress(OSError):
            lock = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
            while time.monotonic() < end:
                with suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        yield
    finally:
        if lock is not None:
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_UN)  # Closing would leave it to a forked child.
                path.unlink()
            os.close(lock)


def _readable() -> Iterator[Path]:
    yield SHIPPED
    if (usual := _usual()) is not None:
        yield usual
    if (folder := _writable()) not in (None, usual):
        yield folder


def _usual() -> Path | None:
    if named := os.environ.get("DISTSEP_CACHE_DIR"):
        return Path(named)
    with suppress(RuntimeError):  # The user has no home folder.
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "distsep"
    return None


def _writable() -> Path | None:
    """The user's cache, or else a temporary folder. Kernels are code, so that must be private."""
    with suppress(OSError):
        if (folder := _usual()) is not None:
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    with suppress(OSError):
        user = os.getuid() if os.name != "nt" else 0
        folder = Path(tempfile.gettempdir()) / f"distsep-kernels-{user}"
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if os.name == "nt" or (status.st_uid == user and not status.st_mode & 0o077):
            return folder
    return None


@cache
def _prune(folder: Path) -> None:
    for path in (*folder.glob("*.kernel"), *folder.glob("*.kernel.*")):
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _UNUSED_DAYS * _DAY:
                path.unlink()
