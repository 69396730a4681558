"""Lets the shards write and read their own files in a folder or an object store.

A shard that cannot reach the place works in a temporary folder of its node, and the driver carries
the files, a few megabytes at a time.
"""

import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from distsep.core.errors import InputError
from distsep.core.place import Bucket, Place, place_of
from distsep.runtime.backends.base import Backend, Tick
from distsep.shard.build import Holding

T = TypeVar("T")

_CHUNK_BYTES = 2**23


def shards_write(
    backend: Backend, tick: Tick, place: Place, function: Callable[..., T], *args: Any
) -> list[T]:
    """Run `function(holding, place, *args)` on every shard, and see its files into the place."""
    direct = _reaching(backend, tick, place)
    replies = backend.each(tick, _write, place.address, direct, function, args)
    for shard, (_, files) in enumerate(replies):
        for name, size in files:
            with place.writing(name) as file:
                for at in range(0, size, _CHUNK_BYTES):
                    file.write(backend.each(tick, _send, name, at, only=shard)[0])
    if not all(direct):
        backend.each(tick, _clear)
    return [value for value, _ in replies]


def shards_read(
    backend: Backend, tick: Tick, place: Place, names: list[str], function: Callable[..., T]
) -> list[T]:
    """Run `function(holding, file)` on every shard, with shard k's file `names[k]` open."""
    direct = _reaching(backend, tick, place)
    for shard, name in enumerate(names):
        if not direct[shard]:
            with place.reading(name) as file:
                at = 0
                while (chunk := file.read(_CHUNK_BYTES)) or not at:
                    backend.each(tick, _receive, name, at, chunk, only=shard)
                    at += _CHUNK_BYTES
    return backend.each(tick, _read, place.address, direct, names, function)


def _reaching(backend: Backend, tick: Tick, place: Place) -> list[bool]:
    """Whether each shard sees the driver's own place under that name, and may write there."""
    if not backend.remote:
        return [True] * backend.job.shards
    token = f".distsep-{secrets.token_hex(8)}"
    with place.writing(token, durable=False):
        pass
    try:
        return backend.each(tick, _reaches, place.address, token)
    finally:
        place.remove(token)


def _reaches(holding: Holding, address: str, token: str) -> bool:
    try:
        if not (place := place_of(address)).exists(token):
            return False
        with place.writing(f"{token}-{holding.index}", durable=False):
            pass
    except (OSError, InputError):
        return False
    place.remove(f"{token}-{holding.index}")
    return True


def _write(
    holding: Holding, address: str, direct: list[bool], function: Callable[..., T], args: Any
) -> tuple[T, list[tuple[str, int]]]:
    _clear(holding)
    if direct[holding.index]:
        return function(holding, place_of(address), *args), []
    value = function(holding, Place(folder := _spool(holding)), *args)
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return value, [(path.relative_to(folder).as_posix(), path.stat().st_size) for path in files]


def _read(
    holding: Holding, address: str, direct: list[bool], names: list[str], function: Callable[..., T]
) -> T:
    place = place_of(address) if direct[holding.index] else Place(_spool(holding))
    try:
        with place.reading(names[holding.index]) as file:
            return function(holding, file)
    finally:
        _clear(holding)


def _send(holding: Holding, name: str, at: int) -> bytes:
    with (_spool(holding) / name).open("rb") as file:
        file.seek(at)
        return file.read(_CHUNK_BYTES)


def _receive(holding: Holding, name: str, at: int, chunk: bytes) -> None:
    (path := _spool(holding) / name).parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab" if at else "wb") as file:
        file.write(chunk)


def _spool(holding: Holding) -> Path:
    if "spool" not in holding.notes:
        holding.notes["spool"] = tempfile.TemporaryDirectory(prefix="distsep-")
    return Path(holding.notes["spool"].name)


def _clear(holding: Holding) -> None:
    if (spool := holding.notes.pop("spool", None)) is not None:
        spool.cleanup()


@contextmanager
def local_folder(place: Place) -> Iterator[Path]:
    """A folder on this disk whose files are in the place when the block ends."""
    if not isinstance(place, Bucket):
        (folder := Path(place.address)).mkdir(parents=True, exist_ok=True)
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="distsep-") as name:
        yield Path(name)
        for path in sorted(Path(name).rglob("*")):
            if path.is_file():
                place.upload(path, path.relative_to(name).as_posix())
