"""A folder on a local disk or in an object store, in which a file appears whole or not at all."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from distsep.core.errors import InputError

_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs")
_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs"}


class Place:
    """A local folder. Names are relative to it, with slashes."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = os.fspath(location)

    def __str__(self) -> str:
        return self.location

    @property
    def address(self) -> str:
        """The folder's location, as a process with another working folder must be told it."""
        return str(self._path("").absolute())

    def below(self, name: str) -> "Place":
        """A folder inside this one."""
        return place_of(f"{self.address.rstrip('/')}/{name}")

    def names(self) -> list[str]:
        """What lies directly in the folder; nothing, if it does not exist."""
        folder = self._path("")
        return sorted(path.name for path in folder.iterdir()) if folder.exists() else []

    def exists(self, name: str) -> bool:
        """Whether there is such a file."""
        return self._path(name).is_file()

    @contextmanager
    def reading(self, name: str) -> Iterator[IO[bytes]]:
        """A file, open to read."""
        with self._path(name).open("rb") as file:
            yield file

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

    def copy_in(self, source: "Place", name: str) -> None:
        """Copy a file from another folder."""
        with source.reading(name) as original, self.writing(name, durable=False) as copy:
            shutil.copyfileobj(original, copy, 2**22)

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
            extra = _EXTRAS.get(location.partition("://")[0])
            advice = f'. Install distsep with its extra "{extra}".' if extra else ""
            raise InputError(f"{location} cannot be used: {error}{advice}") from None
        self._root = root.rstrip("/")
        self._is_object_store = location.partition("://")[0] in _OBJECT_STORES

    @property
    def address(self) -> str:
        return self.location

    def names(self) -> list[str]:
        with self._client() as system, suppress(FileNotFoundError):
            paths = {path.rstrip("/") for path in system.ls(self._root, detail=False)}
            return sorted(path.rpartition("/")[2] for path in paths - {self._root})
        return []

    def exists(self, name: str) -> bool:
        # Not `isfile`, which takes a store that does not answer for a missing file.
        with self._client() as system, suppress(FileNotFoundError):
            return system.info(f"{self._root}/{name}")["type"] == "file"
        return False

    @contextmanager
    def reading(self, name: str) -> Iterator[IO[bytes]]:
        with self._client() as system, system.open(f"{self._root}/{name}", "rb") as file:
            yield file

    @contextmanager
    def writing(self, name: str, durable: bool = True) -> Iterator[IO[bytes]]:
        # On the local disk first, or a block that fails would still upload the half that it wrote.
        with tempfile.TemporaryDirectory(prefix="distsep-") as folder:
            with (local := Path(folder, "file")).open("wb") as file:
                yield file
            self.upload(local, name)

    def upload(self, local: Path, name: str) -> None:
        """Copy a file from the local disk."""
        path = f"{self._root}/{name}"
        with self._client() as system:
            self._make_folder_of(path)
            if self._is_object_store:  # It shows an upload only when that is whole.
                system.put_file(str(local), path)
            else:
                system.put_file(str(local), f"{path}.partial")
                system.mv(f"{path}.partial", path)

    def move(self, name: str, target: str) -> None:
        """Give a file or a folder another name. An object store copies it."""
        source, renamed = f"{self._root}/{name}", f"{self._root}/{target}"
        with self._client() as system:
            for path in system.find(source):
                self._make_folder_of(moved := renamed + path.removeprefix(source))
                system.cp_file(path, moved)
            system.rm(source, recursive=True)

    def remove(self, name: str) -> None:
        with suppress(OSError), self._client() as system:
            system.rm(f"{self._root}/{name}", recursive=True)

    def _make_folder_of(self, path: str) -> None:
        # Object stores have no folders, and would make a bucket of a mistyped name.
        if not self._is_object_store:
            self._system.makedirs(path.rpartition("/")[0], exist_ok=True)

    @contextmanager
    def _client(self) -> Iterator[Any]:
        self._system.invalidate_cache()  # Other processes write here too.
        try:
            yield self._system
        except (OSError, MemoryError):
            raise
        except Exception as error:
            # Only the client's own errors: those of the caller's block pass as they are.
            if type(error).__module__.startswith("distsep"):
                raise
            raise OSError(str(error)) from error


def place_of(location: str | os.PathLike[str]) -> Place:
    """The folder that a path or a URL names."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"a folder is a path or a URL, not {location!r}")
    text = os.fspath(location)
    if not isinstance(location, str):  # A Path has made one slash of a URL's two.
        text = re.sub(r"^([a-z][a-z0-9]+):/", r"\1:///" if text[:5] == "file:" else r"\1://", text)
    text = text.removeprefix("file://")
    return Bucket(text) if "://" in text else Place(text)


def cause_of(error: BaseException) -> str:
    """An error's own words, without its number and path."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Not every system can.
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
