"""A folder on a local disk or in an object store, in which a file appears whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from distsep.core.errors import InputError

_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs")


class Place:
    """A local folder. Names are relative to it, with slashes."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = os.fspath(location)

    def __str__(self) -> str:
        return self.location

    def names(self) -> list[str]:
        """What lies directly in the folder; nothing, if it does not exist."""
        folder = self._path("")
        return sorted(path.name for path in folder.iterdir()) if folder.exists() else []

    def exists(self, name: str) -> bool:
        """Whether there is such a file."""
        return self._path(name).is_file()

    def reading(self, name: str) -> IO[bytes]:
        """A file, open to read."""
        return self._path(name).open("rb")

    @contextmanager
    def writing(self, name: str, durable: bool = True) -> Iterator[IO[bytes]]:
        """A file to write. If it is durable, it has reached the disk when the block ends."""
        path = self._path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
            if durable:
                _sync_folder(path.parent)
        finally:
            partial.unlink(missing_ok=True)

    def remove(self, name: str) -> None:
        """Remove a file or a folder, as far as that can be done."""
        shutil.rmtree(self._path(name), ignore_errors=True)
        with suppress(OSError):
            self._path(name).unlink()

    def _path(self, name: str) -> Path:
        return Path(self.location).expanduser() / name


class Bucket(Place):
    """A URL that fsspec knows. Whatever its client raises comes out as an OSError."""

    def __init__(self, location: str) -> None:
        import fsspec

        super().__init__(location)
        try:
            self._system, root = fsspec.url_to_fs(location)
        except (ImportError, ValueError) as error:
            raise InputError(f"{location} cannot be used: {error}") from None
        self._root = root.rstrip("/")

    def names(self) -> list[str]:
        with _as_os_error(), suppress(FileNotFoundError):
            self._system.invalidate_cache()
            paths = self._system.ls(self._root, detail=False)
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
        return []

    def exists(self, name: str) -> bool:
        with _as_os_error():
            return bool(self._system.isfile(f"{self._root}/{name}"))

    def reading(self, name: str) -> IO[bytes]:
        with _as_os_error():
            return self._system.open(f"{self._root}/{name}", "rb")

    @contextmanager
    def writing(self, name: str, durable: bool = True) -> Iterator[IO[bytes]]:
        path = f"{self._root}/{name}"
        with _as_os_error():
            # Object stores have no folders, and would make a bucket of a mistyped name.
            if self.location.partition("://")[0] not in _OBJECT_STORES:
                self._system.makedirs(path.rpartition("/")[0], exist_ok=True)
            # A transaction, or a failed block would still upload the half that it wrote.
            with self._system.transaction, self._system.open(path, "wb") as file:
                yield file

    def remove(self, name: str) -> None:
        with suppress(OSError), _as_os_error():
            self._system.rm(f"{self._root}/{name}", recursive=True)


def place_of(location: str | os.PathLike[str]) -> Place:
    """The folder that a path or a URL names."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"a folder is a path or a URL, not {location!r}")
    text = os.fspath(location).removeprefix("file://")
    return Bucket(text) if "://" in text else Place(text)


def cause_of(error: BaseException) -> str:
    """An error's own words, without its number and path."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Only the client's own errors: those of the caller's block pass as they are.
        if isinstance(error, OSError) or type(error).__module__.startswith("distsep"):
            raise
        raise OSError(str(error)) from error


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Not every system can.
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
