"""Digests of a user's functions and data, alike in every process that defines them alike."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterator, Mapping
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from distsep.core.agents import digest


def digest_of(thing: Any) -> str:
    """A digest of data, or of a function's code and the constants and arrays that it refers to.

    Pickles would not do: they hold file names, line numbers and the order of sets.
    """
    hasher = hashlib.sha256()
    for word in _words(thing, frozenset()):
        hasher.update(word.encode(errors="replace") + b"\0")
    return hasher.hexdigest()[:16]


def _words(thing: Any, within: frozenset[int]) -> Iterator[str]:
    if thing is None or isinstance(thing, Number | str | bytes):
        yield repr(thing)
    elif isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
        yield f"{thing.dtype}{thing.shape}" + digest(np.frombuffer(thing.tobytes(), np.uint8))
    elif isinstance(thing, set | frozenset):
        yield from sorted("".join(_words(item, within)) for item in thing)
    elif id(thing) not in within:
        yield f"{type(thing).__name__}("
        for part in _parts(thing):
            yield from _words(part, within | {id(thing)})
        yield ")"


def _parts(thing: Any) -> list[Any]:
    """What a thing is made of. Of objects of unknown kinds only the type counts."""
    thing = getattr(thing, "py_func", thing) if callable(thing) else thing  # Numba's wrapper
    if isinstance(thing, FunctionType):
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *_referred(thing)]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, list | tuple | range):
        return list(thing)
    if sparse.issparse(thing):
        entries = sparse.coo_array(thing)
        return [entries.shape, *entries.coords, entries.data]
    if isinstance(thing, type | ModuleType):
        return [thing.__name__]
    if isinstance(thing, np.ndarray):
        return thing.ravel().tolist()
    if hasattr(thing, "to_numpy"):
        return [thing.to_numpy()]
    if dataclasses.is_dataclass(thing):
        return [getattr(thing, field.name, None) for field in dataclasses.fields(thing)]
    public = getattr(thing, "__dict__", {}).items()
    return [item for item in public if not item[0].startswith("_") and _is_plain(item[1])]


def _referred(function: FunctionType) -> list[Any]:
    """The values that a function reads from around it, and the functions of its own module."""
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__.get(name) for name in _names(function.__code__)]
    return [
        value
        for value in values
        if not callable(value) or getattr(value, "__module__", None) == function.__module__
    ]


def _names(code: CodeType) -> list[str]:
    inner = (_names(const) for const in code.co_consts if isinstance(const, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _is_plain(value: Any) -> bool:
    return isinstance(value, Number | str | np.ndarray | list | tuple | dict)
